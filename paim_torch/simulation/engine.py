"""Drive batches until every point meets a stopping rule.

Tasks run ahead, in parallel, but their counts are added strictly in batch order and anything past a
point's stop is dropped. So the result depends on the seed and the rules, and on nothing else.
"""

import math
import time
from collections import deque
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import replace

from paim_torch.simulation.executors import Executor, Pending
from paim_torch.simulation.sampler import Estimator, Request, Results
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.stopping import Stop


class Engine:
    """Advances `counts` in place, from wherever an earlier run left them."""

    def __init__(
        self,
        estimator: Estimator,
        stop: Stop,
        powers: Sequence[float],
        counts: MutableMapping[float, Counts],
    ) -> None:
        self.estimator, self.stop, self.counts = estimator, stop, counts
        self._per_draw = estimator.trials_per_draw
        #: Why each point stopped; None while it runs.
        self.reasons = {power: self._reason(counts.setdefault(power, Counts())) for power in powers}
        self._asked = {power: counts[power].draws for power in powers}
        self._draw_seconds = 0.0  # recent wall time per draw and power, to size the tasks

    def run(self, executor: Executor, on_progress: Callable[[], None] = lambda: None) -> None:
        """`on_progress` is called after each task, and at least twice a second while waiting."""
        pending: deque[Pending] = deque()
        try:
            slots = executor.slots(self.estimator) if self._open() else 0
            clock, checked = math.inf, time.monotonic()  # the first task compiles, and is not timed
            while self._open():
                while len(pending) < slots and (task := self._next_task(executor.task_seconds)):
                    pending.append(executor.submit(self.estimator, task, self._wanted))
                results = _wait(pending.popleft(), on_progress)
                started, clock = clock, time.monotonic()
                self._add(results, max(0.0, clock - started))
                on_progress()
                if clock - checked > 2:  # workers come and go
                    slots, checked = executor.slots(self.estimator), clock
        finally:
            self._asked.clear()  # tells running tasks that nothing more is wanted
            for future in pending:
                future.cancel()

    def _open(self) -> list[float]:
        return [power for power, reason in self.reasons.items() if reason is None]

    def _wanted(self, power: float) -> bool:
        return power in self._asked and self.reasons[power] is None

    def _reason(self, counts: Counts) -> str | None:
        schedule = self.estimator.schedule
        whole = schedule.start(schedule.batch_of(counts.draws)) == counts.draws
        return self.stop.reason(counts, self.estimator.sampling, whole, self._per_draw)

    def _next_task(self, seconds: float) -> list[Request]:
        schedule, asked = self.estimator.schedule, self._asked
        most = self.stop.max_trials // self._per_draw
        task: list[Request] = []
        while (
            seconds > 0 and len(task) < 64 and (due := [p for p in self._open() if asked[p] < most])
        ):
            first, piece = min(asked[power] for power in due), self.estimator.piece
            batch = schedule.batch_of(first)
            start = schedule.start(batch)
            end = min(first + piece - (first - start) % piece, schedule.start(batch + 1), most)
            rows = {p: slice(asked[p] - start, end - start) for p in due if asked[p] < end}
            asked.update(dict.fromkeys(rows, end))
            task.append(Request(batch, rows))
            # Until batches reach full size points stop often, so little is asked ahead.
            known = self._draw_seconds and schedule.size(batch) == schedule.cap
            seconds -= self._draw_seconds * len(rows) * (end - first) if known else seconds
        return task

    def _add(self, results: Results, seconds: float) -> None:
        draws = sum(counts.draws for result in results for counts in result.values())
        rate = seconds / max(1, draws)
        # A task that was ready and waiting looks free, so the estimate falls only gradually.
        self._draw_seconds = max(rate, 0.7 * self._draw_seconds) if draws else self._draw_seconds
        for result in results:
            for power, counts in result.items():
                if self.reasons[power] is None:
                    self.counts[power] += replace(counts, seconds=rate * counts.draws)
                    self.reasons[power] = self._reason(self.counts[power])


def _wait(future: Pending, on_progress: Callable[[], None]) -> Results:
    while True:
        try:
            return future.result(timeout=0.5)
        except TimeoutError:
            if future.done():  # it finished just now, or the task itself raised this
                return future.result()
            on_progress()
