"""Put each legend where it hides nothing."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

_LONGEST_COLUMN = 12
_MOST_COLUMNS = 4


class LegendKey(NamedTuple):
    """What one panel's legend holds, and the value of `plot.legend`."""

    axes: Axes
    entries: dict[str, Artist]
    title: str
    place: str


def place_legends(figure: Figure, keys: Sequence[LegendKey], *, grow: bool) -> None:
    """With `grow`, a legend under its panel makes the figure taller, and not the panel smaller."""
    keys = [key for key in keys if key.entries and key.place != "none"]
    for key in (key for key in keys if key.place != "below"):
        columns = math.ceil(len(key.entries) / _LONGEST_COLUMN)
        legend = _legend(key, ncols=columns, loc=None if key.place == "auto" else key.place)
        legend.set_in_layout(False)  # a long label must not squeeze the axes away
    if not any(key.place in ("auto", "below") for key in keys):
        return
    engine: Any = figure.get_layout_engine()
    engine.execute(figure)
    heights: dict[int, float] = {}
    for key in keys:
        if key.place == "below" or (key.place == "auto" and _hides_something(key.axes)):
            spec: Any = key.axes.get_subplotspec()
            row = spec.rowspan.start
            heights[row] = max(heights.get(row, 0), _put_below(figure, key))
    if grow and heights:
        figure.set_figheight(figure.get_figheight() + sum(heights.values()))


def _legend(key: LegendKey, **options: Any) -> Legend:
    handles, labels = list(key.entries.values()), list(key.entries)
    legend = key.axes.legend(handles, labels, title=key.title or None, **options)
    legend.get_title().set_fontsize(legend.get_texts()[0].get_fontsize())
    return legend


def _hides_something(axes: Axes) -> bool:
    legend: Any = axes.get_legend()
    box, frame = legend.get_window_extent(), axes.get_window_extent()
    if not (frame.contains(*box.p0) and frame.contains(*box.p1)):
        return True
    for line in axes.lines:
        path = line.get_transform().transform_path(line.get_path())
        joined = line.get_linestyle() != "None"
        if box.count_contains(path.vertices) or (joined and path.intersects_bbox(box, False)):
            return True
    return False


def _put_below(figure: Figure, key: LegendKey) -> float:
    """Put the legend under the x label, in as many columns as fit. Returns its height in inches."""
    axes: Any = key.axes
    frame, whole = axes.get_window_extent(), axes.get_tightbbox(bbox_extra_artists=[])
    drop = ScaledTranslation(0, (whole.y0 - frame.y0) / figure.dpi, figure.dpi_scale_trans)
    options = {"bbox_transform": axes.transAxes + drop, "frameon": False, "borderaxespad": 0.2}
    for columns in range(min(_MOST_COLUMNS, len(key.entries)), 0, -1):
        legend = _legend(key, ncols=columns, loc="upper right", bbox_to_anchor=(1, 0), **options)
        if (box := legend.get_window_extent()).width <= frame.width:
            _legend(key, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, 0), **options)
        if box.width <= whole.width:  # it may reach under the y axis's labels too
            break
    else:
        for text in legend.get_texts():
            text.set_text(
                wrapped(text.get_text(), 0.7 * whole.width / text.get_window_extent().width)
            )
        box = legend.get_window_extent()
    return float(box.height / figure.dpi)


def wrapped(text: str, share: float) -> str:
    """Break text into lines of about `share` of its length. Maths is left whole."""
    whole = share >= 1 or text.count("$") > 1
    return text if whole else textwrap.fill(text, max(8, int(share * len(text))))
