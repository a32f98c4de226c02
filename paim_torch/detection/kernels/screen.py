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
    """The last axis is the lane. `columns` counts the patterns of all waveguides.

    Tier `k` of `gram` and `left` is what remains outside the columns chosen on the levels above.
    """

    gram: Array  # [n - 1, columns of the middle waveguides, columns, 2]: products with later ones
    left: Array  # [n - 1, columns + 1, 3]: each one's product with y, and its energy; y comes last
    row: Array  # [columns + 1, 2]: the pivot's row of the Cholesky factor
    product: Array  # [2]: a product of two columns that is needed only once
    pivot_scale: Array  # one over the pivot's norm, or at the leaves over its energy
    pivot_symbol: Array  # [2]: the least-squares symbol of the pivot alone
    pivot_residual: Array  # the energy of y that this symbol leaves
    bounds: Array  # [prefixes, n_p]: of a block of combinations
    lowest: Array  # [prefixes]: the least of each prefix's bounds


def screen_for(n: int, n_p: int, middle: int, held: int, lanes: int) -> Screen:
    """Allocate the arrays for `n` waveguides, and `held` prefixes at a time."""
    columns, tiers = n * n_p, max(1, n - 1)
    return Screen(
        gram=np.empty((tiers, middle, columns, 2, lanes)),
        left=np.empty((tiers, columns + 1, 3, lanes)),
        row=np.empty((columns + 1, 2, lanes)),
        product=np.empty((2, lanes)),
        pivot_scale=np.empty(lanes),
        pivot_symbol=np.empty((2, lanes)),
        pivot_residual=np.empty(lanes),
        bounds=np.empty((held, n_p, lanes)),
        lowest=np.empty((held, lanes)),
    )


@inner
def _next_waveguide(column: int, n_p: int) -> int:
    """Return the first column of the waveguide after that of `column`."""
    return column - column % n_p + n_p


@inner
def prepare(v: Array, n_p: int, peak: float, screen: Screen, lanes: int) -> int:
    """Start on the columns and `y` in `v`. `peak` is a symbol's most energy. Returns the flops."""
    gram, left = screen.gram[0], screen.left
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
        for c in range(_next_waveguide(p, n_p), y):
            dot(v, p, c, gram[p - n_p, c, _RE], gram[p - n_p, c, _IM], lanes)
            products += 1
    return 4 * n_r + y * (12 * n_r + 3) + products * 8 * n_r


@inner
def fill_bounds(v: Array, screen: Screen, first: int, lanes: int) -> int:
    """Fill the bounds for the prefixes from number `first` on. Returns the flops per lane."""
    (prefixes, n_p, _), last, flops = screen.bounds.shape, len(screen.left) - 1, 0
    for done in range(prefixes):
        # A prefix's digits in base n_p are its patterns. `below` counts the prefixes under a node.
        number, below = first + done, n_p**last
        for k in range(last):
            if done == 0 or number % below == 0:  # this level moves on to its next pattern
                flops += _descend(v, screen, k, k * n_p + number // below % n_p, lanes)
            below //= n_p
        flops += _leaves(v, screen, last * n_p + number % n_p, done, lanes)
    return flops


@inner
def _descend(v: Array, screen: Screen, k: int, pivot: int, lanes: int) -> int:
    """Project column `pivot` of waveguide `k` out of `y` and all later columns."""
    gram, row, old, new = screen.gram, screen.row, screen.left[k], screen.left[k + 1]
    y, n_p = len(v) - 1, screen.bounds.shape[1]
    scale = screen.pivot_scale
    for i in range(lanes):
        scale[i] = 1 / math.sqrt(old[pivot, _ENERGY, i])
    for c in range(y, (k + 1) * n_p - 1, -1):
        if c == y:
            product = old[pivot]
        elif k > 0:
            product = gram[k, pivot - n_p, c]
        else:  # the first waveguide's products are needed once, so none is kept
            product = screen.product
            dot(v, pivot, c, product[_RE], product[_IM], lanes)
        for i in range(lanes):
            re, im = product[_RE, i] * scale[i], product[_IM, i] * scale[i]
            row[c, _RE, i], row[c, _IM, i] = re, im
            new[c, _ENERGY, i] = old[c, _ENERGY, i] - re * re - im * im
        if c < y:
            _less_product(old[c], row[c], row[y], new[c], lanes)
    flops = (y - (k + 1) * n_p + 1) * (14 + (0 if k else 8 * v.shape[2]))
    for p in range((k + 1) * n_p, y - n_p):
        for c in range(_next_waveguide(p, n_p), y):
            _less_product(gram[k, p - n_p, c], row[p], row[c], gram[k + 1, p - n_p, c], lanes)
            flops += 8
    return flops


@inner
def _leaves(v: Array, screen: Screen, pivot: int, prefix: int, lanes: int) -> int:
    """Take the last two levels in one step, which stores nothing but the bounds."""
    k, y, n_p = len(screen.left) - 1, len(v) - 1, screen.bounds.shape[1]
    left, lowest = screen.left[k], screen.lowest[prefix]
    s, inverse, total = screen.pivot_symbol, screen.pivot_scale, screen.pivot_residual
    for i in range(lanes):
        inverse[i], lowest[i] = 1 / left[pivot, _ENERGY, i], np.inf
    for i in range(lanes):
        re, im = left[pivot, _RE, i], left[pivot, _IM, i]
        s[_RE, i], s[_IM, i] = re * inverse[i], im * inverse[i]
        total[i] = left[y, _ENERGY, i] - (re * re + im * im) * inverse[i]
    for c in range(y - n_p, y):
        g = screen.gram[k, pivot - n_p, c] if k else screen.product
        if k == 0:
            dot(v, pivot, c, g[_RE], g[_IM], lanes)
        bound = screen.bounds[prefix, c - (y - n_p)]
        for i in range(lanes):
            re = left[c, _RE, i] - g[_RE, i] * s[_RE, i] - g[_IM, i] * s[_IM, i]
            im = left[c, _IM, i] - g[_RE, i] * s[_IM, i] + g[_IM, i] * s[_RE, i]
            energy = left[c, _ENERGY, i] - (g[_RE, i] ** 2 + g[_IM, i] ** 2) * inverse[i]
            value = total[i] - (re * re + im * im) / energy
            bound[i], lowest[i] = value, value if value < lowest[i] else lowest[i]
    return 8 + n_p * (18 + (0 if k else 8 * v.shape[2]))


@inner
def _less_product(start: Array, a: Array, b: Array, out: Array, lanes: int) -> None:
    """Set `out` to `start - conj(a) b`."""
    for i in range(lanes):
        re = start[_RE, i] - a[_RE, i] * b[_RE, i] - a[_IM, i] * b[_IM, i]
        im = start[_IM, i] - a[_RE, i] * b[_IM, i] + a[_IM, i] * b[_RE, i]
        out[_RE, i], out[_IM, i] = re, im
