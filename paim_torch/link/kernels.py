"""The compiled step of a link on the CPU: the signal that arrives, before any noise."""

import numpy as np

from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import kernel

Array = np.ndarray


@kernel
def fill_signal(h: Array, words: Array, rows: Rows, points: Array, out: Array) -> None:
    """Fill `out` `[B, symbols, n_r]` with `h x`, for `words` `[B, symbols, n_wg]`."""
    (batch, symbols, n_wg), n_r, (positions, weights) = words.shape, h.shape[1], rows
    n_t, m = h.shape[2] // n_wg, len(points)
    point_bits = int(np.rint(np.log2(m)))
    for k in range(n_wg):
        for slot in range(positions.shape[1]):
            for s in range(symbols):
                for r in range(n_r):
                    for b in range(batch):  # innermost, as the other axes are often of length 1
                        word = words[b, s, k]
                        row = np.uint64(word >> point_bits)
                        column = np.uint64(k * n_t + positions[row, slot])
                        term = h[b, r, column] * points[np.uint64(word & m - 1)]
                        if len(weights):
                            term *= points.dtype.type(weights[row, slot])
                        out[b, s, r] = out[b, s, r] + term if k or slot else term
