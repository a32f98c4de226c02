"""Draw the floor from above, with its waveguides, pinches and users."""

import numpy as np
from matplotlib.axes import Axes

from paim_torch.channel.geometry import Floor
from paim_torch.config.plotting.look import Look
from paim_torch.report.figures import IEEE_PAGE_INCHES, ResultFigure
from paim_torch.report.style import line_style, settings_for, styled
from paim_torch.runs.views import RoomViews

_MARGIN_INCHES = 1.2  # for the title, the labels and the legend
_SHAPES = (0.4, 2.0)  # a floor's width over its length, beyond which the figure stays as it is


def room_figure(views: RoomViews, title: str, look: Look) -> ResultFigure:
    """Draw a few draws of several users side by side, each user with its number."""
    (length, low, high), draws = views.floor, len(views.users)
    height = 0.85 * IEEE_PAGE_INCHES / draws * float(np.clip((high - low) / length, *_SHAPES))
    settings = settings_for(look, [title])
    with styled(settings):
        figure = ResultFigure.blank(look, settings, (IEEE_PAGE_INCHES, height + _MARGIN_INCHES))
        panels = figure.subplots(1, draws, sharey=True)
        for axes, users, x in zip(panels, views.users, views.x_m, strict=True):
            draw_floor(axes, views.floor, users, x, views.y_m, views.has_waveguides)
            for number, (user_x, user_y, _) in enumerate(users, 1):
                axes.annotate(str(number), (user_x, user_y), (4, 3), textcoords="offset points")
            axes.label_outer()
        handles, labels = panels[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
        figure.suptitle(title, size="medium")
    return figure


def draw_floor(
    axes: Axes, floor: Floor, users: np.ndarray, x: np.ndarray, y: np.ndarray, waveguides: bool
) -> None:
    """Draw `users` `[K, 3]`, and the transmit positions at `x` and `y`, all in metres."""
    length, low, high = floor
    if waveguides:
        axes.hlines(np.unique(y), 0, length, "0.5", clip_on=False)
    radiators = "pinches" if waveguides else "antennas"
    axes.plot(x, y, "v", color=line_style(2)["color"], label=radiators, clip_on=False)
    receivers = "users" if len(users) > 1 else "user"
    axes.plot(*users.T[:2], "*", color=line_style(0)["color"], label=receivers, clip_on=False)
    axes.set(xlim=(0, length), ylim=(low, high), xlabel="x (m)", ylabel="y (m)", aspect="equal")
