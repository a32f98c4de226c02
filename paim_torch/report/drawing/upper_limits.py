"""Mark with an arrow the points of which only an upper limit is known."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from paim_torch.report.columns import Value
from paim_torch.report.panels import Panel
from paim_torch.report.style import NEUTRAL_COLOUR

# An arrow that hangs from its point: the true value lies somewhere below.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_STYLE: dict[str, Any] = {"marker": _ARROW, "markerfacecolor": "none", "linestyle": "none"}
_SIZE_POINTS, _SPACING_POINTS = 14, 4.5


def draw_upper_limits(
    axes: Axes,
    panel: Panel,
    values: Mapping[str, Sequence[Value]],
    colours: Mapping[str, Any],
    bottom: float,
) -> dict[str, Artist]:
    """Draw the arrows of the lines in `colours`, and return the legend entry that explains them."""
    arrows_at = Counter[object]()
    for label, colour in colours.items():
        line = values[label]
        against_power = panel.layout.x is None
        for index in _first_useful_limit(line, bottom) if against_power else _all_limits(line):
            x = panel.lines[label][index]["x"]
            _draw_arrow(axes, x, line[index].high, bottom, arrows_at[x], colour)
            arrows_at[x] += 1
    if not arrows_at:
        return {}
    limits_have_errors = any(p.limit and p.value > 0 for line in values.values() for p in line)
    no_errors = panel.column in ("ber", "ser") and not limits_have_errors
    arrow = Line2D([], [], color=NEUTRAL_COLOUR, markersize=0.7 * _SIZE_POINTS, **_STYLE)
    return {"no errors: 95% upper limit" if no_errors else "95% upper limit": arrow}


def _all_limits(line: Sequence[Value]) -> list[int]:
    return [index for index, point in enumerate(line) if point.limit and point.high > 0]


def _first_useful_limit(line: Sequence[Value], bottom: float) -> list[int]:
    """Choose at most one limit of a falling line, since a row of arrows looks like an error floor.

    A limit is useful if it is lower than every earlier point. A limit under the axis is useful only
    if the line would otherwise not show at all.
    """
    for index in _all_limits(line):
        earlier = [p.value for p in line[:index] if not p.limit and not math.isnan(p.value)]
        limit = line[index].high
        is_new = all(limit < value for value in earlier)
        if is_new and (limit > bottom or all(value <= bottom for value in earlier)):
            return [index]
    return []


def _draw_arrow(axes: Axes, x: Any, y: float, bottom: float, earlier: int, colour: Any) -> None:
    """Draw an arrow beside the `earlier` arrows at this x, and on the axis if it lies below."""
    (arrow,) = axes.plot([x], [max(y, bottom)], color=colour, markersize=_SIZE_POINTS, **_STYLE)
    side = 1 if earlier % 2 else -1
    right = side * math.ceil(earlier / 2) * _SPACING_POINTS
    up = _SIZE_POINTS / 2 if y <= bottom else 0
    figure: Any = axes.figure
    arrow.set_transform(offset_copy(axes.transData, figure, right, up, "points"))
