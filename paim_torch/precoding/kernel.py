"""`descent.py` compiled for the built-in objective, with its gradient in closed form.

For one channel, `a[r, g, t]` is what coordinate `g` of the point adds to `H D_t` at antenna `r`,
over `2 sqrt(N0)`. With `q = |a_t v|**2`, the cost is `log sum_t c_t (e**-q / 12 + e**(-4q/3) / 4)`.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.precoding.descent import Rules
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray

# A pair this much farther than the nearest weighs 1e-13 as much, and is skipped.
_HORIZON = 30.0


class _Terms(NamedTuple):
    a: Array  # [n_r, dimension, 2, terms]
    weight: Array  # [terms]
    log_least_weight: float
    received: Array  # [n_r, 2, terms], at the point last evaluated
    energy: Array  # [terms]
    energy_bits: Array  # the same memory as int64


@inner
def _evaluate(terms: _Terms, point: Array, ceiling: float, gradient: Array) -> float:
    """The cost, and its tangent `gradient`. Returns infinity once sure to top `ceiling`."""
    a, weight, log_least_weight, received, energy, energy_bits = terms
    n_r, dimension, _, count = a.shape
    for t in range(count):
        energy[t] = 0.0
    for r in range(n_r):
        for t in range(count):
            received[r, 0, t], received[r, 1, t] = 0.0, 0.0
        for g in range(dimension):
            re, im = point[g].real, point[g].imag
            for t in range(count):
                a_re, a_im = a[r, g, 0, t], a[r, g, 1, t]
                received[r, 0, t] += a_re * re - a_im * im
                received[r, 1, t] += a_re * im + a_im * re
        for t in range(count):
            energy[t] += received[r, 0, t] ** 2 + received[r, 1, t] ** 2
    least = energy_bits[0]  # non-negative floats order as their bits do, and that vectorises
    for t in range(count):
        least = min(least, energy_bits[t])
    nearest = np.int64(least).view(np.float64)
    if log_least_weight - nearest > ceiling:
        return np.inf
    common, total = math.exp(-nearest / 3), 0.0
    for g in range(dimension):
        gradient[g] = 0j
    for t in range(count):
        if energy[t] < nearest + _HORIZON:
            third = math.exp((nearest - energy[t]) / 3)
            slow = weight[t] * third**3 / 12
            fast = 3 * slow * third * common
            total += slow + fast
            pull = -2 * (slow + fast * (4 / 3))
            for r in range(n_r):
                e = complex(pull * received[r, 0, t], pull * received[r, 1, t])
                for g in range(dimension):
                    gradient[g] += complex(a[r, g, 0, t], -a[r, g, 1, t]) * e
    radial = _inner(point, gradient)
    for g in range(dimension):
        gradient[g] = (gradient[g] - radial * point[g]) * (1 / total)
    return math.log(total) - nearest


@inner
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for g in range(len(a)):
        total += a[g].real * b[g].real + a[g].imag * b[g].imag
    return total


@inner
def _descend(
    terms: _Terms, starts: Array, rules: Rules, point: Array, spare: Array, history: Array
) -> tuple[float, int, int]:
    """Leave the end point in `point`. Returns its cost, the iterations and the reason to stop."""
    gradient, trial, trial_gradient = spare[0], spare[1], spare[2]
    dimension, value = len(point), np.inf
    for k in range(len(starts)):
        reached = _evaluate(terms, starts[k], value, trial_gradient)
        if k == 0 or reached < value:
            value = reached
            for g in range(dimension):
                point[g], gradient[g] = starts[k, g], trial_gradient[g]
        if value <= rules.floor:
            break
    iteration, reason, step = 0, 2 if value <= rules.floor else 0, np.inf
    while True:
        if iteration < len(history):
            history[iteration] = value
        if reason or iteration == rules.max_iterations:
            break
        iteration += 1
        before, slope = value, _inner(gradient, gradient)
        step = min(step, rules.longest_move / math.sqrt(slope))
        for _ in range(rules.halvings if slope > 0 else 0):
            scale = 1 / math.sqrt(1 + step * step * slope)
            for g in range(dimension):
                trial[g] = (point[g] - step * gradient[g]) * scale
            scale = 1 / math.sqrt(_inner(trial, trial))  # rounding must not leave the sphere
            for g in range(dimension):
                trial[g] *= scale
            wanted = value - rules.sufficient_decrease * step * slope
            reached = _evaluate(terms, trial, wanted, trial_gradient)
            if reached <= wanted:
                for g in range(dimension):
                    point[g], gradient[g] = trial[g] - point[g], trial_gradient[g] - gradient[g]
                curvature = _inner(point, gradient)
                value, step = reached, _inner(point, point) / curvature if curvature > 0 else np.inf
                for g in range(dimension):
                    point[g], gradient[g] = trial[g], trial_gradient[g]
                break
            step /= 2
        reason = 2 if value <= rules.floor else int(not before - value > rules.tolerance)
    for later in range(iteration, len(history)):
        history[later] = value
    return value, iteration, reason


@kernel
def descend_channels(
    h: Array,
    differences: Array,
    group: Array,
    weight: Array,
    starts: Array,
    rules: Rules,
    point: Array,
    cost: Array,
    iterations: Array,
    reason: Array,
    history: Array,
) -> None:
    """Fill the fields of a `Descent` for `h` `[B, n_r, positions]`, scaled by `1 / (2 sqrt(N0))`.

    `differences` `[positions, 2, terms]` includes the chart's scale, and `group` is the coordinate
    that drives each position.
    """
    (batch, n_r, positions), count, dimension = h.shape, len(weight), starts.shape[1]
    a, energy = np.empty((n_r, dimension, 2, count)), np.empty(count)
    log_least_weight = math.log(weight.min() / 12)
    terms = _Terms(
        a, weight, log_least_weight, np.empty((n_r, 2, count)), energy, energy.view(np.int64)
    )
    spare = np.empty((3, dimension), np.complex128)
    for b in range(batch):
        a.fill(0.0)
        for r in range(n_r):
            for j in range(positions):
                re, im, g = h[b, r, j].real, h[b, r, j].imag, group[j]
                for t in range(count):
                    d_re, d_im = differences[j, 0, t], differences[j, 1, t]
                    a[r, g, 0, t] += d_re * re - d_im * im
                    a[r, g, 1, t] += d_re * im + d_im * re
        cost[b], iterations[b], reason[b] = _descend(
            terms, starts, rules, point[b], spare, history[b]
        )
