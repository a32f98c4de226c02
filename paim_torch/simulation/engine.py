"""Drive batches until every point is finished.

Tasks run ahead, in parallel, but their totals are added strictly in batch order and anything past a
point's stop is dropped. So the result depends on the seed and the rules, and on nothing else.
"""

import math
import time
from collections import deque
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import replace
from typing import Any, Generic

from paim_torch.simulation.executors import Executor, Pending
from paim_torch.simulation.pace import Pace
from paim_torch.simulation.samplers.base import Request, Results, Sampler, Totals

_OVERRUN = 1.1  # a point that has outlasted its estimate is assumed to need a tenth more


class Engine(Generic[Totals]):
    """Advances `totals` in place, from wherever an earlier run left them."""

    def __init__(
        self,
        sampler: Sampler[Totals],
        powers: Sequence[float],
        totals: MutableMapping[float, Totals],
    ) -> None:
        self.sampler: Sampler[Totals] = sampler
        self.totals: MutableMapping[float, Totals] = totals
        #: Why each point stopped; None while it runs.
        self.reasons = {p: sampler.reason(totals.setdefault(p, sampler.empty)) for p in powers}
        self._asked = {power: totals[power].draws for power in powers}
        self._draw_seconds = 0.0  # recent wall time per draw and power, to size the tasks
        self._pace = Pace()

    def run(self, executor: Executor, on_progress: Callable[[], None] = lambda: None) -> None:
        """Run to the end. `on_progress` is called after each task, and twice a second meanwhile."""
        pending: deque[Pending] = deque()
        try:
            slots = executor.slots(self.sampler) if self._open() else 0
            self._pace = Pace()
            clock, checked = math.inf, time.monotonic()  # the first task compiles, and is not timed
            while self._open():
                while len(pending) < slots and (task := self._next_task(executor.task_seconds)):
                    pending.append(executor.submit(self.sampler, task, self._wanted))
                results = _wait(pending.popleft(), on_progress)
                started, clock = clock, time.monotonic()
                self._add(results, clock - started)
                on_progress()
                if clock - checked > 2:  # workers come and go
                    slots, checked = executor.slots(self.sampler), clock
        finally:
            self._asked.clear()  # tells running tasks that nothing more is wanted
            for future in pending:
                future.cancel()
            executor.finish(self.sampler)

    def seconds_left(self) -> float | None:
        """Estimate how long `run` will go on, or return None if it is too soon to tell."""
        sampler, totals, draws = self.sampler, self.totals, {}
        foreseen = sampler.foreseen_draws({power: totals[power] for power in self.reasons})
        for power in self._open():
            done = totals[power].draws
            draws[power] = min(sampler.most_draws, max(foreseen[power], _OVERRUN * done)) - done
        seconds = self._pace.seconds_for(draws)
        allowed = sum(sampler.seconds_allowed(totals[power]) for power in draws)
        return None if seconds is None else min(seconds, allowed)

    def _open(self) -> list[float]:
        return [power for power, reason in self.reasons.items() if reason is None]

    def _wanted(self, power: float) -> bool:
        return power in self._asked and self.reasons[power] is None

    def _next_task(self, seconds: float) -> list[Request]:
        sampler, asked = self.sampler, self._asked
        schedule, most, piece = sampler.schedule, sampler.most_draws, sampler.piece
        task: list[Request] = []
        while (
            seconds > 0 and len(task) < 64 and (due := [p for p in self._open() if asked[p] < most])
        ):
            first = min(asked[power] for power in due)
            batch = schedule.batch_of(first)
            start = schedule.start(batch)
            end = min(first + piece - (first - start) % piece, schedule.start(batch + 1), most)
            rows = {p: slice(asked[p] - start, end - start) for p in due if asked[p] < end}
            asked.update(dict.fromkeys(rows, end))
            limits = {power: sampler.search_seconds(self.totals[power]) for power in rows}
            task.append(Request(batch, rows, limits))
            # Points often stop while the batches are still small, so little work is queued in
            # advance.
            known = self._draw_seconds and schedule.size(batch) == schedule.cap
            seconds -= self._draw_seconds * len(rows) * (end - first) if known else seconds
        return task

    def _add(self, results: Results[Totals], seconds: float) -> None:
        """Add a task's results. Its `seconds` are shared out by draws."""
        found = [(power, totals) for result in results for power, totals in result.items()]
        draws = sum(totals.draws for _, totals in found)
        self._pace.add(results)
        abandoned_seconds = sum(totals.seconds for _, totals in found)
        rate = max(0.0, seconds - abandoned_seconds) / max(1, draws)
        # A task that had already finished seems to take no time, so the estimate falls only
        # gradually.
        self._draw_seconds = max(rate, 0.7 * self._draw_seconds) if draws else self._draw_seconds
        for power, totals in found:
            if self.reasons[power] is None:
                self.totals[power] += replace(totals, seconds=totals.seconds + rate * totals.draws)
                self.reasons[power] = self.sampler.reason(self.totals[power])


def _wait(future: Pending, on_progress: Callable[[], None]) -> Results[Any]:
    while True:
        try:
            return future.result(timeout=0.5)
        except TimeoutError:
            if future.done():  # it finished just now, or the task itself raised this
                return future.result()
            on_progress()
