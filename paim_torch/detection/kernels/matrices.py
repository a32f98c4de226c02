"""Small symmetric matrices, one in each SIMD lane.

A matrix of size `n` is the upper left corner of an array `[rows, columns, LANES]`.
"""

from typing import Any

import numpy as np

from paim_torch.detection.kernels.simd import any_greater, filled, get, if_greater, put, sqrt
from paim_torch.support.compiled import inner

Array = np.ndarray

_NEGLIGIBLE = 1e-14  # an entry this much smaller than the diagonal beside it counts as zero
_MOST_SWEEPS = 40  # Jacobi's method converges quadratically, and needs about six


@inner
def _dot(a: Array, b: Array, n: int) -> Any:
    total = filled(0.0)
    for k in range(n):
        total += get(a[k]) * get(b[k])
    return total


@inner
def _symmetric_product(a: Array, b: Array, count: int, n: int, out: Array) -> None:
    """Set `out` to `a b'`, which must be symmetric, for `count` rows of length `n`."""
    for i in range(count):
        for j in range(i + 1):
            put(out[i, j], _dot(a[i], b[j], n))
            put(out[j, i], get(out[i, j]))


@inner
def set_identity(matrix: Array, n: int, scale: float) -> None:
    """Set a matrix to `scale` times the identity."""
    for i in range(n):
        for j in range(n):
            put(matrix[i, j], filled(scale if i == j else 0.0))


@inner
def quadratic_forms(
    matrix: Array, n: int, rows: Array, count: int, least_pivot: float, out: Array
) -> None:
    """Set `out` to `R inverse(matrix) R'`, where `R` is the first `count` of `rows`.

    It reads the lower triangle of a positive definite `matrix`, and destroys that and `rows`.
    `least_pivot` is a known limit under the eigenvalues, which rounding must not take a pivot past.
    """
    for j in range(n):  # Cholesky's factor, by columns, with the rows solved along the way
        pivot = get(matrix[j, j]) - _dot(matrix[j], matrix[j], j)
        scale = 1.0 / sqrt(if_greater(pivot, least_pivot, pivot, least_pivot))
        for i in range(j + 1, n):
            put(matrix[i, j], (get(matrix[i, j]) - _dot(matrix[i], matrix[j], j)) * scale)
        for i in range(count):
            put(rows[i, j], (get(rows[i, j]) - _dot(rows[i], matrix[j], j)) * scale)
    _symmetric_product(rows, rows, count, n, out)


@inner
def positive_part(matrix: Array, n: int, least: float, vectors: Array, out: Array) -> None:
    """Set `out` to `matrix` with its eigenvalues raised to `least`. It destroys `matrix`.

    The rows of `vectors` are any orthonormal basis to start from, and end as the eigenvectors.
    """
    for i in range(n):
        for j in range(n):
            put(out[i, j], _dot(vectors[i], matrix[j], n))
    _symmetric_product(out, vectors, n, n, matrix)
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                rotated |= _rotate(matrix, vectors, n, p, q)
        if not rotated:
            break
    for k in range(n):
        value = get(matrix[k, k])
        root = sqrt(if_greater(value, least, value, least))
        for i in range(n):
            put(matrix[i, k], get(vectors[k, i]) * root)
    _symmetric_product(matrix, matrix, n, n, out)


@inner
def _rotate(matrix: Array, vectors: Array, n: int, p: int, q: int) -> bool:
    """Make entry `(p, q)` zero by a Jacobi rotation. Returns whether any lane needed that.

    A lane that does not need it is turned by exactly nothing.
    """
    first, second, off = get(matrix[p, p]), get(matrix[q, q]), get(matrix[p, q])
    size, floor = off * off, (first * first + second * second) * _NEGLIGIBLE**2
    if not any_greater(size, floor):
        return False
    half = (second - first) * 0.5
    radius = sqrt(half * half + size)
    tan = if_greater(size, floor, off / if_greater(half, 0, half + radius, half - radius), 0)
    cos = 1.0 / sqrt(1.0 + tan * tan)
    sin = tan * cos
    for k in range(n):
        a, b = get(matrix[p, k]), get(matrix[q, k])
        a, b = cos * a - sin * b, sin * a + cos * b
        u, v = get(vectors[p, k]), get(vectors[q, k])
        put(vectors[p, k], cos * u - sin * v)
        put(vectors[q, k], sin * u + cos * v)
        if k != p and k != q:
            put(matrix[p, k], a)
            put(matrix[k, p], a)
            put(matrix[q, k], b)
            put(matrix[k, q], b)
    put(matrix[p, p], first - tan * off)
    put(matrix[q, q], second + tan * off)
    left = if_greater(size, floor, 0, off)
    put(matrix[p, q], left)
    put(matrix[q, p], left)
    return True
