"""For each bit, the minimum metric with it 0 and with it 1, by enumeration in SIMD lanes.

All waveguides but one are enumerated, and the best word of that one is found by slicing, which
settles the bits of the others. A second turn slices another waveguide, and settles the rest.
Metrics are direct distances in double precision. It is tested against `ML.llr`.
"""

import numpy as np

from paim_torch.detection.kernels.lanes import dot, energy_of, load_columns, load_vector
from paim_torch.modulation.constellation import Grid
from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import allocating_kernel, inner

Array = np.ndarray
_LANES = 72


@allocating_kernel
def enumerate_sides(
    y: Array,
    h: Array,
    rows: Rows,
    points: Array,
    grid: Grid,
    slices: bool,
    sides: Array,
    stop: Array,
) -> None:
    """Fill `sides` `[B, n_wg, word bits, 2]`. Unless it `slices`, every waveguide is enumerated."""
    (batch, n, bits, _), n_r, n_p = sides.shape, y.shape[1], len(rows.positions)
    columns, depths = n * n_p, n - slices
    width = max(1, min(_LANES, 2**15 // (columns * n_r)))
    # The pattern columns, then what is left of y above each depth and below the last.
    v, inverse = np.empty((columns + n + 1, 2, n_r, width)), np.empty((columns, width))
    least, best = np.empty((n, bits, 2, width)), np.empty((depths + 1, width))
    spare, word = np.empty((3, width)), np.empty(depths, np.int64)
    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        load_columns(h[start:], rows, n, v, lanes)
        load_vector(y[start:], v, columns, lanes)
        if slices:
            for c in range(columns):
                energy_of(v, c, inverse[c], lanes)
                for i in range(lanes):
                    inverse[c, i] = 1 / inverse[c, i]
        least.fill(np.inf)
        for backwards in range(1 + slices):
            _turn(v, inverse, points, grid, backwards, word, best, least, spare, lanes, stop)
        for i in range(lanes):
            for k in range(n):
                for bit in range(bits):
                    sides[start + i, k, bit, 0] = least[k, bit, 0, i]
                    sides[start + i, k, bit, 1] = least[k, bit, 1, i]


@inner
def _turn(
    v: Array,
    inverse: Array,
    points: Array,
    grid: Grid,
    backwards: int,
    word: Array,
    best: Array,
    least: Array,
    spare: Array,
    lanes: int,
    stop: Array,
) -> None:
    """Walk the words depth first. `best[d]` is the least metric yet under the path to `d`."""
    (n, bits, _, _), m, columns, depths = least.shape, len(points), len(inverse), len(word)
    n_p, depth = columns // n, 0
    word[0] = 0
    _fill(best[0], np.inf, lanes)
    while not stop[0]:
        k = n - 1 - depth if backwards else depth
        if depth < depths and word[depth] < n_p * m:
            column, symbol = k * n_p + word[depth] // m, points[word[depth] % m]
            _subtract(v, columns + depth, column, symbol, lanes)
            depth += 1
            _fill(best[depth], np.inf, lanes)
            if depth < depths:
                word[depth] = 0
            continue
        if depth == 0:
            return
        if depth == n:
            energy_of(v, columns + n, best[n], lanes)
        elif depth == depths:
            for c in range(k * n_p, (k + 1) * n_p):
                _slice(v, columns + depth, c, inverse[c], grid, best[depth], spare, lanes)
        # All that lies under the word above has now been seen.
        depth -= 1
        above = least[n - 1 - depth if backwards else depth]
        for bit in range(bits):
            _lower(above[bit, (word[depth] >> (bits - 1 - bit)) & 1], best[depth + 1], lanes)
        _lower(best[depth], best[depth + 1], lanes)
        word[depth] += 1


@inner
def _fill(values: Array, value: float, lanes: int) -> None:
    for i in range(lanes):
        values[i] = value


@inner
def _lower(kept: Array, offered: Array, lanes: int) -> None:
    for i in range(lanes):
        kept[i] = offered[i] if offered[i] < kept[i] else kept[i]


@inner
def _subtract(v: Array, left: int, c: int, s: complex, lanes: int) -> None:
    """The next vector becomes vector `left`, less the symbol `s` sent through column `c`."""
    for r in range(v.shape[2]):
        for i in range(lanes):
            re, im = v[c, 0, r, i], v[c, 1, r, i]
            v[left + 1, 0, r, i] = v[left, 0, r, i] - re * s.real + im * s.imag
            v[left + 1, 1, r, i] = v[left, 1, r, i] - re * s.imag - im * s.real


@inner
def _slice(
    v: Array, left: int, c: int, inverse: Array, grid: Grid, best: Array, spare: Array, lanes: int
) -> None:
    """Lower `best` to the metric of the nearest symbol on column `c`."""
    s_re, s_im, metric = spare[0], spare[1], spare[2]
    dot(v, c, left, s_re, s_im, lanes)
    for part in range(2):
        top, last, step, s = grid.tops[part], grid.sizes[part] - 1.0, grid.step, spare[part]
        for i in range(lanes):
            level = np.rint((top - s[i] * inverse[i]) * (1 / step))
            level = level if level > 0.0 else 0.0
            s[i] = top - step * (level if level < last else last)
    _fill(metric, 0.0, lanes)
    for r in range(v.shape[2]):
        for i in range(lanes):
            re = v[left, 0, r, i] - v[c, 0, r, i] * s_re[i] + v[c, 1, r, i] * s_im[i]
            im = v[left, 1, r, i] - v[c, 0, r, i] * s_im[i] - v[c, 1, r, i] * s_re[i]
            metric[i] += re * re + im * im
    _lower(best, metric, lanes)
