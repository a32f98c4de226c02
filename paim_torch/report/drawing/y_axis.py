"""Choose the range of a y axis from its points, so that wide intervals do not stretch it."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from paim_torch.report.columns import Value, column_of
from paim_torch.report.drawing.axes import power_ticks
from paim_torch.report.panels import Panel


def axis_bottom(panel: Panel, points: Sequence[Value]) -> float:
    """Return the low end of a probability's logarithmic axis, or 0 for any other axis.

    Unless the user has set it, it is the power of ten under every point.
    """
    heights = [point.high if point.limit else point.value for point in points if point.high > 0]
    if not (heights and column_of(panel).share and column_of(panel).logarithmic):
        return 0.0
    if panel.look.y_lim and panel.look.y_lim[0]:
        return panel.look.y_lim[0]
    bottom = 10.0 ** math.floor(math.log10(min(heights) * 0.9))
    min_ber = panel.layout.min_ber if panel.column in ("ber", "ser") else None
    if min_ber and any(point.value > min_ber for point in points):
        return max(bottom, min_ber)
    return bottom


def scale_y_axis(axes: Axes, panel: Panel, points: Sequence[Value], bottom: float) -> None:
    """Set the scale, the limits and the ticks, once everything is drawn."""
    logarithmic = column_of(panel).logarithmic
    if logarithmic:
        if not any(point.high > 0 for point in points):  # there is nothing to take the logarithm of
            axes.set_ylim(0.1, 1)
        axes.set_yscale("log")
    if bottom:
        top = 10.0 ** math.ceil(math.log10(max(bottom, axes.dataLim.ymax) * 1.2))
        axes.set_ylim(bottom, max(min(top, 1.0), 10 * bottom))
    else:
        _cut_wide_intervals(axes, [point for point in points if not point.limit], logarithmic)
    if logarithmic:
        power_ticks(axes.yaxis)


def _cut_wide_intervals(axes: Axes, points: Sequence[Value], logarithmic: bool) -> None:
    """Let the axis reach past the values by at most their own span, on either side.

    The narrowest interval stays whole, or differences far inside it would look like a trend.
    """
    values = {point.value for point in points}
    if len(values) < 2:
        return
    lowest, highest = min(values), max(values)
    if logarithmic:
        start, end = lowest**2 / highest, highest**2 / lowest
    else:
        start, end = 2 * lowest - highest, 2 * highest - lowest
    narrowest = min(points, key=lambda point: point.high - point.low)
    start, end = min(start, narrowest.low), max(end, narrowest.high)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, start), min(high, end))
