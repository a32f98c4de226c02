"""The compiled count of bit errors."""

import numpy as np

from paim_torch.support.compiled import inner, kernel

Array = np.ndarray


@inner
def _ones(x: int) -> int:
    """Return the population count of 32 bits."""
    x = x - (x >> 1 & 0x55555555)
    x = (x & 0x33333333) + (x >> 2 & 0x33333333)
    x = (x + (x >> 4)) & 0x0F0F0F0F
    x += x >> 8
    return (x + (x >> 16)) & 63


@kernel
def count_errors(sent: Array, decided: Array, symbol_bits: int, errors: Array, sums: Array) -> int:
    """Count what is wrong in words `[draws, symbols, n_wg]`, and return the wrong vectors.

    `errors` `[3, draws]` gets each draw's wrong bits, index bits and words. `sums` `[3, 2]` gets
    the sum of each of those rows, and the sum of its squares.
    """
    draws, symbols, n_wg = sent.shape
    a, b, vectors = sent.reshape(-1), decided.reshape(-1), 0
    bits, index_bits, words = errors[0], errors[1], errors[2]
    if symbols * n_wg == 1:  # a flat loop vectorises
        for i in range(draws):
            bits[i], index_bits[i] = _ones(a[i] ^ b[i]), _ones((a[i] ^ b[i]) >> symbol_bits)
            words[i] = a[i] != b[i]
            vectors += a[i] != b[i]
    else:
        for i in range(draws):
            total, index, wrong_words = 0, 0, 0
            for s in range(symbols):
                before = total
                for k in range(n_wg):
                    wrong = sent[i, s, k] ^ decided[i, s, k]
                    total, index = total + _ones(wrong), index + _ones(wrong >> symbol_bits)
                    wrong_words += wrong != 0
                vectors += total > before
            bits[i], index_bits[i], words[i] = total, index, wrong_words
    for kind in range(3):
        row, total, squares = errors[kind], 0, 0
        for i in range(draws):
            total, squares = total + row[i], squares + row[i] ** 2
        sums[kind, 0], sums[kind, 1] = total, squares
    return vectors
