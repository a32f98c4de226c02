"""Plain Monte Carlo: the unit of work that every executor runs."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.channel.file import FileChannel
from paim_torch.detection.base import Detector, WordDetector, Work, decide, decide_looks, scale_free
from paim_torch.detection.ml import ML
from paim_torch.simulation.batches import Schedule
from paim_torch.simulation.counts import Counts, tally
from paim_torch.simulation.interval import Sampling
from paim_torch.simulation.link import Link
from paim_torch.support.errors import InputError, check_count


class Request(NamedTuple):
    """Some rows of one batch, for each power that still needs them."""

    batch: int
    rows: dict[float, slice]


Results = list[dict[float, Counts]]
Evaluate = Callable[[Sequence[float], slice], list[Counts]]

_LOOKS = 8  # powers detected together; more would only crowd the cache
_held = threading.local()


class Estimator:
    """Counts for a batch and a power, which depend on nothing else, not even the other powers."""

    weighted = False

    def __init__(self, link: Link, detector: Detector, seed: int) -> None:
        check_count("seed", seed, 0)
        if not isinstance(detector, Detector):
            raise InputError(
                f"detector must be a paim_torch.Detector, got {type(detector).__name__}"
            )
        if detector.scheme != link.scheme:
            raise InputError(f"the detector was built for {detector.scheme}, not for {link.scheme}")
        detector._check_receivers(link.channel.n_r)
        self.link, self.detector, self.seed = link, detector, seed
        self.schedule = Schedule(link)
        held = len(link.channel) if isinstance(link.channel, FileChannel) else 0
        self.sampling = Sampling(link.scheme.num_bits, self.weighted, held)

    @property
    def thread_safe(self) -> bool:
        """Whether batches may run side by side. Users' classes must say so."""
        channel, precoder = self.link.channel, self.link.precoder
        built_in = type(channel).__module__.startswith("paim_torch.")
        return (
            self.detector.thread_safe
            and getattr(channel, "thread_safe", built_in)
            and getattr(precoder, "thread_safe", precoder is None)
        )

    @torch.no_grad()
    def run(
        self, requests: Sequence[Request], wanted: Callable[[float], bool] | None = None
    ) -> Results:
        """Evaluate each request, skipping any power that is no longer `wanted`."""
        results: Results = []
        for request in requests:
            evaluate = None
            results.append({})
            for rows, group in self._groups(request):
                if powers := [power for power in group if wanted is None or wanted(power)]:
                    evaluate = evaluate or self._prepared(request.batch)
                    results[-1].update(zip(powers, evaluate(powers, rows), strict=True))
        return results

    @cached_property
    def piece(self) -> int:
        """The most draws in one request, so that slow work is still saved every few seconds.

        It follows from the config, never from timing: rounding can depend on how rows are split.
        """
        bits, sizes = self.link.scheme.num_bits, [self.schedule.cap]
        if self.link.precoder is not None:
            sizes.append(min(4096, max(8, 2**23 >> 2 * bits)))
        if not isinstance(self.detector, WordDetector):
            sizes.append(4096 // self.link.symbols_per_draw)
        if isinstance(self.detector, ML):
            sizes.append((2**27 >> bits) // self.link.symbols_per_draw)
        if self.weighted:
            sizes.append(2**21 >> bits)
        return max(1, min(sizes))

    def _prepared(self, batch: int) -> Evaluate:
        """A thread keeps the batch that it is working through in pieces."""
        if self.schedule.size(batch) <= self.piece:
            return self._prepare(batch)
        if getattr(_held, "key", None) != (self, batch):
            _held.evaluate, _held.key = self._prepare(batch), (self, batch)
        evaluate: Evaluate = _held.evaluate
        return evaluate

    @property
    def _shares_channel(self) -> bool:
        """Whether powers differ in the noise alone, so that the detector can take them together."""
        return scale_free(self.detector) and self.link.precoder is None and not self.link.pilots

    def _groups(self, request: Request) -> Iterator[tuple[slice, list[float]]]:
        together = _LOOKS if self._shares_channel else 1
        for rows, run in itertools.groupby(request.rows, request.rows.__getitem__):
            while group := list(itertools.islice(run, together)):
                yield rows, group

    def _prepare(self, batch: int) -> Evaluate:
        """Draw a batch, and return the function that evaluates some of its rows."""
        link, schedule = self.link, self.schedule
        draws = link.draw(schedule.size(batch), self.seed, batch, first=schedule.start(batch))

        def evaluate(powers: Sequence[float], rows: slice) -> list[Counts]:
            some, amplitudes = draws.select(rows), [link.amplitude(power) for power in powers]
            if self._shares_channel:
                outcomes = self._detect(*link.observe_unscaled(some, amplitudes))
            else:
                outcomes = [self._detect(*link.observe(some, a))[0] for a in amplitudes]
            return [tally(link.scheme, some.words, *o, file_rows=some.file_rows) for o in outcomes]

        return evaluate

    def _detect(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work, float]]:
        """Words, work and seconds: once for `y` `[B, n_r]`, or for each look of `[S, B, n_r]`."""
        started = time.perf_counter()
        if y.ndim == 3:
            found = decide_looks(self.detector, y, h)
        else:
            found = [decide(self.detector, y, h, self.link.noise_var)]
        found = [(words.cpu(), work) for words, work in found]  # waits, so that the time is real
        seconds = (time.perf_counter() - started) / len(found)
        return [(words, work, seconds) for words, work in found]
