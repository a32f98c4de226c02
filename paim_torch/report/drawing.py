"""Draw one panel. Each line has its own marker and dash, so that colour is never needed."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from paim_torch.report.columns import Value, column, key_title, value_of
from paim_torch.report.style import line_style
from paim_torch.runs.records import Layout
from paim_torch.simulation.curve import Curve, Row
from paim_torch.simulation.table import Z_95

#: Rows by legend entry. Each row has its place on the x axis as `x`.
Lines = dict[str, list[Row]]

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LIMIT: dict[str, Any] = {"marker": "v", "markerfacecolor": "none", "linestyle": "none"}
_APPROXIMATE: dict[str, Any] = {"linestyle": ":", "linewidth": 0.6}
_LONGEST_LEGEND = 12


def draw_lines(
    axes: Axes, lines: Lines, name: str, min_ber: float | None, order: Sequence[str]
) -> None:
    """A column with its 95% intervals. Beside a bound, the BER is markers and the bound a line.

    A line's place in `order`, or else in `lines`, gives its look.
    """
    kind, legend, notes = column(name), dict[str, Artist](), dict[str, Artist]()
    values = {label: [value_of(row, name) for row in rows] for label, rows in lines.items()}
    known = [v for line in values.values() for v in line if not math.isnan(v.value)]
    bottom = _bottom(known, min_ber if name == "ber" else None) if kind.probability else 0.0
    for label, rows in lines.items():
        index = (order or [*lines]).index(label)
        value, low, high, limit = (np.array(part) for part in zip(*values[label], strict=True))
        if np.isnan(value).all():
            continue
        curve, style = Curve(rows), line_style(index)
        legend[label] = Line2D([], [], **style)
        if name == "ber" and any(row.get("bound", 0) > 0 for row in rows):
            _draw_bounds(axes, curve, style)
            style |= {"linestyle": "none"}
            notes["line: union bound"] = Line2D([], [], color="0.3", linewidth=1)
            notes["its approximation"] = Line2D([], [], color="0.3", **_APPROXIMATE)
        shown = np.where(limit, math.nan, value)
        spread = np.abs([shown - low, high - shown]) if (high > low).any() else None
        axes.errorbar(curve["x"], shown, spread, elinewidth=0.7, capsize=1.5, **style)
        if (limit & (high > 0)).any():
            falling = all(row["x"] in (row["power_dbm"], row.get("ebn0_db")) for row in rows)
            _draw_limits(axes, curve["x"], np.where(limit, high, math.nan), bottom, index, falling)
            empty = name == "ber" and not any(v.limit and v.value for v in known)
            notes["no errors: " * empty + "95% upper limit"] = Line2D([], [], color="0.3", **_LIMIT)
    axes.set_ylabel(kind.title)
    if kind.logarithmic:
        if not any(v.high > 0 for v in known):
            axes.set_ylim(0.1, 1)
        axes.set_yscale("log")
        power_ticks(axes.yaxis)
    if bottom:
        top = 10.0 ** math.ceil(math.log10(max(bottom, axes.dataLim.ymax) * 1.2))
        axes.set_ylim(bottom, max(min(top, 1.0), 10 * bottom))
    if name == "ber" and lines:
        _note_rates(axes, next(iter(lines.values())))
    _legend(axes, legend | notes)


def _bottom(values: Sequence[Value], least: float | None) -> float:
    """The power of ten under every point, or `least` if that leaves something to see."""
    ends = [v.high if v.limit else v.low or v.value for v in values if v.high > 0]
    if not ends:
        return 0.0
    bottom = 10.0 ** math.floor(math.log10(min(ends) * 0.9))
    return max(bottom, least) if least and max(v.value for v in values) > least else bottom


def _draw_limits(
    axes: Axes, x: np.ndarray, limits: np.ndarray, bottom: float, index: int, falling: bool
) -> None:
    """Mark `limits`, which are NaN for other points. One below the axis is marked on its edge.

    On a `falling` line a limit holds for the next points too, where more would look like a floor.
    """
    marked = limits > 0
    if falling:
        marked &= ~np.r_[False, marked[:-1]]
    # Sizes differ, so that the hollow markers of several lines show at one place.
    own = {"color": line_style(index)["color"], "markersize": 5 + 2 * (index % 4), "clip_on": False}
    axes.plot(x[marked], limits[marked].clip(bottom), **_LIMIT | own)


def _draw_bounds(axes: Axes, curve: Curve, style: dict[str, Any]) -> None:
    x, bound, margin, colour = curve["x"], curve.bound, Z_95 * curve.bound_se, style["color"]
    alone = {"marker": "_", "markersize": 10} if len(curve) == 1 else {"marker": ""}
    axes.plot(x, bound, **style | alone)
    axes.fill_between(x, bound - margin, bound + margin, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, curve.bound_approx, color=colour, **_APPROXIMATE)


def _note_rates(axes: Axes, rows: Sequence[Row]) -> None:
    """Points of one line that carry different rates are not like for like, so say what each is."""
    if len({row["bits_per_use"] for row in rows}) > 1:
        for row in rows:
            text, place = f"{row['bits_per_use']} bit", (row["x"], row["ber_high"])
            axes.annotate(text, place, (0, 5), textcoords="offset points", ha="center", size=7)


def label_x(axes: Axes, layouts: Sequence[Layout]) -> None:
    key, values = layouts[0].x_key, [layout.x for layout in layouts]
    if key == "power_dbm":
        snr = all(layout.snr_axis for layout in layouts)
        axes.set_xlabel("SNR (dB)" if snr else "Transmit power (dBm)")
        return
    axes.set_xlabel(key_title(key))
    if layouts[0].x is None:
        return
    whole: list[Any] = sorted(value for value in set(values) if isinstance(value, int))
    numbers = sorted(value for value in set(values) if isinstance(value, int | float))
    if len(whole) == len(set(values)):
        if whole[0] > 0 and whole[-1] >= 16 * whole[0] and all(v & (v - 1) == 0 for v in whole):
            axes.set_xscale("log", base=2)
            axes.set_xticks(whole, [str(value) for value in whole])
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif len(numbers) == len(set(values)) and _spans_decades(numbers):
        axes.set_xscale("log")
        power_ticks(axes.xaxis)


def _spans_decades(rising: Sequence[float]) -> bool:
    """Whether a linear axis would crowd most of the values at its low end."""
    return 0 < 100 * rising[0] <= rising[-1] > 4 * statistics.median(rising)


def power_ticks(axis: Axis) -> None:
    """Unicode exponents, because mathtext is off so that a label's $ and _ stay text."""
    axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_major_locator(LogLocator(numticks=16))
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float, position: int) -> str:
    exponent = round(math.log10(value))
    if not math.isclose(value, 10.0**exponent):
        return f"{value:g}"
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def _legend(axes: Axes, entries: dict[str, Artist]) -> None:
    if entries:
        columns = math.ceil(len(entries) / _LONGEST_LEGEND)
        legend = axes.legend(list(entries.values()), list(entries), ncols=columns, loc="best")
        legend.set_in_layout(False)  # a long label must not squeeze the axes away
