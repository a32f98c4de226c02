"""The search of one triangular system `|z - R s|**2`: a box start, then depth first.

Each layer's symbols are tried from the nearest outwards (Schnorr and Euchner), so the first that
lies outside the radius ends its row of the grid. It is tested against `ML`.
"""

from typing import NamedTuple

import numpy as np

from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import inner

Array = np.ndarray


class Tree(NamedTuple):
    """A system of `n` complex layers, and the scratch space of its search.

    A symbol is two levels of the grid: `2k` is the real one of layer `k`, and `2k + 1` the other.
    """

    r: Array  # [n, n], upper triangular with a real diagonal
    inverse: Array  # [n], of that diagonal
    z: Array  # [n + 1, n]; row k is the target once the layers from k up are taken out
    box: Array  # [2, n], a point in the box and its residual
    level: Array  # [2n], the path so far
    cost: Array  # [2n + 1], of that path down to each layer, or in a soft search to each level
    waiting: Array  # [2n + 1, 3], a stack of symbols still to try: layer, and rank along each axis
    found: Array  # [2n], the levels of the best leaf
    stop: Array  # [1], which another thread sets to end the search


def tree_for(n: int, stop: Array) -> Tree:
    return Tree(
        r=np.empty((n, n), complex),
        inverse=np.empty(n),
        z=np.empty((n + 1, n), complex),
        box=np.empty((2, n), complex),
        level=np.empty(2 * n),
        cost=np.empty(2 * n + 1),
        waiting=np.empty((2 * n + 1, 3), np.int64),
        found=np.empty(2 * n),
        stop=stop,
    )


@inner
def _abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inner
def _clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low  # NaN becomes `low`, so it can never index
    return value if value < high else high


@inner
def _slice(value: float, top: float, size: int, step: float) -> int:
    return int(_clip((top - value) * (1 / step) + 0.5, 0.0, size - 1.0))


@inner
def _relax(
    r: Array, inverse: Array, z: Array, n: int, grid: Grid, sweeps: int, slack: float, box: Array
) -> tuple[bool, int]:
    """Relax the first `n` layers to the box. Returns whether they cost at least `slack`, and flops.

    `z[n]` is their target. `box[0]` receives the point and `box[1]` its residual. Only the dual
    bound of `search.box` ever prunes, so stopping early is safe.
    """
    (size_re, size_im), (high_re, high_im), step = grid
    low_re, low_im = high_re - (size_re - 1) * step, high_im - (size_im - 1) * step
    flops = 0
    for k in range(n):
        box[0, k], box[1, k] = 0j, z[n, k]
    for sweep in range(sweeps + 1):
        for k in range(n - 1, -1, -1):
            if sweep == 0:
                free = _times(box[1, k], inverse[k])
            else:
                slope, energy = 0j, 1e-300
                for i in range(k + 1):
                    slope += r[i, k].conjugate() * box[1, i]
                    energy += _abs2(r[i, k])
                free = box[0, k] + _times(slope, 1 / energy)
            new = complex(_clip(free.real, low_re, high_re), _clip(free.imag, low_im, high_im))
            change, box[0, k] = new - box[0, k], new
            for i in range(k + 1):
                box[1, i] -= r[i, k] * change
        primal = 0.0
        for k in range(n):
            primal += _abs2(box[1, k])
        flops += n * (n + 1) * (10 if sweep else 4) + 10 * n
        if primal < slack:
            return False, flops
        gap = 0.0
        for k in range(n):
            slope = 0j
            for i in range(k + 1):
                slope += r[i, k].conjugate() * box[1, i]
            gap += (box[1, k].conjugate() * z[n, k]).real
            gap -= slope.real * (high_re if slope.real > 0 else low_re)
            gap -= slope.imag * (high_im if slope.imag > 0 else low_im)
        flops += 4 * n * (n + 1) + 8 * n
        if gap > 0 and gap * gap >= slack * primal:
            return True, flops
    return False, flops


@inner
def _round_box(r: Array, z: Array, grid: Grid, box: Array, level: Array) -> float:
    """Round the box solution into `level`, and return that point's residual energy."""
    (size_re, size_im), (top_re, top_im), step = grid
    n, total = len(r), 0.0
    for k in range(n - 1, -1, -1):
        level[2 * k] = _slice(box[0, k].real, top_re, size_re, step)
        level[2 * k + 1] = _slice(box[0, k].imag, top_im, size_im, step)
        box[0, k] = complex(top_re - step * level[2 * k], top_im - step * level[2 * k + 1])
        residual = z[n, k]
        for j in range(k, n):
            residual -= r[k, j] * box[0, j]
        total += _abs2(residual)
    return total


