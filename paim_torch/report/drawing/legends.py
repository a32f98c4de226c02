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
_MOST_COLUMNS, _MOST_SHARED_COLUMNS = 4, 6


class LegendKey(NamedTuple):
    """What one panel's legend holds, and the value of `plot.legend`."""

    axes: Axes
    entries: dict[str, Artist]
    title: str
    place: str
    is_shared: bool = False  # it stands for all the panels


def with_shared_legend(keys: Sequence[LegendKey], lines: Sequence[str]) -> list[LegendKey]:
    """Gather the entries of several panels in the last one's legend, unless a place was chosen.

    The names in `lines` come first, and then the entries that explain marks.
    """
    if len(keys) < 2 or any(key.place not in ("auto", "below") for key in keys):
        return list(keys)
    entries = {name: artist for key in keys for name, artist in key.entries.items()}
    entries = {name: entries[name] for name in (*lines, *entries) if name in entries}
    title = next((key.title for key in keys if key.title), "")
    others = [key._replace(entries={}) for key in keys[:-1]]
    return [*others, LegendKey(keys[-1].axes, entries, title, "below", is_shared=True)]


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
        if key.is_shared:
            heights[0] = _put_below_all(figure, key)
        elif key.place == "below" or (key.place == "auto" and _hides_something(key.axes)):
            spec: Any = key.axes.get_subplotspec()
            row = spec.rowspan.start
            heights[row] = max(heights.get(row, 0), _put_below(figure, key))
    if grow and heights:
        figure.set_figheight(figure.get_figheight() + sum(heights.values()))


def _legend(key: LegendKey, **options: Any) -> Legend:
    handles, labels = list(key.entries.values()), list(key.entries)
    owner: Any = key.axes.figure if key.is_shared else key.axes
    legend: Legend = owner.legend(handles, labels, title=key.title or None, **options)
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
        _wrap_labels(legend, whole.width)
        box = legend.get_window_extent()
    return float(box.height / figure.dpi)


def _put_below_all(figure: Figure, key: LegendKey) -> float:
    """Put the legend under the figure, in as many columns as fit. Returns its height in inches."""
    for rows in range(math.ceil(len(key.entries) / _MOST_SHARED_COLUMNS), len(key.entries) + 1):
        figure.legends.clear()
        columns = math.ceil(len(key.entries) / rows)
        legend = _legend(key, ncols=columns, loc="outside lower center", frameon=False)
        if legend.get_window_extent().width <= 0.98 * figure.bbox.width:
            break
    else:
        _wrap_labels(legend, figure.bbox.width)
    return float(legend.get_window_extent().height / figure.dpi)


def _wrap_labels(legend: Legend, width: float) -> None:
    for text in legend.get_texts():
        text.set_text(wrapped(text.get_text(), 0.7 * width / text.get_window_extent().width))


def wrapped(text: str, share: float) -> str:
    """Break text into lines of about `share` of its length. Maths is left whole."""
    whole = share >= 1 or text.count("$") > 1
    return text if whole else textwrap.fill(text, max(8, int(share * len(text))))
