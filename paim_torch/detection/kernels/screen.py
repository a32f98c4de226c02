"""Bound every combination of patterns from below, by the energy of `y` outside its columns' span.

Combinations form a tree, with a waveguide to each level. Going down a level is one step of a
Cholesky factorisation of the Gram matrix of the chosen columns, the later ones and `y`, so all that
share a prefix share its work, and a leaf costs a few products whatever `n_r` is.

A Gram matrix loses half the digits of dependent columns. So each energy gets a small ridge, which
keeps every pivot positive, and the bounds give back more than ridge and rounding can have added.
The searches that rest on them are tested against brute force, on dependent columns too.
"""

import math
from typing import NamedTuple

import numpy as np

from paim_torch.detection.kernels.lanes import dot, energy_of
from paim_torch.support.compiled import inner

Array = np.ndarray

# Above the factorisation's backward error, 4 eps (n_r + n_wg + 3) (n_wg + 1), at the largest sizes.
_RIDGE = 1e-11
_RE, _IM, _ENERGY = range(3)


class Screen(NamedTuple):
    """The last axis is the lane. `columns` counts the patterns of all waveguides."""

    gram: Array  # [columns of the middle waveguides, columns, 2]: products with later columns
    factor: Array  # [n - 1, columns, 2]: each level's row of the Cholesky factor
    left: Array  # [n, columns + 1, 3]: product with y, and energy, outside the levels above; y last
    spare: Array  # [3]


@inner
def prepare(v: Array, n_p: int, peak: float, screen: Screen, lanes: int) -> int:
    """Start on the columns and `y` in `v`. `peak` is a symbol's most energy. Returns the flops."""
    gram, _, left, _ = screen
    y, n_r = len(v) - 1, v.shape[2]
    total = left[0, y, _ENERGY]
    energy_of(v, y, total, lanes)
    for i in range(lanes):
        total[i] *= 1 - _RIDGE
    for c in range(y):
        energy = left[0, c, _ENERGY]
        energy_of(v, c, energy, lanes)
        dot(v, c, y, left[0, c, _RE], left[0, c, _IM], lanes)
        for i in range(lanes):
            total[i] -= 2 * _RIDGE * peak * energy[i]
            energy[i] *= 1 + _RIDGE
    products = 0
    for p in range(n_p, n_p + len(gram)):
        for c in range(p - p % n_p + n_p, y):
            dot(v, p, c, gram[p - n_p, c, _RE], gram[p - n_p, c, _IM], lanes)
            products += 1
    return 4 * n_r + y * (12 * n_r + 3) + products * 8 * n_r


@inner
def fill_bounds(v: Array, n_p: int, screen: Screen, first: int, bounds: Array, lanes: int) -> int:
    """Fill `bounds` for the combinations from number `first` on. Returns the flops per lane."""
    left, y = screen.left, len(v) - 1
    last, flops = len(left) - 1, 5 * len(bounds)
    for done in range(0, len(bounds), n_p):
        number, below = first + done, n_p**last
        for k in range(last):
            if done == 0 or number % below == 0:  # this level moves on to its next pattern
                flops += _descend(v, n_p, screen, k, k * n_p + number // below % n_p, lanes)
            below //= n_p
        total = left[last, y, _ENERGY]
        for pattern in range(n_p):
            column, bound = left[last, y - n_p + pattern], bounds[done + pattern]
            for i in range(lanes):
                re, im = column[_RE, i], column[_IM, i]
                bound[i] = total[i] - (re * re + im * im) / column[_ENERGY, i]
    return flops


@inner
def _descend(v: Array, n_p: int, screen: Screen, k: int, pivot: int, lanes: int) -> int:
    """Project column `pivot` of waveguide `k` out of `y` and all later columns."""
    gram, factor, left, spare = screen
    y, old, new = len(v) - 1, left[k], left[k + 1]
    z_re, z_im, scale = spare[0], spare[1], spare[2]
    for i in range(lanes):
        scale[i] = 1 / math.sqrt(old[pivot, _ENERGY, i])
    for i in range(lanes):
        z_re[i], z_im[i] = old[pivot, _RE, i] * scale[i], old[pivot, _IM, i] * scale[i]
    for i in range(lanes):
        new[y, _ENERGY, i] = old[y, _ENERGY, i] - z_re[i] * z_re[i] - z_im[i] * z_im[i]
    for c in range((k + 1) * n_p, y):
        row = factor[k, c]
        if k == 0:  # each of these products is needed once, so none is kept
            dot(v, pivot, c, row[_RE], row[_IM], lanes)
        for above in range(k):
            start = row if above else gram[pivot - n_p, c]
            _less_product(start, factor[above, pivot], factor[above, c], row, lanes)
        for i in range(lanes):
            re, im = row[_RE, i] * scale[i], row[_IM, i] * scale[i]
            row[_RE, i], row[_IM, i] = re, im
        for i in range(lanes):
            new[c, _ENERGY, i] = old[c, _ENERGY, i] - row[_RE, i] ** 2 - row[_IM, i] ** 2
        _less_product(old[c], row, spare, new[c], lanes)
    return 8 + (y - (k + 1) * n_p) * (14 + 8 * (k if k else v.shape[2]))


@inner
def _less_product(start: Array, a: Array, b: Array, out: Array, lanes: int) -> None:
    """`out = start - conj(a) b`."""
    for i in range(lanes):
        re = start[_RE, i] - a[_RE, i] * b[_RE, i] - a[_IM, i] * b[_IM, i]
        im = start[_IM, i] - a[_RE, i] * b[_IM, i] + a[_IM, i] * b[_RE, i]
        out[_RE, i], out[_IM, i] = re, im
