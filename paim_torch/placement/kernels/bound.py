"""The level at which the union bound meets a target, with its gradient in closed form.

A level is `rho / (4 N0)`. The logarithm of the bound is convex in it, so Newton's method needs no
bracket. The root's gradient follows by implicit differentiation. Tested against
`objective.NeededPower` with `backend="torch"`.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.support.compiled import EXP_SERIES, allocating_kernel, inner, series

Array = np.ndarray

# Craig's integral by the midpoint rule. The integrand is periodic, so a few nodes are enough.
_NODES = 8
_RATES = tuple(math.sin((k + 0.5) * math.pi / (2 * _NODES)) ** -2 for k in range(_NODES))
# With fading the bound falls as a power of the level, and the first upward steps assume that.
_BOLD_STEPS = 3
_HORIZON = 16.0  # a pair whose error rate is this many nepers under the target is skipped


class Terms(NamedTuple):
    """The union bound's merged pairs, and the rules of Newton's method."""

    differences: Array  # [positions, 3, terms]: real part, imaginary part and squared size
    weight: Array  # [terms]
    target: float
    steps: int
    tolerance: float  # a relative step this small is the last


class Scratch(NamedTuple):
    """What one state makes of each term at each antenna."""

    received: Array  # [2, n_r, terms]: the real and imaginary parts of the mean of `H D`
    moments: Array  # [2, n_r, terms]: its squared size, and its variance
    gradients: Array  # [2, n_r, terms]: the slope of the bound in each of those two
    shares: Array  # [n_r, terms]: at one node, `rate / (1 + rate * variance)`
    node: Array  # [2, terms]: that node's part of the bound, and its exponent


@allocating_kernel
def make_scratch(n_r: int, terms: int) -> Scratch:
    received, moments, gradients = np.zeros((3, 2, n_r, terms))
    return Scratch(received, moments, gradients, np.zeros((n_r, terms)), np.zeros((2, terms)))


@inner
def _project(terms: Terms, mean: Array, variance: Array, scratch: Scratch) -> bool:
    """Fill `received` and `moments` for one state, and return whether it has scatter."""
    d, received, moments, scattered = terms.differences, scratch.received, scratch.moments, False
    for r in range(mean.shape[0]):
        for t in range(d.shape[2]):
            received[0, r, t], received[1, r, t], moments[1, r, t] = 0.0, 0.0, 0.0
        for j in range(mean.shape[1]):
            re, im, spread = mean[r, j].real, mean[r, j].imag, variance[r, j]
            for t in range(d.shape[2]):
                received[0, r, t] += re * d[j, 0, t] - im * d[j, 1, t]
                received[1, r, t] += re * d[j, 1, t] + im * d[j, 0, t]
            for t in range(d.shape[2] if spread else 0):
                moments[1, r, t] += spread * d[j, 2, t]
            scattered |= spread > 0
        for t in range(d.shape[2]):
            moments[0, r, t] = received[0, r, t] ** 2 + received[1, r, t] ** 2
    return scattered


@inner
def _first_level(terms: Terms, moments: Array) -> float:
    """Guess the level as that at which the nearest pair alone would meet the target."""
    least, most = np.inf, 0.0
    for t in range(moments.shape[2]):
        energy = 0.0
        for r in range(moments.shape[1]):
            energy += moments[0, r, t] + moments[1, r, t]
        least, most = min(least, energy), max(most, energy)
    return max(0.5, -math.log(terms.target) - 2.5) / max(least, 1e-12 * most, 1e-300)


@inner
def _clear_errors(terms: Terms, level: float, scratch: Scratch) -> tuple[float, float]:
    """Return the bound without scatter, and its slope in the log level. Fills `gradients`."""
    moments, gradients, n_r = scratch.moments, scratch.gradients, scratch.gradients.shape[1]
    bound, slope, reach = 0.0, 0.0, _HORIZON - math.log(terms.target)
    for t in range(len(terms.weight)):
        snr, derivative = 1e-300, 0.0
        for r in range(n_r):
            snr += level * moments[0, r, t]
        if snr < reach:
            root, half = math.sqrt(snr), terms.weight[t] / 2
            bound += half * math.erfc(root)
            derivative = -half * math.exp(-snr) / (math.sqrt(math.pi) * root)
            slope += derivative * snr
        for r in range(n_r):
            gradients[0, r, t], gradients[1, r, t] = derivative * level, 0.0
    return bound, slope


@inner
def _decay(x: float) -> float:
    """Return `exp(-x)` for `x >= 0`, and negligible past 64. A library call would not vectorise."""
    value = series(-(x if x < 64 else 64.0) / 128, EXP_SERIES)
    for _ in range(7):
        value *= value
    return value


@inner
def _scattered_errors(terms: Terms, level: float, scratch: Scratch) -> tuple[float, float]:
    """Return the bound with scatter and its slope, from each distance's generating function."""
    _, moments, gradients, shares, node = scratch
    (n_r, count), bound, slope = shares.shape, 0.0, 0.0
    for r in range(n_r):
        for t in range(count):
            gradients[0, r, t], gradients[1, r, t] = 0.0, 0.0
    for k in range(_NODES):
        rate = level * _RATES[k]
        for t in range(count):
            node[0, t], node[1, t] = terms.weight[t] / (2 * _NODES), 0.0
        for r in range(n_r):
            for t in range(count):
                shrink = 1 / (1 + rate * moments[1, r, t])
                shares[r, t] = rate * shrink
                node[0, t] *= shrink
                node[1, t] += rate * shrink * moments[0, r, t]
        for t in range(count):
            node[0, t] *= _decay(node[1, t])
            bound += node[0, t]
        for r in range(n_r):
            for t in range(count):
                derivative = node[0, t] * shares[r, t]
                gradients[0, r, t] -= derivative
                gradients[1, r, t] += derivative * (shares[r, t] * moments[0, r, t] - 1)
    for r in range(n_r):
        for t in range(count):
            slope += gradients[0, r, t] * moments[0, r, t] + gradients[1, r, t] * moments[1, r, t]
    return bound, slope


