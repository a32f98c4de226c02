"""Where batches run on this machine."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, Self

import torch

from paim_torch.simulation.samplers.base import Request, Results, Sampler


class Pending(Protocol):
    """The part of a future that the engine uses."""

    def result(self, timeout: float | None = None) -> Results[Any]: ...
    def done(self) -> bool: ...
    def cancel(self) -> object: ...


class Executor:
    """Runs one batch after another in the calling thread, with all of torch's threads on each.

    `estimator` is a sampler. The argument keeps the name under which it was released.
    """

    #: How long a task should last: enough to hide the cost of handing it out.
    task_seconds = 0.05

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def device(self, estimator: Sampler[Any]) -> torch.device:
        """Return where the sampler's batches will run."""
        return torch.device(estimator.link.device)

    def slots(self, estimator: Sampler[Any]) -> int:
        """Return how many tasks to keep under way."""
        return 1

    def submit(
        self, estimator: Sampler[Any], requests: Sequence[Request], wanted: Callable[[float], bool]
    ) -> Pending:
        """Begin one task. `wanted` tells whether a power still needs its result."""
        future: Future[Results[Any]] = Future()
        future.set_result(estimator.run(requests, wanted))
        return future

    def finish(self, sampler: Sampler[Any]) -> None:
        """Learn that none of the sampler's tasks is wanted any longer."""


class LocalExecutor(Executor):
    """Runs whole batches side by side, one to a thread, when every part of the link allows it.

    That beats threading each operation: torch draws random numbers serially.
    """

    def __init__(self) -> None:
        self._threads = torch.get_num_threads()
        self._pool: ThreadPoolExecutor | None = None

    def __exit__(self, *exception: object) -> None:
        if self._pool is not None:
            # After an error or Ctrl-C, do not wait for a long search whose result is no longer
            # needed.
            self._pool.shutdown(wait=exception[0] is None, cancel_futures=True)
            self._pool = None
            torch.set_num_threads(self._threads)  # workers also changed the default for new threads

    def _threaded(self, sampler: Sampler[Any]) -> bool:
        return sampler.thread_safe and torch.device(sampler.link.device).type == "cpu"

    def slots(self, estimator: Sampler[Any]) -> int:
        return self._threads + 1 if self._threaded(estimator) else 1

    def submit(
        self, estimator: Sampler[Any], requests: Sequence[Request], wanted: Callable[[float], bool]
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
