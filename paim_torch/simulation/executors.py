"""Where batches run on this machine."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, Self

import torch

from paim_torch.simulation.sampler import Estimator, Request, Results


class Pending(Protocol):
    """The part of a future that the engine uses."""

    def result(self, timeout: float | None = None) -> Results: ...
    def done(self) -> bool: ...
    def cancel(self) -> object: ...


class Executor:
    """Runs one batch after another in the calling thread, with all of torch's threads on each."""

    #: How long a task should last: enough to hide the cost of handing it out.
    task_seconds = 0.05

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def device(self, estimator: Estimator) -> torch.device:
        """Where its batches will run."""
        return torch.device(estimator.link.device)

    def slots(self, estimator: Estimator) -> int:
        """How many tasks to keep under way."""
        return 1

    def submit(
        self, estimator: Estimator, requests: Sequence[Request], wanted: Callable[[float], bool]
    ) -> Pending:
        future: Future[Results] = Future()
        future.set_result(estimator.run(requests, wanted))
        return future


class LocalExecutor(Executor):
    """Runs whole batches side by side, one to a thread, when every part of the link allows it.

    That beats threading each operation: torch draws random numbers serially.
    """

    def __init__(self) -> None:
        self._threads = torch.get_num_threads()
        self._pool: ThreadPoolExecutor | None = None

    def __exit__(self, *exception: object) -> None:
        if self._pool is not None:
            # After an error or Ctrl-C, do not sit out a long search whose result nobody wants.
            self._pool.shutdown(wait=exception[0] is None, cancel_futures=True)
            self._pool = None
            torch.set_num_threads(self._threads)  # workers also changed the default for new threads

    def _threaded(self, estimator: Estimator) -> bool:
        return estimator.thread_safe and torch.device(estimator.link.device).type == "cpu"

    def slots(self, estimator: Estimator) -> int:
        return self._threads + 1 if self._threaded(estimator) else 1

    def submit(
        self, estimator: Estimator, requests: Sequence[Request], wanted: Callable[[float], bool]
    ) -> Pending:
        if not self._threaded(estimator):
            return super().submit(estimator, requests, wanted)
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._threads, "paim-batch", single_threaded)
        return self._pool.submit(estimator.run, requests, wanted)


def single_threaded() -> None:
    """Keep torch on the calling thread alone."""
    torch.get_num_threads()  # runs torch's lazy per-thread set-up, which would undo the next line
    torch.set_num_threads(1)
