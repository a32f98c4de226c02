"""Draw one panel's lines. Each has its own marker and dash, so that colour is never needed."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from paim_torch.report.columns import Value, column_of, value_of
from paim_torch.report.drawing.axes import power_ticks
from paim_torch.report.panels import Panel
from paim_torch.report.style import line_style
from paim_torch.simulation.curve import Curve, Row
from paim_torch.statistics.table import Z_95

# An arrow that hangs from its point: the true value lies somewhere below.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_LIMIT: dict[str, Any] = {"marker": _ARROW, "markerfacecolor": "none", "linestyle": "none"}
_ARROW_POINTS, _DODGE_POINTS = 14, 4.5
_APPROXIMATE: dict[str, Any] = {"linestyle": ":", "linewidth": 0.6}
_NEUTRAL = "0.4"


def draw_lines(axes: Axes, panel: Panel, order: Sequence[str]) -> dict[str, Artist]:
    """Draw a column with its 95% intervals. Returns the entries of the legend.

    Beside a bound, the BER is markers and the bound a line. A line's place in `order`, or else in
    the panel, gives its look.
    """
    name, lines, legend, notes = panel.column, panel.lines, dict[str, Artist](), dict[str, Artist]()
    values = {label: [value_of(row, panel) for row in rows] for label, rows in lines.items()}
    known = [v for line in values.values() for v in line if not math.isnan(v.value)]
    bottom, taken = _bottom(panel, known), Counter[object]()
    for label, rows in lines.items():
        value, low, high, limit = (np.array(part) for part in zip(*values[label], strict=True))
        if np.isnan(value).all():
            continue
        curve, style = Curve(rows), line_style((order or [*lines]).index(label))
        legend[label] = Line2D([], [], **style)
        if name == "ber" and any(row.get("bound", 0) > 0 for row in rows):
            notes |= _draw_bounds(axes, curve, style, panel.look.bound_approx)
            style |= {"linestyle": "none"}
        shown = np.where(limit, math.nan, value)
        # The bars of points under the axis would reach into it, and line up like an error floor.
        centre = np.where(value < bottom, math.nan, shown) if bottom else shown
        spread = np.abs([centre - low, high - centre]) if (high > low).any() else None
        axes.errorbar(curve["x"], shown, spread, elinewidth=0.6, capsize=1.5, label=label, **style)
        for at in _telling_limits(values[label], bottom, falling=panel.layout.x is None):
            x = rows[at]["x"]
            _draw_limit(axes, x, high[at], bottom, taken[x], style["color"])
            taken[x] += 1
            empty = name in ("ber", "ser") and not any(v.limit and v.value for v in known)
            key = Line2D([], [], color=_NEUTRAL, markersize=0.7 * _ARROW_POINTS, **_LIMIT)
            notes["no errors: 95% upper limit" if empty else "95% upper limit"] = key
    _scale_y(axes, column_of(panel).logarithmic, known, bottom)
    if name == "ber" and lines:
        _note_rates(axes, next(iter(lines.values())))
    return legend | notes


def _bottom(panel: Panel, values: Sequence[Value]) -> float:
    """Return the foot of a probability's axis: the power of ten under every point, or as set.

    Intervals may run off it, or one that is wide would stretch it by decades.
    """
    ends = [v.high if v.limit else v.value for v in values if v.high > 0]
    if not (ends and column_of(panel).share and column_of(panel).logarithmic):
        return 0.0
    if panel.look.y_lim and panel.look.y_lim[0]:
        return panel.look.y_lim[0]
    bottom = 10.0 ** math.floor(math.log10(min(ends) * 0.9))
    least = panel.layout.min_ber if panel.column in ("ber", "ser") else None
    return max(bottom, least) if least and max(v.value for v in values) > least else bottom


def _scale_y(axes: Axes, logarithmic: bool, values: Sequence[Value], bottom: float) -> None:
    if logarithmic:
        if not any(v.high > 0 for v in values):
            axes.set_ylim(0.1, 1)
        axes.set_yscale("log")
    if bottom:
        top = 10.0 ** math.ceil(math.log10(max(bottom, axes.dataLim.ymax) * 1.2))
        axes.set_ylim(bottom, max(min(top, 1.0), 10 * bottom))
    elif len(shown := {v.value for v in values if not v.limit}) > 1:
        # Intervals may add as much again as the points span, on either side.
        (low, high), least, most = axes.get_ylim(), min(shown), max(shown)
        ends = (
            (least**2 / most, most**2 / least)
            if logarithmic
            else (2 * least - most, 2 * most - least)
        )
        axes.set_ylim(max(low, ends[0]), min(high, ends[1]))
    if logarithmic:
        power_ticks(axes.yaxis)


def _telling_limits(values: Sequence[Value], bottom: float, falling: bool) -> list[int]:
    """List the points whose upper limit is worth a mark.

    On a `falling` line, a limit says nothing new once an earlier point is as low, and a row of such
    marks would look like an error floor. Nor does one under the axis, if the line itself shows.
    """
    marked, lowest, shows = [], math.inf, False
    for at, v in enumerate(values):
        if not v.limit:
            lowest, shows = min(lowest, v.value), shows or v.value > bottom
        elif v.high > 0 and (not falling or (v.high < lowest and (v.high > bottom or not shows))):
            marked.append(at)
            lowest = 0.0  # one mark stands for all the later points
    return marked


def _draw_limit(axes: Axes, x: Any, y: float, bottom: float, others: int, colour: Any) -> None:
    """Arrows at one x step aside in turn. One under the axis stands on its edge."""
    (arrow,) = axes.plot([x], [max(y, bottom)], color=colour, markersize=_ARROW_POINTS, **_LIMIT)
    aside = _DODGE_POINTS * math.ceil(others / 2) * (1 if others % 2 else -1)
    up = _ARROW_POINTS / 2 * (y <= bottom)
    figure: Any = axes.figure
    arrow.set_transform(offset_copy(axes.transData, figure, aside, up, "points"))


def _draw_bounds(
    axes: Axes, curve: Curve, style: dict[str, Any], approximate: bool
) -> dict[str, Artist]:
    x, bound, margin, colour = curve["x"], curve.bound, Z_95 * curve.bound_se, style["color"]
    alone = {"marker": "_", "markersize": 10} if len(curve) == 1 else {"marker": ""}
    axes.plot(x, bound, **style | alone)
    if (margin > 0).any():
        pale = np.mean([to_rgb(colour), *[to_rgb(rcParams["axes.facecolor"])] * 4], 0)
        axes.fill_between(x, bound - margin, bound + margin, color=pale, linewidth=0, zorder=0)
    rings: dict[str, Any] = {"marker": "o", "markerfacecolor": "none", "linestyle": "none"}
    notes: dict[str, Artist] = {
        "markers: simulation": Line2D([], [], color=_NEUTRAL, **rings),
        "lines: union bound": Line2D([], [], color=_NEUTRAL),
    }
    if approximate:
        axes.plot(x, curve.bound_approx, color=colour, **_APPROXIMATE)
        notes["dotted: its approximation"] = Line2D([], [], color=_NEUTRAL, **_APPROXIMATE)
    return notes


def _note_rates(axes: Axes, rows: Sequence[Row]) -> None:
    """Points of one line that carry different rates are not like for like, so say what each is."""
    rates = [f"{row.get('information_bits_per_use', row['bits_per_use']):.4g}" for row in rows]
    if len(set(rates)) > 1:
        size = rcParams["legend.fontsize"]
        for row, rate in zip(rows, rates, strict=True):
            text, place = f"{rate} bit", (row["x"], row.get("ber_high", math.nan))
            note = axes.annotate(text, place, (0, 5), textcoords="offset points", ha="center")
            note.set(size=size, bbox={"color": rcParams["axes.facecolor"], "pad": 0})
        axes.margins(x=0.08)
