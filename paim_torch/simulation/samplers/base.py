"""What the engine and the executors ask of a sampler."""

import copy
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import torch

from paim_torch.detection.search.limit import SearchAbandoned, search_limit
from paim_torch.link.link import Link
from paim_torch.link.schedule import Schedule
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.sums import Sums
from paim_torch.support.clock import working_seconds
from paim_torch.support.devices import Device
from paim_torch.support.errors import check_count
from paim_torch.support.parts.base import Part
from paim_torch.support.seeds import seeded

#: What adds up over the draws of a point.
Totals = TypeVar("Totals", Counts, Sums)
#: Gives the totals of some rows of one batch, at each of some powers.
Evaluate = Callable[[Sequence[float], slice], list[Totals]]

#: A search may always take this long, so that a time limit never costs an ordinary piece.
LEAST_SEARCH_SECONDS = 1.0
_FEWEST_DESCENTS, _MOST_DESCENTS = 8, 4096  # of a precoder, in one piece


class _Held(threading.local):
    """The batch that a thread is working through in pieces."""

    key: object = None
    evaluate: Evaluate[Any]


_held = _Held()
_global_generators = threading.Lock()  # a Dask worker may have several threads


class Result(dict[float, Totals]):
    """The totals of each power for one request, with the seconds that its steps took."""

    def __init__(self) -> None:
        self.drawing_seconds = 0.0
        self.seconds: dict[float, float] = {}


#: A task gives one result for each of its requests.
Results = list[Result[Totals]]


class Request(NamedTuple):
    """Some rows of one batch, for each power that still needs them."""

    batch: int
    rows: dict[float, slice]
    seconds: dict[float, float]  # how long a search may take at each power


class Sampler(Generic[Totals]):
    """Gives the totals of a batch at a power, which depend on nothing else."""

    #: The totals of no draws.
    empty: Totals
    #: The draws after which a point ends at the latest.
    most_draws: int
    #: True if `device=auto` would take a GPU. Another machine may then use its own.
    any_device = False
    #: True if a user's part draws from a global generator, which threads cannot share.
    draws_globally = False
    #: How many powers are best evaluated in one call.
    powers_together = 1

    def __init__(self, link: Link, seed: int) -> None:
        check_count("seed", seed, 0)
        self.link, self.seed = link, seed
        self.schedule: Schedule = link.schedule

    def prepare(self, batch: int) -> Evaluate[Totals]:
        """Draw a batch, and return the function that evaluates some of its rows."""
        raise NotImplementedError

    def reason(self, totals: Totals) -> str | None:
        """Say why a point with these totals is finished, or return None if it is not."""
        raise NotImplementedError

    def foreseen_draws(self, totals: Mapping[float, Totals]) -> Mapping[float, float]:
        """Guess the draws that each point needs in all. The caller caps them at `most_draws`."""
        return dict.fromkeys(totals, math.inf)

    def seconds_allowed(self, totals: Totals) -> float:
        """Return how much longer a point with these totals may run."""
        return math.inf

    def search_seconds(self, totals: Totals) -> float:
        """Return how long one search may take at a point with these totals."""
        return math.inf

    @property
    def parts(self) -> Sequence[Part]:
        """Every part that evaluating a batch may call."""
        return self.link.parts

    @cached_property
    def thread_safe(self) -> bool:
        """Whether batches may run side by side. Users' classes must say so."""
        return all(part.thread_safe for part in self.parts) and not self.draws_globally

    def on(self, device: Device) -> Self:
        """Return the same sampler on `device`. This one and its parts stay where they are."""
        moved = copy.copy(self)
        moved.link = self.link.on(device)
        return moved

    @cached_property
    def piece(self) -> int:
        """The most draws in one request, so that slow work is still saved every few seconds.

        It follows from the config, never from timing: rounding can depend on how rows are split.
        """
        return max(1, min([self.schedule.cap, *self.piece_limits()]))

    def piece_limits(self) -> Iterator[int]:
        """Yield how many draws each slow step gets through in about a second."""
        link = self.link
        if link.detector is not None:
            decisions = link.symbols_per_draw * link.streams.receivers
            yield link.detector.trials_per_piece // decisions
        if link.precoder is not None:
            descents = link.precoder.pairs_per_piece // 4**link.scheme.num_bits
            yield min(_MOST_DESCENTS, max(_FEWEST_DESCENTS, descents))

    @torch.no_grad()
    def run(
        self, requests: Sequence[Request], wanted: Callable[[float], bool] = lambda power: True
    ) -> Results[Totals]:
        """Evaluate each request, skipping any power that is no longer `wanted`."""
        results: Results[Totals] = []
        abandoned: set[float] = set()
        for request in requests:
            evaluate = None
            result: Result[Totals] = Result()
            results.append(result)
            for rows, group in self._groups(request):
                if powers := [p for p in group if p not in abandoned and wanted(p)]:
                    began = working_seconds()
                    if evaluate is None:
                        with self._repeatable(request.batch):
                            evaluate = self._prepared(request.batch)
                    drawn = working_seconds()
                    seconds = sum(request.seconds[power] for power in powers)
                    with self._repeatable(request.batch, rows.start):
                        found = self._within(seconds, evaluate, powers, rows, wanted)
                    result.update(zip(powers, found, strict=True))
                    result.drawing_seconds += drawn - began
                    each = (working_seconds() - drawn) / len(powers)
                    result.seconds |= dict.fromkeys(powers, each)
                    abandoned.update(powers if found[0].abandoned else ())
        return results

    @contextmanager
    def _repeatable(self, *key: int) -> Iterator[None]:
        """Seed the global generators for one step, in case a user's part calls `torch.rand`."""
        if self.thread_safe:
            yield
            return
        lock = _global_generators if self.draws_globally else nullcontext()
        with lock, seeded(self.seed, "global", *key):
            yield

    def _within(
        self,
        seconds: float,
        evaluate: Evaluate[Totals],
        powers: Sequence[float],
        rows: slice,
        wanted: Callable[[float], bool],
    ) -> list[Totals]:
        """Evaluate the rows. If their search is abandoned, only the time that it took counts."""
        began = time.monotonic()
        try:
            with search_limit(seconds, lambda: any(map(wanted, powers))):
                return evaluate(powers, rows)
        except SearchAbandoned:
            spent = (time.monotonic() - began) / len(powers)
            return [replace(self.empty, abandoned=1, seconds=spent)] * len(powers)

    def _prepared(self, batch: int) -> Evaluate[Totals]:
        if self.schedule.size(batch) <= self.piece:
            return self.prepare(batch)
        if _held.key != (self, batch):
            _held.evaluate, _held.key = self.prepare(batch), (self, batch)
        return _held.evaluate

    def _groups(self, request: Request) -> Iterator[tuple[slice, list[float]]]:
        # Which powers are still open depends on timing, and must not change a part's draws.
        together = 1 if self.draws_globally else self.powers_together
        for rows, run in itertools.groupby(request.rows, request.rows.__getitem__):
            while group := list(itertools.islice(run, together)):
                yield rows, group
