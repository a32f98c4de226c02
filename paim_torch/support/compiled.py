"""Compile CPU kernels with numba.

Kernels are serial and release the GIL, and `threads` runs them side by side.
numba's own thread pool is avoided: it would compete with torch's, and it cannot be entered from the
engine's worker threads on every platform.
"""

import importlib.util
import math
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

# numba imports `coverage` if it can, and a run folder of that name would pass for the package.
if (_spec := importlib.util.find_spec("coverage")) and _spec.origin is None:
    sys.modules["coverage"] = None  # type: ignore[assignment]

import numba

#: Taylor's series of `exp`, for `series`. It is right to 1e-13 between -1/2 and 0.
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))

# NaN and infinity keep their meaning: searches start from an infinite radius.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cached on disk beside the source or else in the user's cache."""
    # numba watches one file, but helpers live in its neighbours: name the cache after them all.
    sources = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    function.__qualname__ += f"_{zlib.crc32(b''.join(p.read_bytes() for p in sources)):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither place is writable
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A helper of a kernel. It cannot allocate, which spares it atomic reference counting."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**_OPTIONS, **options)(function)


@inner
def series(x: Any, coefficients: Any) -> Any:
    """A polynomial by Horner's rule, from a tuple of coefficients with the highest power first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total
