"""The built-in objective for one channel, compiled, with its gradient in closed form.

With `q = |H D_t v|**2 / (4 N0)`, the cost is `log sum_t c_t (e**-q / 12 + e**(-4q/3) / 4)`. Of its
thousands of terms only a few tens are near enough to count. So a quick pass in single precision
finds those, with a margin for its rounding, and they alone are worked out in double precision. It
is tested against `LogUnionBound` and autograd.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.support.compiled import EXP_SERIES, inlined, inner, series

Array = np.ndarray
Single = np.float32
_RE, _IM = range(2)
# The entries of `Terms.summary`.
_NEAR_COUNT, _TOTAL, _SCALE = range(3)

# A pair this much farther than the nearest weighs 1e-13 as much, and is skipped.
_HORIZON = 30.0
# Terms are taken this many at a time, so that their sums stay in the first-level cache.
_BLOCK = 512
_ROUNDING = 2.0**-22  # four times that of one operation in single precision
_RUN = 64  # terms that are looked through together for a near one


class Terms(NamedTuple):
    """One channel's terms, and what `evaluate` leaves behind for `tangent_gradient`.

    Coordinate `g` of the point scales the part `pieces[:, piece[g, t]]` of term `t`'s difference.
    Few of those parts differ, so each meets the channel only once.
    """

    pieces: Array  # complex [positions, pieces]
    piece: Array  # [dimension, terms]
    weight: Array  # [terms]
    log_least_weight: float
    seen: Array  # complex [n_r, pieces]: each piece through the channel
    small: Array  # float32 [2, pieces]: one antenna's, over `scale`
    rough: Array  # float32 [n_r, dimension, 2, terms]: those, laid out by term
    sums: Array  # float32 [2, _BLOCK]: what one antenna receives of each term in a block
    rough_energy: Array  # float32 [terms]: each term's `q`, over the square of the scale
    rough_bits: Array  # the same memory as int32
    near: Array  # [terms + 1]: the terms within the horizon
    received: Array  # complex [n_r, terms], for each of those
    energy: Array  # [terms], likewise
    d_energy: Array  # [terms], likewise: the slope of the unnormalised cost in its energy
    summary: Array  # the count of near terms, the unnormalised cost, and the scale of `rough`


def terms_for(n_r: int, pieces: Array, piece: Array, weight: Array) -> Terms:
    """Allocate the arrays for one channel at a time."""
    dimension, count = piece.shape
    rough_energy = np.empty(count, Single)
    return Terms(
        pieces,
        piece,
        weight,
        log_least_weight=math.log(weight.min() / 12),
        seen=np.empty((n_r, pieces.shape[1]), complex),
        small=np.empty((2, pieces.shape[1]), Single),
        rough=np.empty((n_r, dimension, 2, count), Single),
        sums=np.empty((2, _BLOCK), Single),
        rough_energy=rough_energy,
        rough_bits=rough_energy.view(np.int32),
        near=np.empty(count + 1, np.uint32),
        received=np.empty((n_r, count), complex),
        energy=np.empty(count),
        d_energy=np.empty(count),
        summary=np.empty(3),
    )


@inner
def dot(a: Array, b: Array) -> float:
    """Return the real part of the inner product, which is the sphere's metric."""
    total = 0.0
    for g in range(len(a)):
        total += a[g].real * b[g].real + a[g].imag * b[g].imag
    return total


@inner
def load_channel(terms: Terms, h: Array) -> None:
    """Fill `seen` for `h` `[n_r, positions]`, and `rough` scaled so that no entry is above 1."""
    pieces, seen, small, piece, scale = terms.pieces, terms.seen, terms.small, terms.piece, 1e-150
    for r in range(len(seen)):
        for j in range(len(pieces)):
            gain, own = h[r, j], pieces[j]
            for p in range(len(own)):
                seen[r, p] = own[p] * gain + (seen[r, p] if j else 0j)
        for value in seen[r]:
            scale = max(scale, abs(value.real) + abs(value.imag))
    terms.summary[_SCALE], inverse = scale, 1 / scale
    for r in range(len(seen)):
        for p in range(seen.shape[1]):
            small[_RE, p], small[_IM, p] = seen[r, p].real * inverse, seen[r, p].imag * inverse
        for g in range(len(piece)):
            for part in range(2):
                out = terms.rough[r, g, part]
                for t in range(len(out)):
                    out[t] = small[part, piece[g, t]]


