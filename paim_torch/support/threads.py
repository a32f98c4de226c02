"""Spread the rows of a batch over torch's threads, for work that releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

T = TypeVar("T")
#: A plain pass over memory repays waking a thread from about this many values.
VALUES_PER_THREAD = 2**18


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process, because a forked child inherits none of the threads."""
    return ThreadPoolExecutor(os.cpu_count(), "paim-kernel")


def over_rows(work: Callable[[slice], T], rows: int, least: int) -> list[T]:
    """Call `work` on slices of at least `least` rows that cover `rows`, in parallel."""
    parts = max(1, min(torch.get_num_threads(), rows // least))
    first, *rest = (slice(rows * k // parts, rows * (k + 1) // parts) for k in range(parts))
    futures = [_pool(os.getpid()).submit(work, part) for part in rest]
    return [work(first), *(future.result() for future in futures)]
