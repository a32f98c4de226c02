"""The iterations of expectation propagation for words of several positions, compiled.

Each SIMD lane holds one trial, and no lane's result depends on the others. A Gaussian is an array
whose first `d` rows are its precision, and whose last row is its shift. It is tested against the
torch version in `detection/sites.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.detection.kernels.matrices import positive_part, quadratic_forms, set_identity
from paim_torch.detection.kernels.simd import LANES, filled, get, if_greater, put
from paim_torch.detection.sites import HORIZON, LEAST_PRECISION, LEAST_VARIANCE
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray


class Scratch(NamedTuple):
    """Each array has a last axis of lanes. `m` counts the real rows of the channel."""

    channel: Array  # [n_wg, m, d]
    target: Array  # [m]
    sites: Array  # [n_wg, d + 1, d]
    cavities: Array  # [n_wg, d + 1, d + 1]
    shares: Array  # [n_wg, m + 1, m + 1]: the covariance, then the mean, that a site adds to `y`
    bases: Array  # [n_wg, d, d]: the last eigenvectors, from which the next are soon found
    square: Array  # these three are [n, n], for `n` the larger of `m + 1` and `d + 1`
    rows: Array
    result: Array
    weights: Array  # [words]
    mean: Array  # [d]


def scratch_for(matrix_shape: tuple[int, ...], words: int) -> Scratch:
    _, m, n_wg, d = matrix_shape
    n = max(m, d) + 1
    shapes = [(n_wg, m, d), (m,), (n_wg, d + 1, d), (n_wg, d + 1, d + 1), (n_wg, m + 1, m + 1)]
    shapes += [(n_wg, d, d), (n, n), (n, n), (n, n), (words,), (d,)]
    return Scratch(*(np.zeros((*shape, LANES)) for shape in shapes))


@inner
def _find_shares(s: Scratch) -> None:
    """Find the covariance and the mean that each waveguide adds to `y`, under its site."""
    n_wg, m, d, _ = s.channel.shape
    for k in range(n_wg):
        for j in range(d):
            for i in range(j, d):
                put(s.square[i, j], get(s.sites[k, i, j]))
            for i in range(m):
                put(s.rows[i, j], get(s.channel[k, i, j]))
            put(s.rows[m, j], get(s.sites[k, d, j]))
        quadratic_forms(s.square, d, s.rows, m + 1, 0.0, s.shares[k])


@inner
def _find_cavity(s: Scratch, k: int) -> None:
    """Whiten by the noise and the other waveguides. Nothing is subtracted, so nothing cancels."""
    n_wg, m, d, _ = s.channel.shape
    for j in range(m):
        for i in range(j, m + 1):
            total = filled(i == j)
            for other in range(n_wg):
                if other != k:
                    total += get(s.shares[other, i, j])
            put(s.square[i, j], total)
        for i in range(d):
            put(s.rows[i, j], get(s.channel[k, j, i]))
        put(s.rows[d, j], get(s.target[j]) - get(s.square[m, j]))
    quadratic_forms(s.square, m, s.rows, d + 1, 1.0, s.cavities[k])


@inner
def _find_belief(s: Scratch, cavity: Array, places: Array, values: Array) -> None:
    """Fill `s.weights` with each word's probability under one cavity."""
    d, best = len(s.mean), filled(-np.inf)
    for w in range(len(places)):
        score = filled(0.0)
        for a in range(places.shape[1]):
            coefficient = get(cavity[d, places[w, a]])
            for b in range(places.shape[1]):
                coefficient -= get(cavity[places[w, a], places[w, b]]) * (values[w, b] / 2)
            score += coefficient * values[w, a]
        put(s.weights[w], score)
        best = if_greater(score, best, score, best)
    total = filled(0.0)
    for w in range(len(places)):
        weight = s.weights[w]
        put(weight, best - get(weight))
        for lane in range(LANES):
            weight[lane] = math.exp(-weight[lane]) if weight[lane] < HORIZON else 0.0
        total += get(weight)
    for w in range(len(places)):
        put(s.weights[w], get(s.weights[w]) / total)


@inner
def _find_moments(s: Scratch, places: Array, values: Array) -> None:
    """Fill `s.mean` and `s.square` with the mean and the covariance of the belief."""
    d, mean, second = len(s.mean), s.mean, s.square
    set_identity(second, d, LEAST_VARIANCE)
    for i in range(d):
        put(mean[i], filled(0.0))
    for w in range(len(places)):
        for a in range(places.shape[1]):
            i, term = places[w, a], get(s.weights[w]) * values[w, a]
            put(mean[i], get(mean[i]) + term)
            for b in range(places.shape[1]):
                j = places[w, b]
                put(second[i, j], get(second[i, j]) + term * values[w, b])
    for i in range(d):
        for j in range(i + 1):
            put(second[i, j], get(second[i, j]) - get(mean[i]) * get(mean[j]))


@inner
def _move_site(s: Scratch, k: int, step: float) -> None:
    """Move site `k` towards the one that gives the moments in `s.mean` and `s.square`."""
    d, precision, site, cavity = len(s.mean), s.result, s.sites[k], s.cavities[k]
    set_identity(s.rows, d, 1.0)
    quadratic_forms(s.square, d, s.rows, d, 0.0, precision)
    for i in range(d):
        for j in range(d):
            put(s.square[i, j], get(precision[i, j]) - get(cavity[i, j]))
    positive_part(s.square, d, LEAST_PRECISION, s.bases[k], precision)
    for i in range(d):
        shift = 0.0 - get(cavity[d, i])
        for j in range(d):
            shift += (get(precision[i, j]) + get(cavity[i, j])) * get(s.mean[j])
            put(site[i, j], get(site[i, j]) * (1 - step) + get(precision[i, j]) * step)
        put(site[d, i], get(site[d, i]) * (1 - step) + shift * step)


@inner
def _load(s: Scratch, lane: int, matrix: Array, target: Array, first: Array) -> None:
    n_wg, m, d, _ = s.channel.shape
    for i in range(m):
        s.target[i, lane] = target[i]
    for k in range(n_wg):
        for j in range(d):
            for i in range(m):
                s.channel[k, i, j, lane] = matrix[i, k, j]
            for i in range(d + 1):
                s.sites[k, i, j, lane] = first[i, j]


@kernel
def propagate(
    matrix: Array,
    target: Array,
    first: Array,
    places: Array,
    values: Array,
    iterations: int,
    step: float,
    s: Scratch,
    out: Array,
) -> None:
    """Fill `out` `[B, n_wg, d + 1, d]` with the last cavities.

    `matrix` is `[B, m, n_wg, d]` and `target` `[B, m]`, in noise of unit variance. `first` is the
    site that each waveguide starts from. `places` and `values` are the words' nonzero entries.
    """
    batch, _, n_wg, d = matrix.shape
    for start in range(0, batch, LANES):
        for lane in range(LANES):
            trial = min(start + lane, batch - 1)  # spare lanes repeat the last trial
            _load(s, lane, matrix[trial], target[trial], first)
        for k in range(n_wg):
            set_identity(s.bases[k], d, 1.0)
        for iteration in range(iterations):
            for k in range(n_wg if iteration else 0):
                _find_belief(s, s.cavities[k], places, values)
                _find_moments(s, places, values)
                _move_site(s, k, step)
            _find_shares(s)
            for k in range(n_wg):
                _find_cavity(s, k)
        for lane in range(min(LANES, batch - start)):
            for k in range(n_wg):
                for i in range(d + 1):
                    for j in range(d):
                        out[start + lane, k, i, j] = s.cavities[k, i, j, lane]
