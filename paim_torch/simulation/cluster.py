"""Spread batches over Dask workers."""

import logging
import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import torch

from paim_torch.simulation.estimator import Estimator, Request, Results
from paim_torch.simulation.executors import Executor, Pending, single_threaded
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count

_thread = threading.local()


class DaskExecutor(Executor):
    """Uses the scheduler at `address`, or starts `workers` processes on 127.0.0.1.

    Counts are those of a local run, whatever the workers do: Dask reruns a lost task, and the
    engine adds results in batch order. Use it as a context manager, or pass it to `simulate`.
    """

    task_seconds = 0.3

    def __init__(self, address: str | None = None, workers: int | None = None) -> None:
        if workers is not None:
            check_count("executor.workers", workers, 1, limits.WORKERS)
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError("executor=dask needs the dask extra: pip install '.[dask]'") from None
        self._address, self._workers = address, workers or torch.get_num_threads()
        self._stack, self._depth = ExitStack(), 0
        self._client: Any = None
        self._shared: tuple[Estimator, Any] | None = None

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._client = self._shared = None
            self._stack.close()

    def _connect(self) -> Any:
        from distributed import Client, LocalCluster

        if self._client is None:
            target = self._address or self._stack.enter_context(
                LocalCluster(
                    n_workers=self._workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                    memory_limit=None,
                    # Ctrl-C reaches the whole process group; this process shuts the workers down.
                    preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
                )
            )
            try:
                self._client = self._stack.enter_context(
                    Client(target, timeout=5, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"executor.address={self._address}: no scheduler ({error})"
                ) from None
        return self._client

    def slots(self, estimator: Estimator) -> int:
        return 2 * max(1, sum(self._connect().nthreads().values()))

    def submit(
        self, estimator: Estimator, requests: Sequence[Request], wanted: Callable[[float], bool]
    ) -> Pending:
        client = self._connect()
        if self._shared is None or self._shared[0] is not estimator:
            # A task, not scattered data: the scheduler can make it again if its worker dies.
            self._shared = estimator, client.submit(pickle.loads, _dumps(estimator), pure=False)
        pending: Pending = client.submit(_run, self._shared[1], _Opaque(requests), pure=False)
        return pending


class _Opaque:
    """Stops Dask from searching the requests for tasks of its own."""

    def __init__(self, requests: Sequence[Request]) -> None:
        self.requests = requests


def _run(estimator: Estimator, task: _Opaque) -> Results:
    single_threaded()
    if not estimator.thread_safe:  # a worker may have several threads, so each gets a copy
        if getattr(_thread, "original", None) is not estimator:
            _thread.copy, _thread.original = pickle.loads(_dumps(estimator)), estimator
        estimator = _thread.copy
    return estimator.run(task.requests)


def _dumps(estimator: Estimator) -> bytes:
    """Pickle, with the code of modules from the current folder, which workers may not have."""
    import cloudpickle

    installed = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    for name, module in list(sys.modules.items()):
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        own = file.is_relative_to(Path.cwd()) and not any(map(file.is_relative_to, installed))
        if own and name.split(".")[0] != "paim_torch" and name == module.__name__:
            cloudpickle.register_pickle_by_value(module)
    return bytes(cloudpickle.dumps(estimator))
