"""Let a long exact search be given up, for a time limit or for Ctrl-C.

At a low SNR a search can take hours. A compiled one cannot be interrupted from outside, so it runs
in another thread and watches a flag, while its caller waits and sets that flag when it must.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from paim_torch.support.notices import is_compiling, notify
from paim_torch.support.threads import over_rows

T = TypeVar("T")

#: What to tell a user whose search is slow.
SLOW_SEARCH = (
    "the exact search is slow at this size and SNR; detector=ep and detector=lmmse are quick, but "
    "not exact"
)
_QUICK_CODEWORDS = 2**28  # so many in all take under a second, however a search goes
_NOTICE_SECONDS = 3.0


class SearchAbandoned(BaseException):
    """A search was given up, and has no decisions. No `except Exception` may catch this."""


_limit: ContextVar[tuple[float, Callable[[], bool]]] = ContextVar(
    "search_limit", default=(math.inf, lambda: True)
)


@contextmanager
def search_limit(seconds: float, wanted: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """Abandon any search inside the block that takes `seconds`, or that is no longer `wanted`."""
    token = _limit.set((seconds, wanted))
    try:
        yield
    finally:
        _limit.reset(token)


def may_run_long(num_bits: int, trials: int) -> bool:
    """Whether searching so many trials could take more than about a second."""
    return trials << num_bits > _QUICK_CODEWORDS


class Stopwatch:
    """Times one search against the limit that was in force when it began."""

    def __init__(self) -> None:
        self._seconds, self._wanted = _limit.get()
        self._began = time.monotonic()

    def check(self) -> None:
        """Raise `SearchAbandoned` if the search must end. Compiling does not count as searching."""
        if is_compiling():
            self._began = time.monotonic()
        elapsed = time.monotonic() - self._began
        if elapsed > self._seconds or not self._wanted():
            raise SearchAbandoned
        if elapsed > _NOTICE_SECONDS:
            notify(SLOW_SEARCH, even_unasked=True)


def over_trials(search: Callable[[slice, np.ndarray], T], num_bits: int, trials: int) -> list[T]:
    """Call `search(rows, stop)` on slices that cover the trials, in parallel.

    A kernel must return soon after `stop[0]` is set. What it leaves behind is then never used.
    """
    stop = np.zeros(1, np.bool_)
    least = max(1, 2**14 >> num_bits // 2)  # the harder a trial, the fewer repay waking a thread
    watch = Stopwatch().check if may_run_long(num_bits, trials) else None
    try:
        return over_rows(lambda rows: search(rows, stop), trials, least, while_waiting=watch)
    finally:
        stop[0] = True
