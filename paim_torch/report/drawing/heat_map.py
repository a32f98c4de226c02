"""Draw one result over two swept keys, such as the user's place on the floor."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from paim_torch.report.columns import column_of, value_of
from paim_torch.report.drawing.axes import power_ticks
from paim_torch.report.panels import Panel
from paim_torch.simulation.curve import Row

_OUTLINE = [patheffects.withStroke(linewidth=3.5, foreground="black")]


def colour_scale(rows: Sequence[Row], panel: Panel) -> Normalize:
    """Return one scale for all the maps of a column, so that they can be compared."""
    name, min_ber = panel.column, panel.layout.min_ber
    values = [v.high if v.limit else v.value for v in (value_of(row, panel) for row in rows)]
    shown = [
        v for v in values if (v > 0 if column_of(panel).logarithmic else math.isfinite(v))
    ] or [1]
    low, high = min(shown), max(shown)
    if not column_of(panel).logarithmic:
        return Normalize(low, high)
    if name in ("ber", "ser") and min_ber and high > min_ber:
        low = max(low, min_ber)
    return LogNorm(low, max(high, 10 * low))


def draw_map(axes: Axes, panel: Panel, scale: Normalize) -> dict[str, Artist]:
    """Draw the cells, where lighter is better. Returns the entries of the legend."""
    (rows,), layout = panel.lines.values(), panel.layout
    xs, ys = (sorted({row[axis] for row in rows}) for axis in ("x", "map_y"))
    cells, limits = np.full((len(ys), len(xs)), math.nan), []
    for row in rows:
        found = value_of(row, panel)
        cells[ys.index(row["map_y"]), xs.index(row["x"])] = (
            found.high if found.limit else found.value
        )
        if found.limit:
            limits.append((row["x"], row["map_y"]))
    shades = "viridis_r" if column_of(panel).logarithmic else "viridis"
    axes.grid(False)
    mesh = axes.pcolormesh(_edges(xs), _edges(ys), cells, cmap=shades, norm=scale)
    mesh.set(edgecolor="face", linewidth=0.2)  # or PDF viewers show seams between the cells
    bar = axes.figure.colorbar(mesh, ax=axes, label=column_of(panel).title)
    if column_of(panel).logarithmic:
        power_ticks(bar.ax.yaxis)
    axes.set(xlim=_edges(xs)[[0, -1]], ylim=_edges(ys)[[0, -1]])
    for index, (start, end, y) in enumerate(layout.floor_plan):
        whole = end - start > (xs[-1] - xs[0]) / 2
        label = ("waveguide" if whole else "array") if index == 0 else None
        marker = "" if whole else "s"
        axes.plot(
            [start, end], [y, y], "w", marker=marker, lw=2, label=label, path_effects=_OUTLINE
        )
    if limits:
        axes.plot(*zip(*limits, strict=True), "kv", markersize=2, label="upper limit")
    if layout.floor_plan:
        axes.set_aspect("equal")
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def _edges(centres: Sequence[float]) -> np.ndarray:
    """Put edges halfway between neighbours, and as far again beyond the ends."""
    values = np.array(centres, float)
    half = np.diff(values) / 2 if len(values) > 1 else np.array([0.5])
    return np.r_[values[0] - half[0], values[:-1] + half[: len(values) - 1], values[-1] + half[-1]]
