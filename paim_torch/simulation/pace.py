"""How fast an engine has been going lately, and so how long its work will take."""

from collections.abc import Mapping
from typing import Any

from paim_torch.simulation.samplers.base import Results
from paim_torch.support.clock import working_seconds

_MEMORY_SECONDS = 1.0  # work counts half as much after this long, or a quarter of the time so far
_DRAWING = None  # the key for drawing a batch, which is work that all powers share


class Pace:
    """Learns the seconds for a draw, and for evaluating it at each power.

    Recent work counts most, since the first batches are small and so less efficient.
    """

    def __init__(self) -> None:
        self._began = self._updated = working_seconds()
        self._waited = 0.0  # on the clock, while workers may have run side by side
        self._seconds: dict[float | None, float] = {}
        self._draws: dict[float | None, float] = {}

    def add(self, results: Results[Any]) -> None:
        """Count a task that has just finished."""
        now = working_seconds()
        step, self._updated = now - self._updated, now
        kept = 0.5 ** (step / max(_MEMORY_SECONDS, (now - self._began) / 4))
        self._waited = kept * self._waited + step
        for key in self._seconds:
            self._seconds[key] *= kept
            self._draws[key] *= kept
        for result in filter(None, results):
            self._count(_DRAWING, result.drawing_seconds, max(own.draws for own in result.values()))
            for power, totals in result.items():
                self._count(power, result.seconds[power], totals.draws)

    def _count(self, key: float | None, seconds: float, draws: int) -> None:
        self._seconds[key] = self._seconds.get(key, 0.0) + seconds
        self._draws[key] = self._draws.get(key, 0.0) + draws

    def seconds_for(self, draws: Mapping[float, float]) -> float | None:
        """Estimate the time for so many more `draws` at each power, or None if it is too soon."""
        if not draws:
            return 0.0
        needed: dict[float | None, float] = {_DRAWING: max(draws.values())}
        needed.update(draws.items())
        timed = [key for key in needed if self._draws.get(key)]
        if len(timed) < 2 or not (worked := sum(self._seconds.values())):
            return None
        work = sum(needed[key] * self._seconds[key] / self._draws[key] for key in timed)
        return work * self._waited / worked
