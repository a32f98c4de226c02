"""Let a long exact search be given up, for a time limit or for Ctrl-C.

At a low SNR a search can take hours. A compiled one cannot be interrupted from outside, so it
watches a flag, which another thread sets when it must.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np

from paim_torch.support.clock import is_compiling
from paim_torch.support.notices import notify
from paim_torch.support.threads import POLL_SECONDS, over_rows

T = TypeVar("T")

#: What to tell a user whose search is slow.
SLOW_SEARCH = (
    "the exact search is slow at this size and SNR; detector=ep and detector=lmmse are quick, but "
    "not exact"
)
_QUICK_CODEWORDS = 2**28  # even an exhaustive search of this many takes under a second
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
    least = max(1, 2**14 >> num_bits // 2)  # harder trials make a thread worthwhile with fewer rows

    def work(rows: slice) -> T:
        return search(rows, stop)

    if not may_run_long(num_bits, trials):
        return over_rows(work, trials, least)
    if threading.current_thread() is not threading.main_thread():
        # No signal comes here, and handing the search to another thread would slow it by a fifth.
        with _watcher(os.getpid()).watching(stop):
            return over_rows(work, trials, least)
    try:
        return over_rows(work, trials, least, while_waiting=Stopwatch().check)
    finally:
        stop[0] = True


class _Watcher:
    """Times the searches of all other threads from one thread, which lives while there are any."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._stops: dict[Stopwatch, np.ndarray] = {}

    @contextmanager
    def watching(self, stop: np.ndarray) -> Iterator[None]:
        """Set `stop[0]` if the search in the block must end, and then raise `SearchAbandoned`."""
        stopwatch = Stopwatch()
        with self._lock:
            self._stops[stopwatch] = stop
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._watch, name="paim-watch", daemon=True)
                self._thread.start()
        try:
            yield
        finally:
            with self._lock:
                del self._stops[stopwatch]
        if stop[0]:
            raise SearchAbandoned

    def _watch(self) -> None:
        while True:
            time.sleep(POLL_SECONDS)
            with self._lock:
                searches = list(self._stops.items())
                if not searches:
                    self._thread = None
                    return
            for stopwatch, stop in searches:
                try:
                    stopwatch.check()
                except SearchAbandoned:
                    stop[0] = True


@cache
def _watcher(process_id: int) -> _Watcher:
    """Return the watcher of this process. A forked child inherits none of the threads."""
    return _Watcher()
