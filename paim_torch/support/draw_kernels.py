"""Random bits to numbers, in arithmetic that vectorises.

For a Gaussian, SplitMix64 (Steele, Lea and Flood) turns each count into 64 bits, and Box-Muller
turns those into one number: 39 bits for the radius, so that `|z|**2` reaches 27, 25 for the angle.
The logarithm, sine and cosine are series, good to single precision, because library calls would
not vectorise.
"""

import math
from typing import Any

import numpy as np

from paim_torch.support.compiled import allocating_kernel, inner, kernel, series

F = np.float32
U = np.uint64
_SINE = tuple(F((-1) ** k / math.factorial(2 * k + 1)) for k in range(6, -1, -1))
_COSINE = tuple(F((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))
_ATANH = tuple(F(2 / (2 * k + 1)) for k in range(4, -1, -1))
_PAIRS = 1024  # at a time, which stay in the cache
_ROOT_HALF_BITS = int(F(0.5**0.5).view(np.int32))


@inner
def _log(x: F) -> F:
    bits = F(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(F)
    s = (mantissa - F(1)) / (mantissa + F(1))
    return F(np.int32(exponent)) * F(math.log(2)) + s * series(s * s, _ATANH)


@kernel
def fill_normal(out: np.ndarray, key: int, deviation: float) -> None:
    """Fill float32 `out` `[2 * count]` with the parts of CN(0, `deviation**2`) numbers."""
    for i in range(len(out) // 2):
        z = U(key) + U(i + 1) * U(0x9E3779B97F4A7C15)
        z = (z ^ z >> U(30)) * U(0xBF58476D1CE4E5B9)
        z = (z ^ z >> U(27)) * U(0x94D049BB133111EB)
        z ^= z >> U(31)
        coarse, fine = F(np.int32(z >> U(33))), F(np.int32(z >> U(25) & U(255)))
        uniform = coarse * F(2.0**-31) + (fine + F(0.5)) * F(2.0**-39)
        radius = F(deviation) * np.sqrt(abs(_log(uniform)))
        angle = F(np.int32(z & U(2**24 - 1))) * F(math.pi / 2**24) - F(math.pi / 2)
        signed = radius if z & U(2**24) else -radius
        out[2 * i] = signed * series(angle * angle, _COSINE)
        out[2 * i + 1] = radius * angle * series(angle * angle, _SINE)


@inner
def _twisted(word: Any, following: Any, far: Any) -> Any:
    mixed = word & 0x80000000 | following & 0x7FFFFFFF
    return np.uint32(far ^ mixed >> 1 ^ (0x9908B0DF if following & 1 else 0))


@kernel
def fill_uniform(out: np.ndarray, state: np.ndarray, used: int) -> int:
    """Fill float32 `out` from a Mersenne Twister (Matsumoto and Nishimura), 24 bits at a time.

    `state` is its 624 words as uint32, of which `used` have been. Returns that count afterwards.
    """
    done = 0
    while done < len(out):
        if used == 624:
            for i in range(227):
                state[i] = _twisted(state[i], state[i + 1], state[i + 397])
            for i in range(227, 623):
                state[i] = _twisted(state[i], state[i + 1], state[i - 227])
            state[623], used = _twisted(state[623], state[0], state[396]), 0
        words, some = state[used:], out[done : done + 624 - used]
        for i in range(len(some)):
            word = np.uint32(words[i] ^ words[i] >> 11)
            word = np.uint32(word ^ word << 7 & 0x9D2C5680)
            word = np.uint32(word ^ word << 15 & 0xEFC60000)
            some[i] = F(np.int32((word ^ word >> 18) & 0xFFFFFF)) * F(2.0**-24)
        done, used = done + len(some), used + len(some)
    return used


@allocating_kernel
def to_normal(values: np.ndarray) -> None:
    """Box-Muller in place on float32 uniform numbers. As in torch, eight pair with the next."""
    first, second = np.empty(_PAIRS, F), np.empty(_PAIRS, F)
    for start in range(0, len(values), 2 * _PAIRS):
        groups = values[start : start + 2 * _PAIRS].reshape(-1, 2, 8)
        for g in range(len(groups)):  # side by side, the pairs fill whole registers
            for i in range(8):
                first[8 * g + i], second[8 * g + i] = groups[g, 0, i], groups[g, 1, i]
        for i in range(8 * len(groups)):
            radius = np.sqrt(abs(F(2) * _log(F(1) - first[i])))
            # The series hold within a quarter turn of zero, and half a turn changes both signs.
            halves = np.rint(F(2) * second[i])
            angle = (F(2) * second[i] - halves) * F(math.pi)
            signed = -radius if halves == F(1) else radius
            first[i] = signed * series(angle * angle, _COSINE)
            second[i] = signed * angle * series(angle * angle, _SINE)
        for g in range(len(groups)):
            for i in range(8):
                groups[g, 0, i], groups[g, 1, i] = first[8 * g + i], second[8 * g + i]