@inner
def _errors(terms: Terms, level: float, scattered: bool, scratch: Scratch) -> tuple[float, float]:
    if scattered:
        return _scattered_errors(terms, level, scratch)
    return _clear_errors(terms, level, scratch)


@inner
def _pull_back(
    terms: Terms, scratch: Scratch, scale: float, d_mean: Array, d_variance: Array
) -> None:
    """Turn `gradients` into the slopes in the entries' means and variances, times `scale`."""
    d, received, gradients = terms.differences, scratch.received, scratch.gradients
    for r in range(d_mean.shape[0]):
        for j in range(d_mean.shape[1]):
            re, im, spread = 0.0, 0.0, 0.0
            for t in range(d.shape[2]):
                z_re, z_im = received[0, r, t], received[1, r, t]
                re += gradients[0, r, t] * (z_re * d[j, 0, t] + z_im * d[j, 1, t])
                im += gradients[0, r, t] * (z_im * d[j, 0, t] - z_re * d[j, 1, t])
                spread += gradients[1, r, t] * d[j, 2, t]
            d_mean[r, j], d_variance[r, j] = complex(2 * scale * re, 2 * scale * im), scale * spread


@inner
def log_level(
    terms: Terms,
    mean: Array,
    variance: Array,
    weight: Array,
    scratch: Scratch,
    d_mean: Array,
    d_variance: Array,
) -> float:
    """Return the log of the level at which the bound meets the target.

    The bound is summed over states `[S, n_r, positions]` with `weight` `[S]`.

    Fills the gradients, if they have rows. The result is infinite where the bound levels off above
    the target, and the gradients are then left alone.
    """
    several, scattered = len(weight) > 1, _project(terms, mean[0], variance[0], scratch)
    level = _first_level(terms, scratch.moments)
    for turn in range(terms.steps):
        bound, slope = 0.0, 0.0
        for s in range(len(weight)):
            if several:
                scattered = _project(terms, mean[s], variance[s], scratch)
            own, own_slope = _errors(terms, level, scattered, scratch)
            bound, slope = bound + weight[s] * own, slope + weight[s] * own_slope
        step = math.log(terms.target / bound) * bound / slope if bound > 0 else -1.0
        if not (slope < -1e-9 * bound or bound < terms.target):
            return np.inf
        if abs(step) < terms.tolerance:
            for s in range(len(d_mean)):
                if several:
                    _errors(terms, level, _project(terms, mean[s], variance[s], scratch), scratch)
                _pull_back(terms, scratch, -weight[s] / slope, d_mean[s], d_variance[s])
            return math.log(level) + math.log1p(step)
        if (several or scattered) and turn < _BOLD_STEPS and step > 0:
            level *= math.exp(min(step, 4.0))
        else:
            level *= 1 + step if step > -0.9 else 0.1
    return np.inf


@allocating_kernel
def log_levels(
    terms: Terms,
    mean: Array,
    variance: Array,
    weight: Array,
    out: Array,
    d_mean: Array,
    d_variance: Array,
) -> None:
    """Work out `log_level` for each row of `mean` `[B, S, n_r, positions]`."""
    scratch = make_scratch(mean.shape[2], len(terms.weight))
    for b in range(len(out)):
        out[b] = log_level(
            terms, mean[b], variance[b], weight[b], scratch, d_mean[b], d_variance[b]
        )
