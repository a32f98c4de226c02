"""The iterations of expectation propagation for one position on each waveguide, compiled.

Each stream is then a real pair, and all but one inverse have closed forms. A symmetric 2 by 2
matrix is the tuple `(xx, xy, yy)`. It is tested against the torch version in `detection/sites.py`.
"""

import math

import numpy as np

from paim_torch.detection.sites import HORIZON, LEAST_PRECISION, LEAST_VARIANCE
from paim_torch.support.compiled import allocating_kernel, inner

Array = np.ndarray
Pair = tuple[float, float]
Symmetric = tuple[float, float, float]


@inner
def _inverse(m: Symmetric) -> Symmetric:
    scale = 1 / (m[0] * m[2] - m[1] * m[1])
    return m[2] * scale, -m[1] * scale, m[0] * scale


@inner
def _times(m: Symmetric, v: Pair) -> Pair:
    return m[0] * v[0] + m[1] * v[1], m[1] * v[0] + m[2] * v[1]


@inner
def _positive_part(m: Symmetric) -> Symmetric:
    """Raise both eigenvalues to `LEAST_PRECISION`."""
    middle, half = (m[0] + m[2]) / 2, (m[0] - m[2]) / 2
    radius = math.sqrt(half * half + m[1] * m[1])
    if middle - radius >= LEAST_PRECISION:
        return m
    if middle + radius <= LEAST_PRECISION:
        return LEAST_PRECISION, 0.0, LEAST_PRECISION
    slope = (middle + radius - LEAST_PRECISION) / (2 * radius)
    return (
        LEAST_PRECISION + slope * (radius + half),
        slope * m[1],
        LEAST_PRECISION + slope * (radius - half),
    )


@inner
def _invert(matrix: Array, rows: Array) -> None:
    """Invert in place by Gauss and Jordan, a stream's two rows at a time. `rows` is scratch.

    A positive definite matrix needs no pivoting.
    """
    n, first, second = len(matrix), rows[0], rows[1]
    for k in range(0, n, 2):
        pivot = _inverse((matrix[k, k], matrix[k, k + 1], matrix[k + 1, k + 1]))
        matrix[k, k], matrix[k, k + 1], matrix[k + 1, k], matrix[k + 1, k + 1] = 1.0, 0.0, 0.0, 1.0
        for j in range(n):
            first[j], second[j] = _times(pivot, (matrix[k, j], matrix[k + 1, j]))
        for i in range(0, n, 2):
            upper, lower = matrix[i], matrix[i + 1]
            a, b, c, d = upper[k], upper[k + 1], lower[k], lower[k + 1]
            upper[k] = upper[k + 1] = lower[k] = lower[k + 1] = 0.0
            for j in range(n):
                x, y = first[j], second[j]
                upper[j] -= a * x + b * y
                lower[j] -= c * x + d * y
        for j in range(n):
            matrix[k, j], matrix[k + 1, j] = first[j], second[j]


@inner
def _cavities(joint: Array, linear: Array, sites: Array, cavities: Array, rows: Array) -> None:
    """Fill `cavities` from the Gram matrix in `joint` and the matched filter in `linear`."""
    for k in range(len(sites)):
        x, y = 2 * k, 2 * k + 1
        joint[x, x] += sites[k, 0]
        joint[x, y] += sites[k, 1]
        joint[y, x] += sites[k, 1]
        joint[y, y] += sites[k, 2]
        linear[x] += sites[k, 3]
        linear[y] += sites[k, 4]
    _invert(joint, rows)
    for k in range(len(sites)):
        x, y, mean_x, mean_y = 2 * k, 2 * k + 1, 0.0, 0.0
        for j in range(len(linear)):
            mean_x += joint[x, j] * linear[j]
            mean_y += joint[y, j] * linear[j]
        precision = _inverse((joint[x, x], joint[x, y], joint[y, y]))
        marginal = (*precision, *_times(precision, (mean_x, mean_y)))
        for i in range(5):
            cavities[k, i] = marginal[i] - sites[k, i]


@inner
def _moments(cavity: Array, words: Array, scores: Array) -> tuple[Pair, Symmetric]:
    """Return the mean and the covariance of `words` `[2, words]` under one stream's cavity."""
    best = -np.inf
    for w in range(len(scores)):
        x, y = words[0, w], words[1, w]
        scores[w] = x * (cavity[3] - cavity[0] * x / 2 - cavity[1] * y) + y * (
            cavity[4] - cavity[2] * y / 2
        )
        best = max(best, scores[w])
    total = sum_x = sum_y = xx = xy = yy = 0.0
    for w in range(len(scores)):
        if scores[w] > best - HORIZON:
            weight, x, y = math.exp(scores[w] - best), words[0, w], words[1, w]
            total, sum_x, sum_y = total + weight, sum_x + weight * x, sum_y + weight * y
            xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    x, y = sum_x / total, sum_y / total
    return (x, y), (
        xx / total - x * x + LEAST_VARIANCE,
        xy / total - x * y,
        yy / total - y * y + LEAST_VARIANCE,
    )


@inner
def _move_site(site: Array, cavity: Array, words: Array, scores: Array, step: float) -> None:
    mean, covariance = _moments(cavity, words, scores)
    xx, xy, yy = _inverse(covariance)
    precision = _positive_part((xx - cavity[0], xy - cavity[1], yy - cavity[2]))
    both = precision[0] + cavity[0], precision[1] + cavity[1], precision[2] + cavity[2]
    shift_x, shift_y = _times(both, mean)
    wanted = (*precision, shift_x - cavity[3], shift_y - cavity[4])
    for i in range(5):
        site[i] += step * (wanted[i] - site[i])


@allocating_kernel
def propagate(
    gram: Array,
    matched: Array,
    first: Array,
    words: Array,
    iterations: int,
    step: float,
    out: Array,
) -> None:
    """Fill `out` `[B, streams, 5]` with the last cavities, each a precision and then a shift.

    `gram` is `[B, n, n]` and `matched` `[B, n]`, for `n` twice the streams. `first` `[5]` is the
    site that each stream starts from.
    """
    n = gram.shape[1]
    joint, sites = np.empty((n, n)), np.empty((n // 2, 5))
    linear, rows, scores = np.empty(n), np.empty((2, n)), np.empty(words.shape[1])
    for b in range(len(out)):
        for k in range(len(sites)):
            for i in range(5):
                sites[k, i] = first[i]
        for iteration in range(iterations):
            for k in range(len(sites) if iteration else 0):
                _move_site(sites[k], out[b, k], words, scores, step)
            for i in range(n):
                linear[i] = matched[b, i]
                for j in range(n):
                    joint[i, j] = gram[b, i, j]
            _cavities(joint, linear, sites, out[b], rows)
