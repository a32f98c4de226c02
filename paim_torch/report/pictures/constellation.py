"""Draw the symbols that a scheme has learned, and where a precoder or a placement puts points."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paim_torch.config.plotting.look import Look
from paim_torch.report.figures import IEEE_PAGE_INCHES, ResultFigure, render
from paim_torch.report.pictures.floor import draw_floor
from paim_torch.report.style import line_style, settings_for, styled
from paim_torch.runs.views import PlacementViews, PrecoderViews, SymbolViews

_ANTENNAS = 2
_MOST_LABELS, _MOST_IN_LEGEND = 256, 8
_SAME_PLACE = 0.05  # of the largest symbol's magnitude
_CELL_INCHES = IEEE_PAGE_INCHES / 3  # three fill a journal's page


def constellation_png(views: PrecoderViews) -> bytes:
    points = {"before": views.before, "after": views.after}
    with styled(settings_for(Look())):
        figure = Figure((6.4, 3.5))
        figure.subplots_adjust(0.1, 0.12, 0.98, 0.86, 0.08)
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, (title, some) in zip(panels, points.items(), strict=True):
            axes.plot(some.real, some.imag, ".", color=line_style(1)["color"])
            _frame(axes, points.values(), f"{title} precoding")
        panels[1].set_ylabel("")
        figure.suptitle(
            f"First antenna at {views.power_dbm:g} dBm, in units of the noise's standard deviation",
            size=9,
        )
        return render(figure, "png")


def layout_figure(views: PlacementViews, look: Look) -> ResultFigure:
    """Draw a row for each placement: the floor from above, and the first received points."""
    antennas = min(_ANTENNAS, *map(len, views.points.values()))
    settings = settings_for(look, views.x_m)
    with styled(settings):
        figure = ResultFigure.blank(
            look, settings, (_CELL_INCHES * (1 + antennas), 2 * _CELL_INCHES)
        )
        rows = figure.subplots(len(views.x_m), 1 + antennas, squeeze=False)
        for (plan, *panels), name in zip(rows, views.x_m, strict=True):
            _draw_plan(plan, views, name)
            for antenna, axes in enumerate(panels):
                for index in np.unique(views.pattern):
                    some = views.points[name][antenna, views.pattern == index]
                    axes.plot(some.real, some.imag, **line_style(index) | {"linestyle": "none"})
                _frame(axes, views.points.values(), f"Antenna {antenna + 1}")
        figure.suptitle(
            f"Received points by pattern, in noise deviations at {views.power_dbm:g} dBm",
            size="medium",
        )
    return figure


def symbols_figure(views: SymbolViews, look: Look) -> ResultFigure:
    """Draw each word's symbol with its bits, and with a marker for each pattern."""
    (words, count), settings = views.symbols.shape, settings_for(look)
    bits, patterns = words.bit_length() - 1, 1 << views.index_bits
    with styled(settings):
        side = _CELL_INCHES * (1.6 if words <= 16 else 3)
        figure = ResultFigure.blank(look, settings, (side * count, side))
        for number, axes in enumerate(figure.subplots(1, count, squeeze=False)[0]):
            points = views.symbols[:, number]
            for index, own in enumerate(np.split(points, patterns)):
                style = line_style(index) | {"linestyle": "none"}
                axes.plot(own.real, own.imag, label=f"Pattern {index + 1}", **style)
            for word, point in enumerate(points if words <= _MOST_LABELS else ()):
                # The labels of points that nearly coincide are stacked.
                below = (abs(points[:word] - point) < _SAME_PLACE * abs(points).max()).sum()
                place = {
                    "xytext": (0, 5 + 6 * below),
                    "textcoords": "offset points",
                    "ha": "center",
                }
                axes.annotate(f"{word:0{bits}b}", (point.real, point.imag), size=6, **place)
            _frame(axes, [1.05 * views.symbols], f"Symbol {number + 1}" if count > 1 else "")
        if 1 < patterns <= _MOST_IN_LEGEND:
            figure.legend(handles=axes.lines, loc="outside lower center", ncols=4, handlelength=1)
        figure.suptitle("The learned symbols, and the bits that each sends", size="medium")
    return figure


def _draw_plan(axes: Axes, views: PlacementViews, name: str) -> None:
    user = np.array([views.user])
    draw_floor(axes, views.floor, user, views.x_m[name], views.y_m, waveguides=True)
    axes.set_title(f"placement={name}")
    axes.legend(handlelength=1)


def _frame(axes: Axes, points: Iterable[np.ndarray], title: str) -> None:
    reach = 1.1 * max(1.0, *(float(np.abs(some).max()) for some in points))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=title)
    axes.set(xlabel="In phase", ylabel="Quadrature")
