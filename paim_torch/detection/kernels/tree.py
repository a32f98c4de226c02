"""The search of one triangular system `|z - R s|**2`: box start, then Schnorr-Euchner."""

from typing import NamedTuple

import numpy as np

from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import inner

Array = np.ndarray


class Tree(NamedTuple):
    """A system of `n` complex layers, and the scratch space of its search.

    Depth `2k + 1` is the imaginary level of layer `k`, and `2k` the real one.
    """

    r: Array  # [n, n], upper triangular with a real diagonal
    inverse: Array  # [n], of that diagonal
    z: Array  # [n + 1, n]; row k is the target once the layers from k up are taken out
    box: Array  # [2, n], a point in the box and its residual
    level: Array  # [2n], the path so far
    real_state: Array  # [3, 2n + 1], each depth's target, unrounded level and cost
    untried: Array  # [2, 2n], the next level below and above each depth's centre
    found: Array  # [2n], the levels of the best leaf


@inner
def _abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inner
def clipped(value: float, low: float, high: float) -> float:
    value = value if value > low else low  # NaN becomes `low`, so it can never index
    return value if value < high else high


@inner
def _slice(value: float, top: float, size: int, step: float) -> int:
    return int(clipped((top - value) * (1 / step) + 0.5, 0.0, size - 1.0))


@inner
def _relax(
    r: Array, inverse: Array, z: Array, n: int, grid: Grid, sweeps: int, slack: float, box: Array
) -> tuple[bool, int]:
    """Relax the first `n` layers to the box. Returns whether they cost at least `slack`, and flops.

    `z[n]` is their target. `box[0]` receives the point and `box[1]` its residual. Only the dual
    bound of `detection.box` ever prunes, so stopping early is safe.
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
            new = complex(clipped(free.real, low_re, high_re), clipped(free.imag, low_im, high_im))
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
def search(
    tree: Tree, grid: Grid, sweeps: int, left_over: float, radius: float
) -> tuple[float, int, int]:
    """Look for a leaf inside `radius`, depth first. Returns the new radius, nodes and flops.

    `left_over` is the part of the metric that no symbol can change.
    """
    r, inverse, z, box, level, real_state, untried, found = tree
    (size_re, size_im), (top_re, top_im), step = grid
    target, centre, cost = real_state[0], real_state[1], real_state[2]
    below, above = untried[0], untried[1]
    n, nodes, flops = len(r), 0, 0
    if sweeps >= 0:
        hopeless, flops = _relax(r, inverse, z, n, grid, sweeps, radius - left_over, box)
        if hopeless:
            return radius, nodes, flops
        rounded = left_over + _round_box(r, z, grid, box, level)
        flops += 4 * n * (n + 1) + 12 * n
        if rounded < radius:
            radius = rounded
            for i in range(2 * n):
                found[i] = level[i]
    one, root = np.uint64(1), np.uint64(2 * n)  # unsigned, so that indexing needs no wrap-around
    depth, entering = root - one, True
    cost[root] = left_over
    while depth < root:
        k = depth >> one
        top, size = (top_im, size_im) if depth & one else (top_re, size_re)
        if entering:
            target[depth] = z[k + one, k].imag if depth & one else z[k + one, k].real
            centre[depth] = clipped(
                (top - target[depth] * inverse[k]) * (1 / step), 0.0, size - 1.0
            )
            below[depth] = int(centre[depth])
            above[depth] = below[depth] + 1
            entering = False
        low, high = below[depth], above[depth]
        take_low = (high >= size) | ((low >= 0) & (2 * centre[depth] <= low + high))
        index = low if take_low else high
        below[depth], above[depth] = low - take_low, high + 1 - take_low
        error = target[depth] - r[k, k].real * (top - step * index)
        total = cost[depth + one] + error * error
        nodes += 1
        flops += 8
        if not (total < radius and index >= 0):  # later levels at this depth only cost more
            depth += one
            continue
        level[depth], cost[depth] = index, total
        if not depth & one:
            symbol = complex(top_re - step * index, top_im - step * level[depth + one])
            for i in range(k):
                z[k, i] = z[k + one, i] - r[i, k] * symbol
            flops += 8 * np.int64(k)  # type: ignore[assignment]
            if k == one:
                level[0] = _slice(z[1, 0].real * inverse[0], top_re, size_re, step)
                level[1] = _slice(z[1, 0].imag * inverse[0], top_im, size_im, step)
                symbol = complex(top_re - step * level[0], top_im - step * level[1])
                total += _abs2(z[1, 0] - _times(symbol, r[0, 0].real))
                nodes += 1
                flops += 18
                if total < radius:
                    radius = total
                    for i in range(2 * n):
                        found[i] = level[i]
                continue
            if sweeps >= 0:
                hopeless, spent = _relax(
                    r, inverse, z, np.int64(k), grid, sweeps, radius - total, box
                )
                flops += spent
                if hopeless:
                    continue
        depth -= one
        entering = True
    return radius, nodes, flops
