"""A panel's scales, limits, labels and title."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from paim_torch.report.columns import x_title, y_title
from paim_torch.report.panels import Panel


def finish_axes(axes: Axes, panel: Panel) -> None:
    look, layout = panel.look, panel.layout
    if layout.x is not None and not layout.map_key:
        least = look.x_lim[0] if look.x_lim else None
        values = {row["x"] for rows in panel.lines.values() for row in rows}
        _scale_x(axes, sorted(values), may_be_log=least is None or least > 0)
    axes.set(xlabel=x_title(panel), ylabel=y_title(panel))
    for ends, limit in ((look.x_lim, axes.set_xlim), (look.y_lim, axes.set_ylim)):
        if ends:
            limit(*ends)
    if look.y_lim and axes.get_yscale() == "log":
        power_ticks(axes.yaxis)
    if look.titles:
        axes.set_title(full_title(panel))


def full_title(panel: Panel) -> str:
    """Return the title, with the power if the x axis does not show it."""
    if not panel.fixed or panel.fixed in panel.title:
        return panel.title
    return f"{panel.title}, at {panel.fixed}" if panel.title else f"At {panel.fixed}"


def sizes_note(panel: Panel) -> str:
    """Say what the numbers are, if a label or the title has a curve's sizes as `(4,1,2,1)`."""
    for label, rows in panel.lines.items():
        sizes = ",".join(str(rows[0].get(name)) for name in ("n_t", "n_wg", "n_a", "n_r"))
        if f"({sizes})" in label + (panel.title if panel.look.titles else ""):
            return "(positions, waveguides, active, rx antennas)"
    return ""


def _scale_x(axes: Axes, rising: Sequence[Any], may_be_log: bool) -> None:
    if not rising or isinstance(rising[0], str):
        return
    whole, low, high = all(isinstance(value, int) for value in rising), rising[0], rising[-1]
    if may_be_log and whole and 0 < 16 * low <= high and all(v & (v - 1) == 0 for v in rising):
        axes.set_xscale("log", base=2)
        axes.set_xticks(rising, [str(value) for value in rising])
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif may_be_log and 0 < 100 * low <= high > 4 * statistics.median(rising):
        axes.set_xscale("log")  # a linear axis would crowd most of the values at its low end
        power_ticks(axes.xaxis)
    elif whole:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def power_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(_PowersOfTen())
    axis.set_major_locator(LogLocator(numticks=16, subs=(1, 2, 5) if high < 9 * low else (1,)))
    axis.set_minor_formatter(NullFormatter())


class _PowersOfTen(Formatter):
    """Mathtext is off, so that a label's $ stays text. These ticks turn it on for themselves."""

    def __call__(self, value: float, position: int | None = None) -> str:
        exponent = round(math.log10(value))
        whole = math.isclose(value, 10.0**exponent)
        return rf"$\mathdefault{{10^{{{exponent}}}}}$" if whole else f"{value:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        for tick in axis.get_major_ticks(len(values)):
            tick.label1.set_parse_math(True)
            tick.label2.set_parse_math(True)
        return super().format_ticks(values)
