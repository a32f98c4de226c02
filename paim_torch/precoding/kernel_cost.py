"""The built-in objective for one channel, compiled, with its gradient in closed form.

`a[r, g, t]` is what coordinate `g` of the point adds to `H D_t` at antenna `r`, over `2 sqrt(N0)`.
With `q = |a_t v|**2`, the cost is `log sum_t c_t (e**-q / 12 + e**(-4q/3) / 4)`.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.support.compiled import EXP_SERIES, inner, series

Array = np.ndarray

# A pair this much farther than the nearest weighs 1e-13 as much, and is skipped.
_HORIZON = 30.0


class Terms(NamedTuple):
    """One channel's terms, and what `evaluate` leaves behind for `tangent_gradient`."""

    a: Array  # [n_r, dimension, 2, terms]
    weight: Array  # [terms]
    log_least_weight: float
    received: Array  # [n_r, 2, terms]
    energy: Array  # [terms]
    energy_bits: Array  # the same memory as int64
    near: Array  # [terms + 1]: the terms within the horizon
    pull: Array  # [terms], for each of those: the slope of the unnormalised cost in its energy
    summary: Array  # their count, and the unnormalised cost


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for g in range(len(a)):
        total += a[g].real * b[g].real + a[g].imag * b[g].imag
    return total


@inner
def _exp(x: float) -> float:
    """For `x` from -10 to 0. A library call would not vectorise."""
    value = series(x / 32, EXP_SERIES)
    for _ in range(5):
        value *= value
    return value


@inner
def _energies(terms: Terms, point: Array) -> float:
    """Fill `received` and `energy`, and return the least energy."""
    a, received, energy, energy_bits = terms.a, terms.received, terms.energy, terms.energy_bits
    n_r, dimension, _, count = a.shape
    for r in range(n_r):
        re, im = point[0].real, point[0].imag
        for t in range(count):
            a_re, a_im = a[r, 0, 0, t], a[r, 0, 1, t]
            received[r, 0, t], received[r, 1, t] = a_re * re - a_im * im, a_re * im + a_im * re
        for g in range(1, dimension):
            re, im = point[g].real, point[g].imag
            for t in range(count):
                a_re, a_im = a[r, g, 0, t], a[r, g, 1, t]
                received[r, 0, t] += a_re * re - a_im * im
                received[r, 1, t] += a_re * im + a_im * re
        for t in range(count):
            energy[t] = received[r, 0, t] ** 2 + received[r, 1, t] ** 2 + (energy[t] if r else 0.0)
    least = energy_bits[0]  # non-negative floats order as their bits do, and that vectorises
    for t in range(count):
        least = min(least, energy_bits[t])
    return np.int64(least).view(np.float64)


@inner
def evaluate(terms: Terms, point: Array, ceiling: float) -> float:
    """The cost at `point`, or infinity as soon as it is sure to top `ceiling`."""
    nearest = _energies(terms, point)
    if terms.log_least_weight - nearest > ceiling:
        return np.inf
    weight, energy, near, pull = terms.weight, terms.energy, terms.near, terms.pull
    count, reach = np.uint64(0), nearest + _HORIZON
    for start in range(0, len(energy), 64):
        block, found = energy[start : start + 64], 0
        for t in range(len(block)):
            found += block[t] <= reach
        for t in range(len(block) if found else 0):
            near[count] = start + t
            count += np.uint64(block[t] <= reach)
    for i in range(count):  # the near terms move to the front, where their energies are spent
        energy[i], pull[i] = energy[near[i]], weight[near[i]]
    common, total = 3 * math.exp(-nearest / 3), 0.0
    for i in range(count):
        third = _exp((nearest - energy[i]) * (1 / 3))
        slow = pull[i] * third * third * third * (1 / 12)
        fast = slow * third * common
        total += slow + fast
        pull[i] = -(slow + fast * (4 / 3))
    terms.summary[0], terms.summary[1] = count, total
    return math.log(total) - nearest


@inner
def tangent_gradient(terms: Terms, point: Array, gradient: Array) -> None:
    """The gradient on the sphere at `point`, which must be the last one evaluated."""
    a, received, near, pull = terms.a, terms.received, terms.near, terms.pull
    count, scale = int(terms.summary[0]), 2 / terms.summary[1]
    for g in range(len(point)):
        re, im = 0.0, 0.0
        for r in range(len(a)):
            for i in range(count):
                t = near[i]
                e_re, e_im = pull[i] * received[r, 0, t], pull[i] * received[r, 1, t]
                re += a[r, g, 0, t] * e_re + a[r, g, 1, t] * e_im
                im += a[r, g, 0, t] * e_im - a[r, g, 1, t] * e_re
        gradient[g] = complex(re * scale, im * scale)
    radial = dot(point, gradient)
    for g in range(len(point)):
        gradient[g] -= radial * point[g]
