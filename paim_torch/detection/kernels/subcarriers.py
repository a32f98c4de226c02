"""The compiled search on a diagonal channel. Trials run side by side, in SIMD lanes.

The *cost* of a subcarrier is how much the squared distance grows if the subcarrier is active with
its best symbol, and not silent. The best pattern has the lowest sum of costs. It is tested against
`ML`.
"""

import numpy as np

from paim_torch.detection.kernels.lanes import load_vector
from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray

_LANES = 128
_ROUNDING = 2.0**-44  # of a sum of costs, relative to the sizes of all its terms
# The rows of the flat `state`. Offsets known at compile time let the compiler rule out overlaps.
# For one subcarrier: the matched filter's output and gain, the received energy, the cost and label.
_RE, _IM, _GAIN, _ENERGY, _COST, _LABEL = range(0, 6 * _LANES, _LANES)
# For the subblock: the sizes of all terms, the two lowest sums of costs, and the best pattern.
_SIZE, _BEST, _SECOND, _PATTERN = range(6 * _LANES, 10 * _LANES, _LANES)


def decide_subblocks(
    y: Array, h: Array, patterns: Array, points: Array, grid: Grid, by_energy: bool
) -> Array:
    """Return the words `[S, B]` for `y` `[S, B, n_r]`, or -1 where two patterns nearly tie.

    `patterns` are `[count, n_a]`. The `points` `[m]` are sliced if `grid` holds them all, and are
    otherwise tried one by one. With `by_energy`, a cost is minus the received energy.
    """
    _, n_r, n_t = h.shape
    vectors, found = np.empty((2, 2, n_r, _LANES)), np.empty((2, n_t, _LANES))
    scratch = vectors, found, np.zeros((patterns.shape[1], _LANES)), np.empty(10 * _LANES)
    words = np.empty(y.shape[:2], np.int32)
    _decide_all(y, h, patterns, points, grid, by_energy, scratch, words)
    return words


@kernel
def _decide_all(
    y: Array,
    h: Array,
    patterns: Array,
    points: Array,
    grid: Grid,
    by_energy: bool,
    scratch: tuple[Array, Array, Array, Array],
    words: Array,
) -> None:
    (batch, n_r, n_t), (vectors, found, sums, state) = h.shape, scratch
    costs, labels = found[0], found[1]
    for start in range(0, batch, _LANES):
        lanes, some = min(_LANES, batch - start), h[start:]
        for row in range(n_r):  # vector 0 holds the gains, and vector 1 holds `y`
            for i in range(lanes):
                gain = some[i, row, np.uint64(row % n_t)]
                vectors[0, 0, row, i], vectors[0, 1, row, i] = gain.real, gain.imag
        for snr in range(len(y)):
            load_vector(y[snr, start:], vectors, 1, lanes)
            for n in range(n_t):
                _matched_filter(vectors, n, n_t, state, lanes)
                if len(points) == grid.sizes[0] * grid.sizes[1]:
                    _slice_qam(grid, state, lanes)
                else:
                    _try_points(points, state, lanes)
                for i in range(lanes):
                    cost, energy = state[_COST + i], state[_ENERGY + i]
                    costs[n, i], labels[n, i] = -energy if by_energy else cost, state[_LABEL + i]
                    state[_SIZE + i] = abs(cost) + energy + (state[_SIZE + i] if n else 0.0)
            _rank_patterns(patterns, costs, sums, state, lanes)
            _write_words(patterns, len(points), labels, state, words[snr, start:], lanes)


@inner
def _matched_filter(vectors: Array, n: int, n_t: int, state: Array, lanes: int) -> None:
    """Combine what the antennas receive on subcarrier `n`."""
    for i in range(lanes):
        state[_RE + i] = state[_IM + i] = state[_GAIN + i] = state[_ENERGY + i] = 0.0
    for row in range(n, vectors.shape[2], n_t):
        gains, received = vectors[0, :, row], vectors[1, :, row]
        for i in range(lanes):
            h_re, h_im, y_re, y_im = gains[0, i], gains[1, i], received[0, i], received[1, i]
            state[_RE + i] += h_re * y_re + h_im * y_im
            state[_IM + i] += h_re * y_im - h_im * y_re
            state[_GAIN + i] += h_re * h_re + h_im * h_im
            state[_ENERGY + i] += y_re * y_re + y_im * y_im


