"""Enumerate all waveguides but the last, and slice the last one's symbol under each pattern.

There is no branch on the data, so trials run side by side in SIMD lanes. With one waveguide this
is the whole search, and its cost does not depend on `m`. A quick pass takes its metrics from the
expanded norm, and marks each decision that rounding could have changed, for a `direct` pass.
It is tested against `ML`.
"""

import math
from typing import Any

import numpy as np

from paim_torch.detection.kernels.lanes import load_columns, load_vector
from paim_torch.modulation.constellation import Grid
from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import inlined, inner, kernel

Array = np.ndarray

# Rows of the flat `state`. Offsets known at compile time let the compiler rule out overlaps.
_LANES = 160
_RE, _IM, _BASE, _SIZE, _BEST, _SECOND, _CODE = range(0, 7 * _LANES, _LANES)


def slice_trials(
    y: Array,
    h: Array,
    rows: Rows,
    points: Array,
    grid: Grid,
    direct: bool,
    words: Array,
    stop: Array,
) -> Array:
    """Fill `words` `[S, B, n_wg]` with ML decisions on `y` `[S, B, n_r]`, at `S` SNRs per channel.

    `points` `[m, 2]` is the constellation, and its type is that of all the arithmetic. If they are
    more than `grid` has, they are PSK's, and the pass must be direct. Returns the SNR and the row
    of each decision that needs a direct pass, `[unsure, 2]`. Setting `stop[0]` ends it early.
    """
    (snrs, batch, n_r), n_p, real = y.shape, len(rows.positions), points.dtype
    columns = words.shape[2] * n_p
    width = max(1, min(_LANES, 2**15 // (columns * n_r)))
    # The pattern columns, then y, then what is left of y.
    v, energy = np.empty((columns + 2, 2, n_r, width), real), np.empty((n_p, 2, width), real)
    scratch = v, energy, np.empty(7 * _LANES, real)
    unsure, flat = np.empty((snrs * batch, 2), np.int32), words.reshape(snrs, -1)
    word_bits = (n_p * len(points)).bit_length() - 1
    count = _slice_all(y, h, rows, points, grid, direct, word_bits, scratch, flat, unsure, stop)
    return unsure[:count]


@kernel
def _slice_all(
    y: Array,
    h: Array,
    rows: Rows,
    points: Array,
    grid: Grid,
    direct: bool,
    word_bits: int,
    scratch: tuple[Array, Array, Array],
    words: Array,
    unsure: Array,
    stop: Array,
) -> int:
    (snrs, batch, n_r), (v, energy, state) = y.shape, scratch
    columns, n_p, width, found = len(v) - 2, len(energy), v.shape[3], 0
    n_wg, last = columns // n_p, (1 << word_bits) - 1
    # Gray-code both levels at once: the mask stops a shifted bit crossing between them.
    gray_mask = ((len(points) - 1) >> 1) & ~(grid.sizes[1] >> 1)
    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        load_columns(h[start:], rows, n_wg, v, lanes)
        for p in range(n_p):
            _prepare(v, columns - n_p + p, grid.step, energy[p], lanes)
        for snr in range(snrs):
            load_vector(y[snr, start:], v, columns, lanes)
            _enumerate(v, energy, points, grid, n_wg, direct, state, lanes, stop)
            if stop[0]:
                return 0
            if not direct and _mark_unsure(state, n_r, lanes):
                for i in range(lanes):
                    if state[_SIZE + i] < 0:
                        unsure[found, 0], unsure[found, 1] = snr, start + i
                        found += 1
            out = words[snr, start * n_wg :]
            for k in range(n_wg):
                shift = (n_wg - 1 - k) * word_bits
                for i in range(lanes):
                    number = int(state[_CODE + i])
                    word = ((number ^ ((number >> 1) & gray_mask)) >> shift) & last
                    out[np.uint64(i * n_wg + k)] = word
    return found


@inner
def _prepare(v: Array, c: int, step: float, energy: Array, lanes: int) -> None:
    """Find a column's energy, and the factor that turns its product with `y` into grid steps."""
    real = v.dtype.type
    tiny = np.finfo(v.dtype).tiny  # so that a zero column can be divided by
    for r in range(v.shape[2]):
        for i in range(lanes):
            energy[0, i] = _abs2(v, c, r, i) + (energy[0, i] if r else real(0))
    for i in range(lanes):
        energy[1, i] = real(1) / (real(step) * energy[0, i] + tiny)


@inner
def _abs2(v: Array, c: int, r: int, i: int) -> Any:
    return v[c, 0, r, i] * v[c, 0, r, i] + v[c, 1, r, i] * v[c, 1, r, i]


@inner
def _less(v: Array, left: int, c: int, r: int, i: int, s_re: Any, s_im: Any) -> tuple[Any, Any]:
    """Return one entry of vector `left`, less the symbol `s` sent through column `c`."""
    re = v[left, 0, r, i] - v[c, 0, r, i] * s_re + v[c, 1, r, i] * s_im
    return re, v[left, 1, r, i] - v[c, 0, r, i] * s_im - v[c, 1, r, i] * s_re


@inlined
def _enumerate(
    v: Array,
    energy: Array,
    points: Array,
    grid: Grid,
    n_wg: int,
    direct: bool,
    state: Array,
    lanes: int,
    stop: Array,
) -> None:
    n_p, m, n_r, y = len(energy), len(points), v.shape[2], len(v) - 2
    for i in range(lanes):
        state[_BEST + i], state[_SECOND + i] = np.inf, np.inf
        state[_CODE + i], state[_SIZE + i] = 0.0, 0.0
    for prefix in range((n_p * m) ** (n_wg - 1)):
        if stop[0]:
            break
        rest, left = prefix, y
        for k in range(n_wg - 2, -1, -1):
            c, s_re, s_im = k * n_p + rest // m % n_p, points[rest % m, 0], points[rest % m, 1]
            for r in range(n_r):
                for i in range(lanes):
                    v[y + 1, 0, r, i], v[y + 1, 1, r, i] = _less(v, left, c, r, i, s_re, s_im)
            rest, left = rest // (n_p * m), y + 1
        for r in range(n_r):
            for i in range(lanes):
                total = _abs2(v, left, r, i) + (state[_BASE + i] if r else v.dtype.type(0))
                state[_BASE + i] = total
                state[_SIZE + i] = total if total > state[_SIZE + i] else state[_SIZE + i]
        for p in range(n_p):
            first_code = v.dtype.type((prefix * n_p + p) * m)
            if m > grid.sizes[0] * grid.sizes[1]:
                _score_psk(v, y - n_p + p, left, points, first_code, state, lanes)
            else:
                _score(v, y - n_p + p, left, energy[p], grid, first_code, direct, state, lanes)


@inner
def _correlate(v: Array, c: int, left: int, state: Array, lanes: int) -> None:
    """Find the product of column `c` with what is `left` of `y`."""
    zero = v.dtype.type(0)
    for r in range(v.shape[2]):
        for i in range(lanes):
            a_re, a_im = v[c, 0, r, i], v[c, 1, r, i]
            b_re, b_im = v[left, 0, r, i], v[left, 1, r, i]
            state[_RE + i] = a_re * b_re + a_im * b_im + (state[_RE + i] if r else zero)
            state[_IM + i] = a_re * b_im - a_im * b_re + (state[_IM + i] if r else zero)


@inner
def _score_psk(
    v: Array, c: int, left: int, points: Array, first_code: Any, state: Array, lanes: int
) -> None:
    """Do as `_score` for PSK, whose best point is the one nearest that product in angle."""
    real, m = v.dtype.type, len(points)
    _correlate(v, c, left, state, lanes)
    for i in range(lanes):
        k = int(np.rint(math.atan2(state[_IM + i], state[_RE + i]) * (m / (2 * math.pi)))) & m - 1
        metric = real(0)
        for r in range(v.shape[2]):
            re, im = _less(v, left, c, r, i, points[k ^ k >> 1, 0], points[k ^ k >> 1, 1])
            metric += re * re + im * im
        _keep(state, i, metric, real(0), first_code + real(k))


@inner
def _score(
    v: Array,
    c: int,
    left: int,
    energy: Array,
    grid: Grid,
    first_code: Any,
    direct: bool,
    state: Array,
    lanes: int,
) -> None:
    """Slice the symbol of column `c` against what is `left` of `y`, and keep it if it is best."""
    real, n_r = v.dtype.type, v.shape[2]
    zero, step, size_im = real(0), real(grid.step), real(grid.sizes[1])
    real_axis, imag_axis = _axis(grid, 0, v), _axis(grid, 1, v)
    _correlate(v, c, left, state, lanes)
    if direct:
        for i in range(lanes):
            u, s_re, _ = _slice(state[_RE + i] * energy[1, i], real_axis)
            w, s_im, _ = _slice(state[_IM + i] * energy[1, i], imag_axis)
            metric = zero
            for r in range(n_r):
                re, im = _less(v, left, c, r, i, s_re, s_im)
                metric += re * re + im * im
            _keep(state, i, metric, zero, first_code + u * size_im + w)
        return
    for i in range(lanes):
        re, im, gain = state[_RE + i], state[_IM + i], energy[0, i]
        u, s_re, gap_re = _slice(re * energy[1, i], real_axis)
        w, s_im, gap_im = _slice(im * energy[1, i], imag_axis)
        metric = state[_BASE + i] + s_re * (gain * s_re - re - re) + s_im * (gain * s_im - im - im)
        gap = (gap_re if gap_re < gap_im else gap_im) * gain * (real(2) * step * step)
        _keep(state, i, metric, gap, first_code + u * size_im + w)


@inner
def _axis(grid: Grid, part: int, like: Array) -> tuple[Any, ...]:
    """Return the constants of `_slice` in the type of `like`: a Python float would widen it."""
    real, top, last = like.dtype.type, grid.tops[part], grid.sizes[part] - 1
    return real(top), real(top / grid.step), real(last), real(grid.step), real(0), real(0.5)


@inner
def _slice(steps: Any, axis: tuple[Any, ...]) -> tuple[Any, Any, Any]:
    """Return the nearest level, its coordinate, and the least steps to its boundary."""
    top, top_steps, last, step, zero, half = axis
    level = np.rint(top_steps - steps)
    level = level if level > zero else zero
    level = level if level < last else last
    return level, top - step * level, abs(half - abs(top_steps - steps - level))


@inner
def _keep(state: Array, i: int, metric: Any, gap: Any, code: Any) -> None:
    """`gap` is how much more than `metric` the next symbol on the same column costs, at least."""
    best, second, best_code = state[_BEST + i], state[_SECOND + i], state[_CODE + i]
    loser = metric if metric > best else best
    loser = loser if loser < metric + gap else metric + gap
    state[_SECOND + i] = loser if loser < second else second
    state[_CODE + i] = code if metric < best else best_code
    state[_BEST + i] = metric if metric < best else best


@inner
def _mark_unsure(state: Array, n_r: int, lanes: int) -> int:
    """Count the lanes whose two best metrics are too close to call, and set their size to -1."""
    info, real = np.finfo(state.dtype), state.dtype.type
    relative, floor = real(4 * (n_r + 8) * info.eps), real(info.tiny * 1e6)
    count = 0
    for i in range(lanes):
        error = relative * (state[_SIZE + i] + abs(state[_BEST + i])) + floor
        sure = state[_SECOND + i] - state[_BEST + i] > error  # false after an overflow too
        state[_SIZE + i] = real(0) if sure else real(-1)
        count += not sure
    return count
