"""The steps of a search that run on many systems at once, one to a SIMD lane.

Vectors are stored as `[vector, real or imaginary, n_r, lane]`. Modified Gram-Schmidt projects `y`
along with the columns, which keeps every metric right up to rounding, even for dependent columns.
"""

import math

import numpy as np

from paim_torch.modulation.constellation import Grid
from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import inner

Array = np.ndarray


@inner
def load_vector(y: Array, v: Array, c: int, lanes: int) -> None:
    """Spread the first rows of `y` `[B, n_r]` over the lanes of vector `c`."""
    for r in range(y.shape[1]):
        for i in range(lanes):
            v[c, 0, r, i], v[c, 1, r, i] = y[i, r].real, y[i, r].imag


@inner
def load_columns(h: Array, rows: Rows, n_wg: int, v: Array, lanes: int) -> None:
    """Load the column that each row of each waveguide sees, from vector 0 on."""
    positions, weights = rows
    (n_p, slots), n_t = positions.shape, h.shape[2] // n_wg
    for c in range(n_wg * n_p):
        for r in range(h.shape[1]):
            for slot in range(slots):
                j = np.uint64(c // n_p * n_t + positions[c % n_p, slot])
                if len(weights):
                    for i in range(lanes):
                        term = h[i, r, j] * weights[c % n_p, slot]
                        v[c, 0, r, i] = term.real + (v[c, 0, r, i] if slot else 0.0)
                        v[c, 1, r, i] = term.imag + (v[c, 1, r, i] if slot else 0.0)
                elif slot:
                    for i in range(lanes):
                        v[c, 0, r, i] += h[i, r, j].real
                        v[c, 1, r, i] += h[i, r, j].imag
                else:
                    for i in range(lanes):
                        v[c, 0, r, i], v[c, 1, r, i] = h[i, r, j].real, h[i, r, j].imag


@inner
def energy_of(v: Array, a: int, out: Array, lanes: int) -> None:
    """Set `out` to the energy of vector `a`, in each lane."""
    for r in range(v.shape[2]):
        for i in range(lanes):
            so_far = out[i] if r else 1e-300  # so that a zero column can be divided by
            out[i] = so_far + v[a, 0, r, i] * v[a, 0, r, i] + v[a, 1, r, i] * v[a, 1, r, i]


@inner
def dot(v: Array, a: int, b: int, re: Array, im: Array, lanes: int) -> None:
    """Set `re` and `im` to the parts of `a^H b`, in each lane."""
    for r in range(v.shape[2]):
        for i in range(lanes):
            a_re, a_im, b_re, b_im = v[a, 0, r, i], v[a, 1, r, i], v[b, 0, r, i], v[b, 1, r, i]
            re[i] = a_re * b_re + a_im * b_im + (re[i] if r else 0.0)
            im[i] = a_re * b_im - a_im * b_re + (im[i] if r else 0.0)


@inner
def _project_out(v: Array, a: int, b: int, re: Array, im: Array, scale: Array, lanes: int) -> None:
    """Take from vector `b` its part along `a`, given their product and `1 / |a|**2`."""
    for r in range(v.shape[2]):
        for i in range(lanes):
            a_re, a_im = v[a, 0, r, i] * scale[i], v[a, 1, r, i] * scale[i]
            v[b, 0, r, i] -= re[i] * a_re - im[i] * a_im
            v[b, 1, r, i] -= re[i] * a_im + im[i] * a_re


@inner
def sorted_qr(v: Array, r: Array, order: Array, energy: Array, spare: Array, lanes: int) -> int:
    """Factor `n` columns and `y`, weakest first, so the root of the tree is the surest layer.

    `r` `[n, n + 1, 2, lane]` becomes `[R | z]`, with the inverse of each real diagonal entry in its
    imaginary slot. `order` is each layer's waveguide, and `energy[n]` what is left of `y`.
    Returns the flops per lane.
    """
    n, n_r = len(order), v.shape[2]
    re, im, scale = spare[0], spare[1], spare[2]
    for k in range(n):
        for i in range(lanes):
            order[k, i] = k
    for k in range(n):
        for j in range(k, n):
            energy_of(v, j, energy[j], lanes)
        for j in range(k + 1, n):
            for i in range(lanes):
                re[i] = energy[k, i] - energy[j, i]
            for row in range(n_r):
                for part in range(2):
                    _swap(v[k, part, row], v[j, part, row], re, lanes)
            for row in range(k):
                for part in range(2):
                    _swap(r[row, k, part], r[row, j, part], re, lanes)
            _swap(order[k], order[j], re, lanes)
            _swap(energy[k], energy[j], re, lanes)
        for i in range(lanes):
            scale[i] = 1 / energy[k, i]
            r[k, k, 0, i] = math.sqrt(energy[k, i])
            r[k, k, 1, i] = r[k, k, 0, i] * scale[i]
        for j in range(k + 1, n + 1):
            dot(v, k, j, re, im, lanes)
            _project_out(v, k, j, re, im, scale, lanes)
            for i in range(lanes):
                r[k, j, 0, i], r[k, j, 1, i] = re[i] * r[k, k, 1, i], im[i] * r[k, k, 1, i]
    energy_of(v, n, energy[n], lanes)
    return n * (n + 1) * (11 * n_r + 1) + 4 * n_r + 3 * n


@inner
def _swap(a: Array, b: Array, wanted: Array, lanes: int) -> None:
    for i in range(lanes):
        first, second = a[i], b[i]
        a[i] = second if wanted[i] > 0 else first
        b[i] = first if wanted[i] > 0 else second


@inner
def first_leaf(
    r: Array, grid: Grid, cost: Array, rival: Array, levels: Array, spare: Array, lanes: int
) -> int:
    """Slice each layer in turn (the Babai point) into `levels`, adding its metric to `cost`.

    Any other leaf leaves this path at some level, so `rival`, the cheapest such turn, bounds them
    all. Where it is no less than the radius, no search is needed. Returns the flops per lane.
    """
    n, step = len(r), grid.step
    for i in range(lanes):
        rival[i] = np.inf
    for k in range(n - 1, -1, -1):
        re, im = spare[0], spare[1]
        for i in range(lanes):
            re[i], im[i] = r[k, n, 0, i], r[k, n, 1, i]
        for j in range(k + 1, n):
            for i in range(lanes):
                s_re = grid.tops[0] - step * levels[2 * j, i]
                s_im = grid.tops[1] - step * levels[2 * j + 1, i]
                re[i] -= r[k, j, 0, i] * s_re - r[k, j, 1, i] * s_im
                im[i] -= r[k, j, 0, i] * s_im + r[k, j, 1, i] * s_re
        for part in range(1, -1, -1):
            top, last, target = grid.tops[part], grid.sizes[part] - 1.0, spare[part]
            for i in range(lanes):
                centre = (top - target[i] * r[k, k, 1, i]) * (1 / step)
                level = np.rint(centre)
                level = level if level > 0.0 else 0.0
                level = level if level < last else last
                levels[2 * k + part, i] = level
                upward = (level == 0.0) | ((centre > level) & (level < last))
                error = target[i] - r[k, k, 0, i] * (top - step * level)
                other = error + r[k, k, 0, i] * (step if upward else -step)
                turn = cost[i] + other * other if (k > 0) & (last > 0) else np.inf
                rival[i] = turn if turn < rival[i] else rival[i]
                cost[i] += error * error
    return 6 * n * (n - 1) + 28 * n
