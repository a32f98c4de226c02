"""Draw one panel's lines. Each has its own marker and dash, so that colour is never needed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from paim_torch.report.columns import Value, value_of
from paim_torch.report.drawing.upper_limits import draw_upper_limits
from paim_torch.report.drawing.y_axis import axis_bottom, scale_y_axis
from paim_torch.report.panels import Panel
from paim_torch.report.style import NEUTRAL_COLOUR, line_style
from paim_torch.simulation.curve import Curve, Row
from paim_torch.statistics.table import Z_95

Style = dict[str, Any]
_APPROXIMATE: Style = {"linestyle": ":", "linewidth": 0.6}


def draw_lines(axes: Axes, panel: Panel, order: Sequence[str]) -> dict[str, Artist]:
    """Draw the panel's column with its 95% intervals, and return the entries of the legend.

    A line's place in `order` gives its colour, marker and dash.
    """
    values = {label: [value_of(row, panel) for row in rows] for label, rows in panel.lines.items()}
    known = [point for line in values.values() for point in line if not math.isnan(point.value)]
    bottom = axis_bottom(panel, known)
    styles = {
        label: line_style(order.index(label))
        for label, line in values.items()
        if not all(math.isnan(point.value) for point in line)
    }
    legend: dict[str, Artist] = {label: Line2D([], [], **style) for label, style in styles.items()}

    for label, style in styles.items():
        curve = Curve(panel.lines[label])
        has_bound = panel.column == "ber" and any(row.get("bound", 0) > 0 for row in curve)
        if has_bound:  # the bound takes the line, and the simulation keeps the markers
            legend |= _draw_bound(axes, curve, style, panel.look.bound_approx)
        own_style = style | {"linestyle": "none"} if has_bound else style
        _draw_points(axes, curve["x"], values[label], bottom, own_style | {"label": label})

    colours = {label: style["color"] for label, style in styles.items()}
    legend |= draw_upper_limits(axes, panel, values, colours, bottom)
    scale_y_axis(axes, panel, known, bottom)
    if panel.column == "ber" and panel.lines:
        _note_unequal_rates(axes, next(iter(panel.lines.values())))
    return legend


def _draw_points(
    axes: Axes, x: np.ndarray, line: Sequence[Value], bottom: float, style: Style
) -> None:
    """Draw the measured points with their error bars, and leave gaps for the upper limits."""
    value, low, high, is_limit = (np.array(field) for field in zip(*line, strict=True))
    measured = np.where(is_limit, math.nan, value)
    # The bars of points under the axis would reach into it, and line up like an error floor.
    centre = np.where(value < bottom, math.nan, measured) if bottom else measured
    bars = np.abs([centre - low, high - centre]) if (high > low).any() else None
    axes.errorbar(x, measured, bars, elinewidth=0.6, capsize=1.5, **style)


def _draw_bound(axes: Axes, curve: Curve, style: Style, approximate: bool) -> dict[str, Artist]:
    """Draw the union bound with its 95% band, and return the legend entries that explain it."""
    x, bound, margin, colour = curve["x"], curve.bound, Z_95 * curve.bound_se, style["color"]
    marker = {"marker": "_", "markersize": 10} if len(curve) == 1 else {"marker": ""}
    axes.plot(x, bound, **style | marker)
    if (margin > 0).any():
        # EPS has no transparency, so the colour is mixed with the background.
        pale = 0.2 * np.array(to_rgb(colour)) + 0.8 * np.array(to_rgb(rcParams["axes.facecolor"]))
        axes.fill_between(
            x, bound - margin, bound + margin, color=pale.clip(0, 1), linewidth=0, zorder=0
        )
    circles: Style = {"marker": "o", "markerfacecolor": "none", "linestyle": "none"}
    entries: dict[str, Artist] = {
        "markers: simulation": Line2D([], [], color=NEUTRAL_COLOUR, **circles),
        "lines: union bound": Line2D([], [], color=NEUTRAL_COLOUR),
    }
    if approximate:
        axes.plot(x, curve.bound_approx, color=colour, **_APPROXIMATE)
        entries["dotted: its approximation"] = Line2D([], [], color=NEUTRAL_COLOUR, **_APPROXIMATE)
    return entries


def _note_unequal_rates(axes: Axes, rows: Sequence[Row]) -> None:
    """If the points of a line carry different numbers of bits, write the number over each point."""
    rates = [f"{row.get('information_bits_per_use', row['bits_per_use']):.4g}" for row in rows]
    if len(set(rates)) == 1:
        return
    background = {"color": rcParams["axes.facecolor"], "pad": 0}
    for row, rate in zip(rows, rates, strict=True):
        place = (row["x"], row.get("ber_high", math.nan))
        note = axes.annotate(f"{rate} bit", place, (0, 5), textcoords="offset points", ha="center")
        note.set(size=rcParams["legend.fontsize"], bbox=background)
    axes.margins(x=0.08)
