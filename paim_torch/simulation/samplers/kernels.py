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
def count_errors(
    sent: Array, decided: Array, symbol_bits: int, errors: Array, index_errors: Array
) -> tuple[int, int, int, int]:
    """Fill each draw's bit errors and index-bit errors, from words `[draws, symbols, n_wg]`.

    Returns the wrong vectors, and the sums of `errors`, of their squares and of `index_errors`.
    """
    draws, symbols, n_wg = sent.shape
    a, b, vectors = sent.reshape(-1), decided.reshape(-1), 0
    if symbols * n_wg == 1:  # a flat loop vectorises
        for i in range(draws):
            errors[i], index_errors[i] = _ones(a[i] ^ b[i]), _ones((a[i] ^ b[i]) >> symbol_bits)
            vectors += a[i] != b[i]
    else:
        for i in range(draws):
            total, index = 0, 0
            for s in range(symbols):
                before = total
                for k in range(n_wg):
                    wrong = sent[i, s, k] ^ decided[i, s, k]
                    total, index = total + _ones(wrong), index + _ones(wrong >> symbol_bits)
                vectors += total > before
            errors[i], index_errors[i] = total, index
    total, squares, index = 0, 0, 0
    for i in range(draws):
        total, squares, index = total + errors[i], squares + errors[i] ** 2, index + index_errors[i]
    return vectors, total, squares, index