@inner
def _slice_qam(grid: Grid, state: Array, lanes: int) -> None:
    """Round the equalised symbol to the nearest point of the grid."""
    for i in range(lanes):
        re, im, gain = state[_RE + i], state[_IM + i], state[_GAIN + i]
        inverse = 1 / gain
        s_re, label_re = _nearest_level(re * inverse, grid.tops[0], grid.sizes[0], grid.step)
        s_im, label_im = _nearest_level(im * inverse, grid.tops[1], grid.sizes[1], grid.step)
        state[_COST + i] = s_re * (gain * s_re - 2 * re) + s_im * (gain * s_im - 2 * im)
        state[_LABEL + i] = label_re * grid.sizes[1] + label_im


@inner
def _nearest_level(value: float, top: float, size: int, step: float) -> tuple[float, float]:
    """Return the nearest coordinate on one axis of the grid, and its Gray label."""
    level = np.rint((top - value) * (1 / step))
    level = level if level > 0.0 else 0.0  # a gain of zero gives NaN, and so level 0
    level = level if level < size - 1.0 else size - 1.0
    return top - step * level, float(np.int32(np.int32(level) ^ (np.int32(level) >> 1)))


@inner
def _try_points(points: Array, state: Array, lanes: int) -> None:
    """Find the best symbol of any other constellation."""
    for i in range(lanes):
        state[_COST + i], state[_LABEL + i] = np.inf, 0.0
    for label in range(len(points)):
        s_re, s_im = points[label].real, points[label].imag
        for i in range(lanes):
            re, im, gain, best = state[_RE + i], state[_IM + i], state[_GAIN + i], state[_COST + i]
            cost = s_re * (gain * s_re - 2 * re) + s_im * (gain * s_im - 2 * im)
            best_label = state[_LABEL + i]
            state[_LABEL + i] = label if cost < best else best_label
            state[_COST + i] = cost if cost < best else best


@inner
def _rank_patterns(patterns: Array, costs: Array, sums: Array, state: Array, lanes: int) -> None:
    """Find the two lowest sums of costs. `sums[k]` is the sum over a pattern's first `k` slots."""
    last = patterns.shape[1] - 1
    for i in range(lanes):
        state[_BEST + i], state[_SECOND + i], state[_PATTERN + i] = np.inf, np.inf, 0.0
    for pattern in range(len(patterns)):
        shared = 0  # how many of its first slots are those of the pattern before it
        while pattern and patterns[pattern, shared] == patterns[pattern - 1, shared]:
            shared += 1
        for slot in range(shared, last):
            before, after, own = sums[slot], sums[slot + 1], costs[patterns[pattern, slot]]
            for i in range(lanes):
                after[i] = before[i] + own[i]
        before, own = sums[last], costs[patterns[pattern, last]]
        for i in range(lanes):
            total, best, second = before[i] + own[i], state[_BEST + i], state[_SECOND + i]
            best_pattern, loser = state[_PATTERN + i], total if total > best else best
            state[_SECOND + i] = loser if loser < second else second
            state[_PATTERN + i] = pattern if total < best else best_pattern
            state[_BEST + i] = total if total < best else best


@inner
def _write_words(
    patterns: Array, m: int, labels: Array, state: Array, words: Array, lanes: int
) -> None:
    """Join the number of the best pattern and the labels of its symbols."""
    for i in range(lanes):
        word = pattern = int(state[_PATTERN + i])
        for slot in range(patterns.shape[1]):
            word = word * m + int(labels[np.uint64(patterns[np.uint64(pattern), slot]), i])
        is_clear = state[_SECOND + i] - state[_BEST + i] > _ROUNDING * state[_SIZE + i]
        words[i] = word if is_clear else -1