@inner
def _rough_energies(terms: Terms, point: Array, start: int) -> float:
    """Fill `rough_energy` for the block from term `start` on, and return its least value."""
    a, sum_re, sum_im = terms.rough, terms.sums[_RE], terms.sums[_IM]
    energy = terms.rough_energy[start : start + _BLOCK]
    bits = terms.rough_bits[start : start + _BLOCK]
    for r in range(len(a)):
        for g in range(len(point)):
            re, im = Single(point[g].real), Single(point[g].imag)
            a_re, a_im = a[r, g, _RE, start:], a[r, g, _IM, start:]
            for t in range(len(energy)):
                sum_re[t] = a_re[t] * re - a_im[t] * im + (sum_re[t] if g else Single(0))
                sum_im[t] = a_re[t] * im + a_im[t] * re + (sum_im[t] if g else Single(0))
        for t in range(len(energy)):
            energy[t] = (
                sum_re[t] * sum_re[t] + sum_im[t] * sum_im[t] + (energy[t] if r else Single(0))
            )
    least = bits[0]  # non-negative floats order as their bits do, and that vectorises
    for t in range(len(bits)):
        least = min(least, bits[t])
    return float(np.int32(least).view(Single))


@inlined
def _find_near(terms: Terms, point: Array, ceiling: float) -> int:
    """List all terms within the horizon, or none if the cost is sure to top `ceiling`."""
    (n_r, dimension, _, total), scale = terms.rough.shape, terms.summary[_SCALE]
    # The most by which rounding can move the root of a rough energy.
    slack = _ROUNDING * (dimension + n_r + 4) * math.sqrt(dimension * n_r)
    nearest = np.inf  # no less than the least true energy
    for start in range(0, total, _BLOCK):
        least = (scale * (math.sqrt(_rough_energies(terms, point, start)) + slack)) ** 2
        nearest = min(nearest, least)
        if terms.log_least_weight - nearest > ceiling:
            return 0
    reach, count = Single((math.sqrt(nearest + _HORIZON) / scale + slack) ** 2), 0
    for start in range(0, total, _RUN):
        run, found = terms.rough_energy[start : start + _RUN], False
        for t in range(len(run)):
            found |= run[t] <= reach
        if not found:
            continue
        # Every term is written, but only a near one moves the count on, which needs no branch.
        for t in range(len(run)):
            terms.near[np.uint64(count)] = start + t
            count += run[t] <= reach
    return count


@inner
def _exp(x: float) -> float:
    """Return `exp(x)` for `x` from -10 to 0, as `exp(x / 32)**32`. This form vectorises."""
    value = series(x / 32, EXP_SERIES)
    for _ in range(5):
        value *= value
    return value


@inner
def evaluate(terms: Terms, point: Array, ceiling: float) -> float:
    """Return the cost at `point`, or infinity as soon as it is sure to top `ceiling`."""
    count = _find_near(terms, point, ceiling)
    if count == 0:
        return np.inf
    seen, piece, near, energy, d_energy = (
        terms.seen,
        terms.piece,
        terms.near,
        terms.energy,
        terms.d_energy,
    )
    for r in range(len(seen)):
        received = terms.received[r]
        for g in range(len(point)):
            for i in range(count):
                received[i] = seen[r, piece[g, near[i]]] * point[g] + (received[i] if g else 0j)
        for i in range(count):
            energy[i] = received[i].real ** 2 + received[i].imag ** 2 + (energy[i] if r else 0.0)
    nearest = np.inf
    for i in range(count):
        nearest, d_energy[i] = min(nearest, energy[i]), terms.weight[near[i]]
    # With `third = exp(-excess / 3)`, a term's two exponentials are its third and fourth powers.
    common, total = 3 * math.exp(-nearest / 3), 0.0
    for i in range(count):
        excess = energy[i] - nearest
        third = _exp(excess * (-1 / 3)) if excess <= _HORIZON else 0.0
        slow = d_energy[i] * third * third * third * (1 / 12)
        fast = slow * third * common
        total += slow + fast
        d_energy[i] = -(slow + fast * (4 / 3))
    terms.summary[_NEAR_COUNT], terms.summary[_TOTAL] = count, total
    return math.log(total) - nearest


@inner
def tangent_gradient(terms: Terms, point: Array, gradient: Array) -> None:
    """Fill in the gradient on the sphere at `point`, which must be the last one evaluated."""
    seen, piece, near, d_energy = terms.seen, terms.piece, terms.near, terms.d_energy
    count, scale = int(terms.summary[_NEAR_COUNT]), 2 / terms.summary[_TOTAL]
    for g in range(len(point)):
        re, im = 0.0, 0.0
        for r in range(len(seen)):
            for i in range(count):
                slope = seen[r, piece[g, near[i]]].conjugate() * terms.received[r, i]
                re, im = re + d_energy[i] * slope.real, im + d_energy[i] * slope.imag
        gradient[g] = complex(re * scale, im * scale)
    radial = dot(point, gradient)
    for g in range(len(point)):
        gradient[g] -= radial * point[g]
