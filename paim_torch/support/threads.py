"""Spread the rows of a batch over torch's threads, for work that releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

import torch

T = TypeVar("T")
#: For a plain pass over memory, a second thread saves time from about this many values.
VALUES_PER_THREAD = 2**18
#: How often to check whether long work must end.
POLL_SECONDS = 0.1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return the pool of this process. A forked child inherits none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), "paim-kernel")


def over_rows(
    work: Callable[[slice], T],
    rows: int,
    least: int,
    while_waiting: Callable[[], None] | None = None,
) -> list[T]:
    """Call `work` on slices of at least `least` rows that cover `rows`, in parallel.

    With `while_waiting`, this thread takes no slice itself. It calls that function ten times a
    second instead, and so can be interrupted.
    """
    count = max(1, min(torch.get_num_threads(), rows // least))
    slices = [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]
    pool = _pool(os.getpid())
    if while_waiting is None:
        futures = [pool.submit(work, some) for some in slices[1:]]
        return [work(slices[0]), *(future.result() for future in futures)]
    futures = [pool.submit(work, some) for some in slices]
    while wait(futures, timeout=POLL_SECONDS).not_done:
        while_waiting()
    return [future.result() for future in futures]
