"""Spread batches over Dask workers."""

import logging
import math
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import torch

from paim_torch.simulation.executors import Executor, Pending, single_threaded
from paim_torch.simulation.samplers.base import Request, Results, Sampler
from paim_torch.simulation.shipping import dumps
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import InputError, check_count

_MOST_QUEUED = 4096  # tasks; more would keep the scheduler busy
# The scheduler's metadata that tells tasks which powers have stopped since they were sent. A curve
# that is missing from it has ended.
_STOPPED = "paim_torch stopped"


class _ThreadsCopy(threading.local):
    """A worker thread's own copy of a sampler that is not thread-safe."""

    original: Sampler[Any] | None = None
    copy: Sampler[Any]


_thread = _ThreadsCopy()


@dataclass
class _Curve:
    """What the cluster holds of the curve that is being simulated."""

    sampler: Sampler[Any]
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
    """Spreads a simulation's batches over Dask workers. It needs the `dask` extra.

    Counts are those of a local run, whatever the workers do: Dask reruns a lost task, and the
    engine adds results in batch order. Use it as a context manager, or pass it to `simulate`.

    Args:
        address: An existing scheduler. Without one, a cluster starts on 127.0.0.1.
        workers: The processes of a local cluster; by default one for each thread of torch.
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

    def device(self, estimator: Sampler[Any]) -> torch.device:
        """Under `device=auto`, choose CUDA if every worker has it. Counts need one kind."""
        if not (estimator.any_device and self._address):
            return super().device(estimator)
        if self._workers_device is None:
            with self:
                client = self._connect()
                # With no worker yet, a task waits for one, and makes an adaptive cluster start it.
                found = client.run(_has_cuda) or {"": client.submit(_has_cuda, pure=False).result()}
            self._workers_device = torch.device("cuda" if all(found.values()) else "cpu")
        return self._workers_device

    def slots(self, estimator: Sampler[Any]) -> int:
        """Queue twice as much work as the curve has taken so far.

        An adaptive cluster grows only while each thread has more than its target duration queued.
        So a long curve reaches any target, and a short one asks for no workers.
        """
        seconds = 2 * (time.monotonic() - self._shared(estimator).began)
        threads = max(1, sum(self._connect().nthreads().values()))
        return max(2 * threads, min(_MOST_QUEUED, int(threads * seconds / self.task_seconds)))

    def submit(
        self, estimator: Sampler[Any], requests: Sequence[Request], wanted: Callable[[float], bool]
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

    def finish(self, sampler: Sampler[Any]) -> None:
        if self._curve is not None and self._client is not None:
            with suppress(OSError):  # a lost scheduler must not hide why the run ended
                self._client.set_metadata([_STOPPED, self._client.id], {})
        self._curve = None

    def _shared(self, sampler: Sampler[Any]) -> _Curve:
        if self._curve is None or self._curve.sampler is not sampler:
            # A task, not scattered data: the scheduler can make it again if its worker dies.
            parcel, device = dumps(sampler.on("cpu")), str(self.device(sampler))
            client = self._connect()
            self._curve = _Curve(sampler, client.submit(_open, parcel, device, pure=False))
            client.set_metadata([_STOPPED, client.id], {self._curve.remote.key: []})
        return self._curve


def _has_cuda() -> bool:
    return torch.cuda.is_available()


def _open(parcel: bytes, device: str) -> Sampler[Any]:
    sampler: Sampler[Any] = pickle.loads(parcel)
    try:
        return sampler.on(resolve_device(device))
    except InputError as error:
        raise InputError(f"on a Dask worker, {error}") from None


def _run(sampler: Sampler[Any], task: _Task) -> Results[Any]:
    import cloudpickle

    single_threaded()
    if not sampler.thread_safe:  # a worker may have several threads, so each gets a copy
        if _thread.original is not sampler:
            _thread.copy, _thread.original = pickle.loads(cloudpickle.dumps(sampler)), sampler
        sampler = _thread.copy
    return sampler.run(task.requests, _Wanted(task))


class _Wanted:
    """Tells a worker whether a power is still wanted. It asks the scheduler once a second."""

    def __init__(self, task: _Task) -> None:
        from distributed import get_client

        self._client = get_client()  # other threads call this too, and could not find it
        self._keys, self._asked_at = [_STOPPED, task.client, task.curve], -math.inf
        self._stopped: list[float] | None = []

    def __call__(self, power: float) -> bool:
        if time.monotonic() - self._asked_at > 1:
            with suppress(OSError):  # without news, the work goes on
                self._stopped = self._client.get_metadata(self._keys, default=None)
            self._asked_at = time.monotonic()
        return self._stopped is not None and power not in self._stopped
