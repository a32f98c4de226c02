"""One step of BFGS with a backtracking line search, for many descents that share nothing.

The caller evaluates each trial, so any objective can drive it. A point holds `n_t + 1` numbers for
each waveguide and then a phase for each pinch. The squares of those numbers share out the
waveguide's slack: before the first pinch, between neighbours, and after the last. So every point is
a layout that can be built. Tested against a dense grid of layouts.
"""

from typing import NamedTuple

import numpy as np

from paim_torch.support.compiled import allocating_kernel, inner

Array = np.ndarray

_LONGEST_MOVE = (
    0.5  # of any coordinate in one step: a tenth of a turn, or about a waveguide's height
)
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-4
_SETTLED_DB = 3e-4  # a descent ends when a step gains less, and the next is expected to as well


class Track(NamedTuple):
    """The waveguides, as the descent sees them."""

    n_wg: int
    n_t: int
    gap: float  # between neighbours, at least
    slack: float  # what those gaps leave of the length


class Descents(NamedTuple):
    """One row for each descent. A descent is over when its `step` is 0."""

    point: Array  # [K, n], the best so far
    value: Array  # [K], infinite before the first evaluation
    gradient: Array  # [K, n]
    inverse: Array  # [K, n, n], the estimate of the inverse Hessian
    direction: Array  # [K, n]
    step: Array  # [K]: the next trial is `point + step * direction`


@allocating_kernel
def layouts_of(track: Track, points: Array) -> tuple[Array, Array]:
    """Return the positions and the phases of `points` `[K, n]`, each `[K, positions]`."""
    n_wg, n_t, gap, slack = track
    x = np.empty((len(points), n_wg * n_t))
    for k in range(len(points)):
        for w in range(n_wg):
            shares, total, before = points[k, w * (n_t + 1) :], 0.0, 0.0
            for i in range(n_t + 1):
                total += shares[i] ** 2
            for j in range(n_t):
                before += shares[j] ** 2
                x[k, w * n_t + j] = j * gap + slack * before / total
    return x, points[:, n_wg * (n_t + 1) :].copy()


@inner
def _chain(track: Track, point: Array, d_x: Array, d_phase: Array, gradient: Array) -> None:
    """Fill `gradient` at `point`, by the chain rule from that in the positions and phases."""
    n_wg, n_t, _, slack = track
    for w in range(n_wg):
        first, total, before, centre, after = w * (n_t + 1), 0.0, 0.0, 0.0, 0.0
        for i in range(n_t + 1):
            total += point[first + i] ** 2
        for j in range(n_t):
            before += point[first + j] ** 2
            centre += d_x[w * n_t + j] * before / total
        for i in range(n_t, -1, -1):
            after += d_x[w * n_t + i] if i < n_t else 0.0
            gradient[first + i] = 2 * slack * point[first + i] / total * (after - centre)
    for j in range(n_wg * n_t):
        gradient[n_wg * (n_t + 1) + j] = d_phase[j]


@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _update(inverse: Array, move: Array, change: Array, image: Array) -> None:
    """Apply the BFGS update, for a `move` and the `change` of the gradient over it."""
    curvature = _dot(move, change)
    if not curvature > 1e-12:
        return
    for i in range(len(move)):
        image[i] = _dot(inverse[i], change) / curvature
    stretch = (1 + _dot(change, image)) / curvature
    for i in range(len(move)):
        for j in range(len(move)):
            inverse[i, j] += (stretch * move[j] - image[j]) * move[i] - image[i] * move[j]


@allocating_kernel
def advance(
    track: Track, descents: Descents, rows: Array, reached: Array, d_x: Array, d_phase: Array
) -> None:
    """Take or refuse the trial of each of `rows`, which gave `reached`, and choose the next."""
    points, values, gradients, inverses, directions, steps = descents
    move, change, fresh, image = np.empty((4, points.shape[1]))
    for i, k in enumerate(rows):
        point, gradient, direction, step = points[k], gradients[k], directions[k], steps[k]
        promised, gain = -step * _dot(gradient, direction), values[k] - reached[i]
        if not gain >= _SUFFICIENT_DECREASE * promised:
            shrink = promised / (2 * (promised - gain))  # to the minimum of a parabola
            step *= shrink if shrink > 0.1 else 0.1
            steps[k] = step if step > _SHORTEST_STEP and values[k] < np.inf else 0.0
            continue
        for n in range(len(point)):
            move[n] = step * direction[n]
            point[n] += move[n]
        _chain(track, point, d_x[i], d_phase[i], fresh)
        for n in range(len(point)):
            change[n], gradient[n] = fresh[n] - gradient[n], fresh[n]
        _update(inverses[k], move, change, image)
        longest = _LONGEST_MOVE
        for n in range(len(point)):
            direction[n] = -_dot(inverses[k, n], gradient)
            longest = max(longest, abs(direction[n]))
        for n in range(len(point)):
            direction[n] *= _LONGEST_MOVE / longest
        going = gain > _SETTLED_DB or -_dot(gradient, direction) > _SETTLED_DB
        values[k], steps[k] = reached[i], 1.0 if going and longest < np.inf else 0.0
