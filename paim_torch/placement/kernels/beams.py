"""The users' SINRs under regularised beams, as one pinch tries many places.

With gains in units of the noise and a loading `a`, let `N = a (g g^H + a I)^-1`. Before they are
scaled, the beams deliver `I - N`, and beam `k` has the energy `(N - N N)[k, k] / a`. One pinch
changes one column of `g`, so by Sherman and Morrison `N` is a fixed matrix less one of rank 1.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.support.compiled import allocating_kernel, inner, series

Array = np.ndarray

_LANES = 64  # places that are worked out side by side, in the innermost loops
# Taylor's series in the square of an angle of at most pi / 2. They are right to 1e-7.
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(6, -1, -1))
_SINC = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1))


class Move(NamedTuple):
    """One pinch of each of `B` draws, and all that stays while it moves."""

    user_x: Array  # [B, K], in metres
    aside_squared: Array  # [B, K]: each user's distance from the waveguide, squared
    others: Array  # complex [B, K]: the waveguide's gains through its other pinches
    fixed: Array  # complex [B, K, K]: `N` without this waveguide
    loading: Array  # [B]
    wavelength_m: Array  # [B]
    n_eff: Array  # [B]
    leak: float  # 1 if users receive each other's streams, and else 0
    noise: float  # the noise over a stream's share of the power


@allocating_kernel
def fill_sinrs(move: Move, x: Array, amplitude: Array, out: Array) -> None:
    """Fill `out` `[K, B, C]`, for the places `x` `[B, C]` and their `amplitude` at one metre."""
    n_users, places = move.user_x.shape[1], x.shape[1]
    column, turned = np.empty((2, n_users, _LANES)), np.empty((2, n_users, _LANES))
    scale, power = np.empty(_LANES), np.empty((n_users, n_users, _LANES))
    own, inverse_energy = np.empty((n_users, _LANES)), np.empty((n_users, _LANES))
    for b in range(len(x)):
        for first in range(0, places, _LANES):
            last = min(places, first + _LANES)
            _fill_column(move, b, x[b, first:last], amplitude[b, first:last], column)
            _turn(move.fixed[b], move.loading[b], column, last - first, turned, scale)
            _fill_powers(move.fixed[b], turned, scale, last - first, power, own)
            _fill_energies(move.loading[b], power, own, last - first, inverse_energy)
            for k in range(n_users):
                _fill_user(move, k, power, own, inverse_energy, scale, out[k, b, first:last])


@inner
def _fill_column(move: Move, b: int, x: Array, amplitude: Array, column: Array) -> None:
    """Find the real and imaginary parts of the waveguide's gain to each user."""
    per_metre, n_eff = 1 / move.wavelength_m[b], move.n_eff[b]
    for k in range(column.shape[1]):
        user_x, aside, others = move.user_x[b, k], move.aside_squared[b, k], move.others[b, k]
        for c in range(len(x)):
            distance = math.sqrt(aside + (x[c] - user_x) ** 2)
            cycles = (distance + n_eff * x[c]) * per_metre
            half = math.pi * (cycles - np.rint(cycles))
            cos, sin = series(half * half, _COS), half * series(half * half, _SINC)
            size = amplitude[c] / distance
            column[0, k, c] = others.real + size * (cos * cos - sin * sin)
            column[1, k, c] = others.imag - size * 2 * sin * cos


@inner
def _turn(
    fixed: Array, loading: float, column: Array, lanes: int, turned: Array, scale: Array
) -> None:
    """Find `u = fixed @ column` and the `scale` for which `N = fixed - scale u u^H`."""
    scale[:] = loading
    turned[:] = 0
    for k in range(len(fixed)):
        for j in range(len(fixed)):
            real, imag = fixed[k, j].real, fixed[k, j].imag
            for c in range(lanes):
                turned[0, k, c] += real * column[0, j, c] - imag * column[1, j, c]
                turned[1, k, c] += real * column[1, j, c] + imag * column[0, j, c]
        for c in range(lanes):
            scale[c] += column[0, k, c] * turned[0, k, c] + column[1, k, c] * turned[1, k, c]
    for c in range(lanes):
        scale[c] = 1 / scale[c]


@inner
def _fill_powers(
    fixed: Array, u: Array, scale: Array, lanes: int, power: Array, diagonal: Array
) -> None:
    """Find the `diagonal` of `N`, and as `power` the squared sizes of its other entries."""
    for k in range(len(fixed)):
        entry = fixed[k, k]
        for c in range(lanes):
            diagonal[k, c] = entry.real - scale[c] * (u[0, k, c] ** 2 + u[1, k, c] ** 2)
            power[k, k, c] = 0
        for j in range(k):
            entry = fixed[k, j]
            for c in range(lanes):
                real = entry.real - scale[c] * (u[0, k, c] * u[0, j, c] + u[1, k, c] * u[1, j, c])
                imag = entry.imag - scale[c] * (u[1, k, c] * u[0, j, c] - u[0, k, c] * u[1, j, c])
                power[k, j, c] = real * real + imag * imag
            for c in range(lanes):
                power[j, k, c] = power[k, j, c]


@inner
def _fill_energies(
    loading: float, power: Array, diagonal: Array, lanes: int, inverse: Array
) -> None:
    """Find the `inverse` of each beam's energy."""
    for k in range(len(power)):
        for c in range(lanes):
            inverse[k, c] = diagonal[k, c] * (1 - diagonal[k, c])
        for j in range(len(power)):
            for c in range(lanes):
                inverse[k, c] -= power[k, j, c]
        for c in range(lanes):
            inverse[k, c] = loading / max(inverse[k, c], 1e-30)


@inner
def _fill_user(
    move: Move, k: int, power: Array, diagonal: Array, inverse: Array, total: Array, out: Array
) -> None:
    """Find user `k`'s SINRs. `total` is scratch."""
    total[:] = 0
    for j in range(len(power)):
        for c in range(len(out)):
            total[c] += power[k, j, c] * inverse[j, c]
    for c in range(len(out)):
        out[c] = (1 - diagonal[k, c]) ** 2 * inverse[k, c] / (move.leak * total[c] + move.noise)
