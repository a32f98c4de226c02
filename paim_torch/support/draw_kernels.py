"""Complex Gaussian numbers, in arithmetic that vectorises. Stored runs rest on these very draws.

SplitMix64 (Steele, Lea and Flood) turns each count into 64 bits, and Box-Muller
turns those into one number: 39 bits for the radius, so that `|z|**2` reaches 27, 25 for the angle.
The logarithm, sine and cosine are series, good to single precision, because library calls would
not vectorise.
"""

import math

import numpy as np

from paim_torch.support.compiled import inner, kernel, series

F = np.float32
U = np.uint64
_SINE = tuple(F((-1) ** k / math.factorial(2 * k + 1)) for k in range(6, -1, -1))
_COSINE = tuple(F((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))
_ATANH = tuple(F(2 / (2 * k + 1)) for k in range(4, -1, -1))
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
