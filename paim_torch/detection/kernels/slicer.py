"""Enumerate all waveguides but the last, and slice the last one's symbol under each pattern.

There is no branch on the data, so trials run side by side in SIMD lanes. With one waveguide this
is the whole search, and its cost does not depend on `m`. Metrics come from the expanded norm; where
its rounding could change a decision, the lanes are scored again with direct residuals.
"""

import numpy as np

from paim_torch.detection.kernels.lanes import load_columns, load_vector
from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray

# Rows of the flat `state`. Offsets known at compile time let the compiler rule out overlaps.
_LANES = 144
_RE, _IM, _BASE, _SIZE, _BEST, _SECOND, _CODE, _METRIC = range(0, 8 * _LANES, _LANES)


@kernel
def slice_trials(
    y: Array, h: Array, patterns: Array, points: Array, grid: Grid, words: Array
) -> tuple[int, int]:
    """Fill `words` `[S, B, n_wg]` with ML decisions on `y` `[S, B, n_r]`, `S` looks per channel.

    Returns the nodes and the flops of one look, as if it stood alone.
    """
    (looks, batch, n_r), n_wg, (n_p, n_a) = y.shape, words.shape[2], patterns.shape
    m, columns = len(points), n_wg * n_p
    width = max(1, min(_LANES, 2**15 // (columns * n_r)))
    # The pattern columns, then y, then what is left of y.
    v, state = np.empty((columns + 2, 2, n_r, width)), np.empty(8 * _LANES)
    energy = np.empty((n_p, 2, width))
    # Gray-code both levels at once: the mask stops a shifted bit crossing between them.
    gray_mask = (m - 1) >> 1 & ~(grid.sizes[1] >> 1)
    word_bits = int(np.rint(np.log2(n_p * m)))

    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        load_columns(h[start:], patterns, n_wg, v, lanes)
        for p in range(n_p):
            _prepare(v, columns - n_p + p, grid.step, energy[p], lanes)
        for look in range(looks):
            load_vector(y[look, start:], v, columns, lanes)
            _enumerate(v, energy, points, grid, n_wg, False, state, lanes)
            if _unsure(state, n_r, lanes):
                _enumerate(v, energy, points, grid, n_wg, True, state, lanes)
            out = words[look, start:].reshape(-1)
            for k in range(n_wg):
                shift, last = (n_wg - 1 - k) * word_bits, n_p * m - 1
                for i in range(lanes):
                    number = int(state[_CODE + i])
                    out[np.uint64(i * n_wg + k)] = (
                        number ^ number >> 1 & gray_mask
                    ) >> shift & last

    prefixes = (n_p * m) ** (n_wg - 1)
    setup = 2 * n_r * columns * (n_a - 1) + n_p * (4 * n_r + 2)
    flops = setup + prefixes * (n_r * (8 * n_wg - 4) + n_p * (8 * n_r + 18))
    return batch * prefixes * n_p, batch * flops


@inner
def _prepare(v: Array, c: int, step: float, energy: Array, lanes: int) -> None:
    """A column's energy, and the factor that turns its product with `y` into grid steps."""
    for i in range(lanes):
        energy[0, i] = 0.0
    for r in range(v.shape[2]):
        for i in range(lanes):
            energy[0, i] += v[c, 0, r, i] ** 2 + v[c, 1, r, i] ** 2
    for i in range(lanes):
        energy[1, i] = 1 / (step * energy[0, i] + 1e-300)  # a zero column stays finite


@inner
def _enumerate(
    v: Array,
    energy: Array,
    points: Array,
    grid: Grid,
    n_wg: int,
    direct: bool,
    state: Array,
    lanes: int,
) -> None:
    n_p, m, n_r, y = len(energy), len(points), v.shape[2], len(v) - 2
    for i in range(lanes):
        state[_BEST + i], state[_SECOND + i] = np.inf, np.inf
        state[_CODE + i], state[_SIZE + i], state[_BASE + i] = 0.0, 0.0, 0.0
    for prefix in range((n_p * m) ** (n_wg - 1)):
        rest, left = prefix, y
        for k in range(n_wg - 2, -1, -1):
            c, symbol = k * n_p + rest // m % n_p, points[rest % m]
            a, b = symbol.real, symbol.imag
            for r in range(n_r):
                for i in range(lanes):
                    re = v[left, 0, r, i] - v[c, 0, r, i] * a + v[c, 1, r, i] * b
                    im = v[left, 1, r, i] - v[c, 0, r, i] * b - v[c, 1, r, i] * a
                    v[y + 1, 0, r, i], v[y + 1, 1, r, i] = re, im
            rest, left = rest // (n_p * m), y + 1
        for r in range(n_r):
            for i in range(lanes):
                total = v[left, 0, r, i] ** 2 + v[left, 1, r, i] ** 2
                total += state[_BASE + i] if r else 0.0
                state[_BASE + i] = total
                state[_SIZE + i] = total if total > state[_SIZE + i] else state[_SIZE + i]
        for p in range(n_p):
            first_code = float((prefix * n_p + p) * m)
            _score(v, y - n_p + p, left, energy[p], grid, first_code, direct, state, lanes)


@inner
def _score(
    v: Array,
    c: int,
    left: int,
    energy: Array,
    grid: Grid,
    first_code: float,
    direct: bool,
    state: Array,
    lanes: int,
) -> None:
    """Slice the symbol of column `c` against what is `left` of `y`, and keep it if it is best."""
    n_r = v.shape[2]
    for r in range(n_r):
        for i in range(lanes):
            a_re, a_im, b_re, b_im = (
                v[c, 0, r, i],
                v[c, 1, r, i],
                v[left, 0, r, i],
                v[left, 1, r, i],
            )
            state[_RE + i] = a_re * b_re + a_im * b_im + (state[_RE + i] if r else 0.0)
            state[_IM + i] = a_re * b_im - a_im * b_re + (state[_IM + i] if r else 0.0)
    if direct:
        for i in range(lanes):
            code, s_re, s_im = _nearest(state[_RE + i], state[_IM + i], energy[1, i], grid)
            metric = 0.0
            for r in range(n_r):
                re = v[left, 0, r, i] - v[c, 0, r, i] * s_re + v[c, 1, r, i] * s_im
                im = v[left, 1, r, i] - v[c, 0, r, i] * s_im - v[c, 1, r, i] * s_re
                metric += re * re + im * im
            _keep(state, i, metric, first_code + code)
    else:
        for i in range(lanes):
            re, im = state[_RE + i], state[_IM + i]
            code, s_re, s_im = _nearest(re, im, energy[1, i], grid)
            metric = s_re * (energy[0, i] * s_re - 2 * re) + s_im * (energy[0, i] * s_im - 2 * im)
            _keep(state, i, state[_BASE + i] + metric, first_code + code)


@inner
def _nearest(re: float, im: float, scale: float, grid: Grid) -> tuple[float, float, float]:
    """The number and the coordinates of the grid point nearest a matched-filter output."""
    (size_re, size_im), (top_re, top_im), step = grid
    u, v = np.rint(top_re / step - re * scale), np.rint(top_im / step - im * scale)
    u, v = u if u > 0.0 else 0.0, v if v > 0.0 else 0.0
    u = u if u < size_re - 1.0 else size_re - 1.0
    v = v if v < size_im - 1.0 else size_im - 1.0
    return u * size_im + v, top_re - step * u, top_im - step * v


@inner
def _keep(state: Array, i: int, metric: float, code: float) -> None:
    best, second, best_code = state[_BEST + i], state[_SECOND + i], state[_CODE + i]
    loser = metric if metric > best else best
    state[_SECOND + i] = loser if loser < second else second
    state[_CODE + i] = code if metric < best else best_code
    state[_BEST + i] = metric if metric < best else best


@inner
def _unsure(state: Array, n_r: int, lanes: int) -> bool:
    """Whether some lane's two best metrics are closer than their rounding errors."""
    close = 0
    for i in range(lanes):
        error = 2e-15 * (n_r + 8) * (state[_SIZE + i] + abs(state[_BEST + i]))
        close += state[_SECOND + i] - state[_BEST + i] <= error
    return close > 0
