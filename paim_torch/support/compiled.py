"""Compile CPU kernels with numba.

As a rule a kernel is given all its arrays, scratch included, so that it need not count
references. It is serial and releases the GIL, and `threads` runs kernels side by side. numba's own
pool would compete with torch's, and cannot be entered from other threads on every platform.
"""

import importlib.util
import math
import sys
from collections.abc import Callable
from typing import Any

# numba imports `coverage` if it can, and a run folder of that name would pass for the package.
if (_spec := importlib.util.find_spec("coverage")) and _spec.origin is None:
    sys.modules["coverage"] = None  # type: ignore[assignment]

import numba
from numba.core import event

from paim_torch.support.clock import compiling_began, compiling_ended
from paim_torch.support.kernel_cache import source_checksum, use_checked_cache
from paim_torch.support.notices import notify

#: Taylor's series of `exp`, for `series`. It is right to 1e-13 between -1/2 and 0.
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # NaN and infinity keep their meaning: searches start from an infinite radius.
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
_COMPILING = "compiling kernels for this machine, which takes some seconds"
_cached_on_disk: dict[Any, bool] = {}  # by kernel


def _jit(function: Callable[..., Any], counts_references: bool = False, **options: Any) -> Any:
    # `_nrt` is private to numba. With it on, every view of an array costs an atomic count, which
    # slows the searches' inner loops. `tests/test_private_interfaces.py` checks that it still acts.
    options |= {"_nrt": counts_references, **_OPTIONS}
    return numba.njit(**options)(function)


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Compile on first use, cached on disk beside the source or else in the user's cache."""
    # numba watches one file, but it also compiles in the helpers and constants of other modules.
    function.__qualname__ += f"_{source_checksum(function.__module__):08x}"
    compiled = _jit(function, counts_references=allocates)
    _cached_on_disk[compiled] = use_checked_cache(compiled, function)
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes its own scratch arrays, which takes longer."""
    return kernel(function, allocates=True)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a helper, which only kernels can call."""
    return _jit(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into its one caller, which is quicker if it has helpers of its own.

    numba optimises a function again inside every function above it.
    """
    return _jit(function, inline="always")


@inner
def series(x: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial by Horner's rule. The highest power's coefficient comes first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


class _Announce(event.Listener):
    """numba sends this event only when it has found nothing in its cache."""

    def on_start(self, started: Any) -> None:
        cached = _cached_on_disk.get(started.data["dispatcher"])  # None unless it is our kernel
        if cached:
            notify(f"{_COMPILING}. Later runs reuse them")
        elif cached is not None:
            notify(f"{_COMPILING}. To compile only once, set NUMBA_CACHE_DIR to a writable folder")

    def on_end(self, ended: Any) -> None:
        pass


class _TrackCompiling(event.Listener):
    """numba holds one lock while it compiles a kernel, or loads one from its cache."""

    def on_start(self, started: Any) -> None:
        compiling_began()

    def on_end(self, ended: Any) -> None:
        compiling_ended()


event.register("numba:compile", _Announce())
event.register("numba:compiler_lock", _TrackCompiling())
