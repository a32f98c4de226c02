"""Draw one panel. Each line has its own marker and dash, so that colour is never needed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from paim_torch.experiment.records import Layout
from paim_torch.experiment.style import line_style
from paim_torch.simulation.curve import Curve, Row

#: Rows by legend entry. Each row has its place on the x axis as `x`.
Lines = dict[str, list[Row]]

_X_LABELS = {
    "scheme.n_t": "Positions per waveguide, n_t",
    "scheme.n_wg": "Waveguides, n_wg",
    "scheme.n_a": "Active positions per waveguide, n_a",
    "scheme.m": "QAM order, m",
    "channel.n_r": "Receive antennas, n_r",
    "csi.pilots": "Pilots per position",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LIMIT: dict[str, Any] = {"marker": 11, "markersize": 7, "linestyle": "none"}  # a caret, down
_APPROXIMATE: dict[str, Any] = {"linestyle": ":", "linewidth": 0.6}
_LONGEST_LEGEND = 12


def draw_ber(axes: Axes, lines: Lines, min_ber: float | None) -> None:
    """BER with 95% intervals. Beside a bound, the simulation is markers and the bound a line."""
    legend: dict[str, Artist] = {}
    notes: dict[str, Artist] = {}
    for index, (name, rows) in enumerate(lines.items()):
        curve, style = Curve(rows), line_style(index)
        x, seen, colour = curve["x"], curve.ber > 0, style["color"]
        legend[name] = Line2D([], [], **style)
        if any(row.get("bound", 0) > 0 for row in rows):
            _draw_bounds(axes, curve, style)
            style |= {"linestyle": "none"}
            notes["line: union bound"] = Line2D([], [], color="0.3", linewidth=1)
            notes["its approximation"] = Line2D([], [], color="0.3", **_APPROXIMATE)
        ber = np.where(seen, curve.ber, math.nan)
        spread = np.abs([ber - curve.ber_low, curve.ber_high - ber])
        axes.errorbar(x, ber, spread, elinewidth=0.7, capsize=1.5, **style)
        if (~seen & (curve.ber_high > (min_ber or 0))).any():
            axes.plot(x[~seen], curve.ber_high[~seen], color=colour, **_LIMIT)
            notes["no errors: 95% upper limit"] = Line2D([], [], color="0.3", **_LIMIT)
    _log_axis(axes, "Bit error rate")
    rows = [row for rows in lines.values() for row in rows]
    if rows:
        lowest = min(row["ber_low"] or row["ber"] or row["ber_high"] for row in rows)
        bottom = 10.0 ** math.floor(math.log10(lowest * 0.9))
        if min_ber and max(row["ber"] for row in rows) > min_ber:
            bottom = max(bottom, min_ber)
        top = 10.0 ** math.ceil(math.log10(axes.dataLim.ymax * 1.2))
        axes.set_ylim(bottom, max(min(top, 1.0), 10 * bottom))
        _note_rates(axes, next(iter(lines.values())))
    _legend(axes, legend | notes)


def _draw_bounds(axes: Axes, curve: Curve, style: dict[str, Any]) -> None:
    x, bound, margin, colour = curve["x"], curve.bound, 1.96 * curve.bound_se, style["color"]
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


def draw_column(axes: Axes, lines: Lines, column: str, title: str) -> None:
    """Any other column: with its interval on a linear axis if it has one, else on a log axis."""
    legend: dict[str, Artist] = {}
    for index, (name, rows) in enumerate(lines.items()):
        if rows := [row for row in rows if not math.isnan(row.get(column, math.nan))]:
            curve = Curve(rows)
            margin = 1.96 * curve[f"{column}_se"] if f"{column}_se" in rows[0] else None
            axes.errorbar(curve["x"], curve[column], margin, **line_style(index))
            legend[name] = Line2D([], [], **line_style(index))
            if margin is None:
                _log_axis(axes, title)
    axes.set_ylabel(title)
    _legend(axes, legend)


def label_x(axes: Axes, layouts: Sequence[Layout]) -> None:
    key, values = layouts[0].x_key, [layout.x for layout in layouts]
    if key == "power_dbm":
        snr = all(layout.snr_axis for layout in layouts)
        axes.set_xlabel("SNR (dB)" if snr else "Transmit power (dBm)")
        return
    axes.set_xlabel(_X_LABELS.get(key, key))
    whole: list[Any] = sorted(value for value in set(values) if isinstance(value, int))
    if len(whole) == len(set(values)):
        if whole[0] > 0 and whole[-1] >= 16 * whole[0] and all(v & (v - 1) == 0 for v in whole):
            axes.set_xscale("log", base=2)
            axes.set_xticks(whole, [str(value) for value in whole])
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _log_axis(axes: Axes, title: str) -> None:
    axes.set_yscale("log")
    axes.set_ylabel(title)
    # Unicode exponents, because mathtext is off so that a label's $ and _ stay text.
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    axes.yaxis.set_major_locator(LogLocator(numticks=16))
    axes.yaxis.set_minor_formatter(NullFormatter())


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
