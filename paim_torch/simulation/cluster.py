"""Spread batches over Dask workers."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Self

import torch

from paim_torch.simulation.executors import Executor, Pending, single_threaded
from paim_torch.simulation.sampler import Estimator, Request, Results
from paim_torch.simulation.shipping import dumps
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import InputError, check_count

_MOST_QUEUED = 4096  # tasks; more would keep the scheduler busy
# The scheduler's metadata that tells queued tasks which powers have stopped since they were sent.
_STOPPED = "paim_torch stopped"
_thread = threading.local()


@dataclass
class _Curve:
    """What the cluster holds of the curve that is being simulated."""

    estimator: Estimator
    remote: Any  # a future of the workers' copy
    began: float = field(default_factory=time.monotonic)
    tasks: int = 0
    powers: set[float] = field(default_factory=set)  # those still wanted
    stopped: list[float] = field(default_factory=list)


class _Task:
    """A plain class, which Dask does not search for tasks of its own."""

    def __init__(self, requests: Sequence[Request], client: str, curve: str) -> None:
        self.requests, self.client, self.curve = requests, client, curve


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
        self._curve: _Curve | None = None
        self._workers_device: torch.device | None = None

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._client = self._curve = None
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

    def device(self, estimator: Estimator) -> torch.device:
        """Under `device=auto`, CUDA if every worker has it. Counts need one kind throughout."""
        if not (estimator.any_device and self._address):
            return super().device(estimator)
        if self._workers_device is None:
            with self:
                client = self._connect()
                # With no worker yet, a task waits for one, and makes an adaptive cluster start it.
                found = client.run(_has_cuda) or {"": client.submit(_has_cuda, pure=False).result()}
            self._workers_device = torch.device("cuda" if all(found.values()) else "cpu")
        return self._workers_device

    def slots(self, estimator: Estimator) -> int:
        """An adaptive cluster grows only while each thread has more than a target time queued.

        The queue deepens to twice that as a curve goes on, so a short curve asks for no workers.
        """
        import dask.config
        import dask.utils

        target = dask.utils.parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        seconds = 2 * min(target, time.monotonic() - self._shared(estimator).began)
        threads = max(1, sum(self._connect().nthreads().values()))
        return max(2 * threads, min(_MOST_QUEUED, int(threads * seconds / self.task_seconds)))

    def submit(
        self, estimator: Estimator, requests: Sequence[Request], wanted: Callable[[float], bool]
    ) -> Pending:
        client, curve = self._connect(), self._shared(estimator)
        curve.powers.update(power for request in requests for power in request.rows)
        if stopped := {power for power in curve.powers if not wanted(power)}:
            curve.powers -= stopped
            curve.stopped += stopped
            client.set_metadata([_STOPPED, client.id], {curve.remote.key: curve.stopped})
        curve.tasks += 1
        task = _Task(requests, client.id, curve.remote.key)
        pending: Pending = client.submit(
            _run, curve.remote, task, pure=False, priority=-curve.tasks
        )
        return pending

    def _shared(self, estimator: Estimator) -> _Curve:
        if self._curve is None or self._curve.estimator is not estimator:
            # A task, not scattered data: the scheduler can make it again if its worker dies.
            parcel, device = dumps(estimator.on("cpu")), str(self.device(estimator))
            self._curve = _Curve(
                estimator, self._connect().submit(_open, parcel, device, pure=False)
            )
        return self._curve


def _has_cuda() -> bool:
    return torch.cuda.is_available()


def _open(parcel: bytes, device: str) -> Estimator:
    estimator: Estimator = pickle.loads(parcel)
    try:
        return estimator.on(resolve_device(device))
    except InputError as error:
        raise InputError(f"on a Dask worker, {error}") from None


def _run(estimator: Estimator, task: _Task) -> Results:
    import cloudpickle
    from distributed import get_client

    single_threaded()
    if not estimator.thread_safe:  # a worker may have several threads, so each gets a copy
        if getattr(_thread, "original", None) is not estimator:
            _thread.copy, _thread.original = pickle.loads(cloudpickle.dumps(estimator)), estimator
        estimator = _thread.copy
    stopped = get_client().get_metadata([_STOPPED, task.client, task.curve], default=())
    return estimator.run(task.requests, lambda power: power not in stopped)
