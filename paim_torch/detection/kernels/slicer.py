"""Enumerate all waveguides but the last, and slice the last one's symbol under each pattern.

There is no branch on the data, so trials run side by side in SIMD lanes. With one waveguide this
is the whole search, and its cost does not depend on `m`.
"""

import numpy as np

from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import kernel


@kernel
def slice_trials(
    y: np.ndarray,
    h: np.ndarray,
    patterns: np.ndarray,
    points: np.ndarray,
    grid: Grid,
    words: np.ndarray,
) -> tuple[int, int]:
    """Fill `words` `[B, n_wg]` with the ML decisions. Returns the nodes visited and the flops."""
    batch, n_r, positions = h.shape
    n_wg, (n_p, n_a), m = words.shape[1], patterns.shape, len(points)
    n_t, n_words, last = positions // n_wg, n_p * m, (n_wg - 1) * n_p
    prefixes = n_words ** (n_wg - 1)
    (size_re, size_im), (top_re, top_im), step = grid
    width = max(1, min(64, 2**15 // (n_wg * n_p * n_r)))

    c_re, c_im = np.empty((n_wg * n_p, n_r, width)), np.empty((n_wg * n_p, n_r, width))
    scale = np.empty((n_p, width))
    y_re, y_im = np.empty((n_r, width)), np.empty((n_r, width))
    e_re, e_im = np.empty((n_r, width)), np.empty((n_r, width))
    s_re, s_im, metric = np.empty(width), np.empty(width), np.empty(width)
    code, best, best_code = np.empty(width), np.empty(width), np.empty(width)

    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        some_y, some_h = y[start : start + lanes], h[start : start + lanes]
        for r in range(n_r):
            for i in range(lanes):
                y_re[r, i], y_im[r, i] = some_y[i, r].real, some_y[i, r].imag
            for c in range(n_wg * n_p):
                j = np.uint64(c // n_p * n_t + patterns[c % n_p, 0])
                for i in range(lanes):
                    c_re[c, r, i], c_im[c, r, i] = some_h[i, r, j].real, some_h[i, r, j].imag
                for slot in range(1, n_a):
                    j = np.uint64(c // n_p * n_t + patterns[c % n_p, slot])
                    for i in range(lanes):
                        c_re[c, r, i] += some_h[i, r, j].real
                        c_im[c, r, i] += some_h[i, r, j].imag
        for p in range(n_p):
            for i in range(lanes):
                metric[i] = 0.0
            for r in range(n_r):
                for i in range(lanes):
                    metric[i] += c_re[last + p, r, i] ** 2 + c_im[last + p, r, i] ** 2
            for i in range(lanes):
                scale[p, i] = 1 / (step * metric[i] + 1e-300)  # a zero column stays finite
        for i in range(lanes):
            best[i], best_code[i] = np.inf, 0.0

        for prefix in range(prefixes):
            for r in range(n_r):
                for i in range(lanes):
                    e_re[r, i], e_im[r, i] = y_re[r, i], y_im[r, i]
            rest = prefix
            for k in range(n_wg - 2, -1, -1):
                c, a, b = (
                    k * n_p + rest % n_words // m,
                    points[rest % m].real,
                    points[rest % m].imag,
                )
                rest //= n_words
                for r in range(n_r):
                    for i in range(lanes):
                        e_re[r, i] -= c_re[c, r, i] * a - c_im[c, r, i] * b
                        e_im[r, i] -= c_re[c, r, i] * b + c_im[c, r, i] * a
            for p in range(n_p):
                c, base = last + p, float(prefix * n_words + p * m)
                for i in range(lanes):
                    s_re[i], s_im[i] = 0.0, 0.0
                for r in range(n_r):
                    for i in range(lanes):
                        s_re[i] += c_re[c, r, i] * e_re[r, i] + c_im[c, r, i] * e_im[r, i]
                        s_im[i] += c_re[c, r, i] * e_im[r, i] - c_im[c, r, i] * e_re[r, i]
                for i in range(lanes):
                    u = np.rint(top_re / step - s_re[i] * scale[p, i])
                    v = np.rint(top_im / step - s_im[i] * scale[p, i])
                    u, v = u if u > 0.0 else 0.0, v if v > 0.0 else 0.0
                    u = u if u < size_re - 1.0 else size_re - 1.0
                    v = v if v < size_im - 1.0 else size_im - 1.0
                    s_re[i], s_im[i] = top_re - step * u, top_im - step * v
                    code[i], metric[i] = base + u * size_im + v, 0.0
                # Direct residuals: an expanded norm would cancel at high SNR.
                for r in range(n_r):
                    for i in range(lanes):
                        a = e_re[r, i] - c_re[c, r, i] * s_re[i] + c_im[c, r, i] * s_im[i]
                        b = e_im[r, i] - c_re[c, r, i] * s_im[i] - c_im[c, r, i] * s_re[i]
                        metric[i] += a * a + b * b
                for i in range(lanes):
                    old, old_code, new, new_code = best[i], best_code[i], metric[i], code[i]
                    best_code[i] = new_code if new < old else old_code
                    best[i] = new if new < old else old

        # Gray-code both levels at once: the mask stops a shifted bit crossing between them.
        gray_mask = (m - 1) >> 1 & ~(size_im >> 1)
        word_bits = int(np.rint(np.log2(n_words)))
        for i in range(lanes):
            number = int(best_code[i])
            number ^= number >> 1 & gray_mask
            for k in range(n_wg):
                words[start + i, k] = number >> (n_wg - 1 - k) * word_bits & n_words - 1

    nodes = prefixes * n_p
    setup = 2 * n_r * n_wg * n_p * (n_a - 1) + n_p * (4 * n_r + 2)
    flops = setup + prefixes * 8 * n_r * (n_wg - 1) + nodes * (20 * n_r + 10)
    return batch * nodes, batch * flops