@inner
def _nth_nearest(centre: float, last: float, rank: int) -> float:
    """Rank the levels 0 to `last`. They alternate about the nearest until an end is reached."""
    nearest = np.rint(centre)
    offset = (rank + 1 >> 1) * (2 * (rank & 1) - 1.0)
    level = nearest + (offset if centre > nearest else -offset)
    one_sided = rank + 0.0 if 2 * nearest <= last else last - rank
    return one_sided if rank > 2 * min(nearest, last - nearest) else level


@inner
def candidate(
    target: float, gain: float, inverse: float, grid: Grid, part: int, rank: int
) -> tuple[float, float, float]:
    """Return the level of that rank along one axis, its squared error, and the next rank's."""
    top, last, step = grid.tops[part], grid.sizes[part] - 1.0, grid.step
    centre = _clip((top - target * inverse) * (1 / step), 0.0, last)
    level, following = _nth_nearest(centre, last, rank), _nth_nearest(centre, last, rank + 1)
    error, next_error = (
        (target - gain * (top - step * level)),
        target - gain * (top - step * following),
    )
    return level, error * error, next_error * next_error if rank < last else np.inf


@inner
def search(
    tree: Tree, grid: Grid, sweeps: int, left_over: float, radius: float
) -> tuple[float, int, int]:
    """Look for a leaf inside `radius`. Returns the new radius, nodes and flops.

    `left_over` is the part of the metric that no symbol can change.
    """
    r, inverse, z, box, level, cost, waiting, found, stop = tree
    n, nodes, flops = len(r), 0, 0
    if sweeps >= 0:
        hopeless, flops = _relax(r, inverse, z, n, grid, sweeps, radius - left_over, box)
        if hopeless:
            return radius, nodes, flops
        rounded = left_over + _round_box(r, z, grid, box, level)
        flops += 4 * n * (n + 1) + 12 * n
        if rounded < radius:
            radius = rounded
            _copy(level, found)
    one = np.uint64(1)  # unsigned indices need no check for wrap-around
    k, rank_re, rank_im, count = np.uint64(n - 1), 0, 0, np.uint64(0)
    cost[n] = left_over
    while True:
        target, gain, above = z[k + one, k], r[k, k].real, cost[k + one]
        u, re, next_re = candidate(target.real, gain, inverse[k], grid, 0, rank_re)
        v, im, next_im = candidate(target.imag, gain, inverse[k], grid, 1, rank_im)
        total, nodes, flops = above + re + im, nodes + 1, flops + 30
        if total < radius:
            level[k + k], level[k + k + one] = u, v
            if k == 0:  # no other symbol of the last layer can be better
                radius = total
                _copy(level, found)
            else:
                # The first symbol of a row leads on to the next row, and each to its neighbour.
                # Both are written, but kept only if inside the radius, which needs no branch.
                waiting[count, 0], waiting[count, 1], waiting[count, 2] = k, 0, rank_im + 1
                count += np.uint64((rank_re == 0) & (above + re + next_im < radius))
                waiting[count, 0], waiting[count, 1], waiting[count, 2] = k, rank_re + 1, rank_im
                count += np.uint64(above + next_re + im < radius)
                symbol = complex(grid.tops[0] - grid.step * u, grid.tops[1] - grid.step * v)
                for i in range(k):
                    z[k, i] = z[k + one, i] - r[i, k] * symbol
                cost[k], hopeless, spent = total, False, 0
                if sweeps >= 0 and k > 1:
                    slack = radius - total
                    hopeless, spent = _relax(r, inverse, z, np.int64(k), grid, sweeps, slack, box)
                flops += 8 * np.int64(k) + spent  # type: ignore[assignment]
                if not hopeless:
                    k, rank_re, rank_im = k - one, 0, 0
                    continue
        if count == 0 or stop[0]:
            return radius, nodes, flops
        count -= one
        k, rank_re, rank_im = np.uint64(waiting[count, 0]), waiting[count, 1], waiting[count, 2]


@inner
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
