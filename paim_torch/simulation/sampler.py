"""Plain Monte Carlo: the unit of work that every executor runs."""

import copy
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.stored import stored_draws
from paim_torch.detection.base import Detector
from paim_torch.detection.words import decide, scale_free
from paim_torch.detection.work import Work
from paim_torch.link.link import Link
from paim_torch.simulation.tally import tally
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.interval import Sampling
from paim_torch.support.devices import Device, copy_on
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.parts.building import check_initialised, name_of, promises


class Request(NamedTuple):
    """Some rows of one batch, for each power that still needs them."""

    batch: int
    rows: dict[float, slice]


Results = list[dict[float, Counts]]
Evaluate = Callable[[Sequence[float], slice], list[Counts]]

_LOOKS = 8  # powers detected together; more would only crowd the cache
# Pieces of about a second. A descent costs about 4**bits, and a weighted trial 2**bits.
_DESCENT_PAIRS, _FEWEST_DESCENTS, _MOST_DESCENTS = 2**23, 8, 4096
_WEIGHTED_CODEWORDS = 2**21
_held = threading.local()


class Estimator:
    """Counts for a batch and a power, which depend on nothing else, not even the other powers."""

    weighted = False
    #: True under `device=auto`: another machine may then choose its own.
    any_device = False

    def __init__(self, link: Link, detector: Detector, seed: int) -> None:
        check_count("seed", seed, 0)
        check_initialised("detector", detector)
        if not isinstance(detector, Detector):
            raise InputError(f"detector must be a paim_torch.Detector, got {name_of(detector)}")
        check_initialised("detector", detector, "scheme")
        if detector.scheme != link.scheme:
            raise InputError(f"the detector was built for {detector.scheme}, not for {link.scheme}")
        detector.check_receivers(link.channel.n_r)
        self.link, self.detector, self.seed = link, detector, seed
        self.schedule, self.trials_per_draw = link.schedule, link.symbols_per_draw
        self.sampling = Sampling(link.scheme.num_bits, self.weighted, stored_draws(link.channel))

    def on(self, device: Device) -> "Estimator":
        """The same on `device`. This one and its parts stay where they are."""
        moved = copy.copy(self)
        moved.link, moved.detector = self.link.on(device), copy_on(self.detector, device)
        return moved

    @property
    def thread_safe(self) -> bool:
        """Whether batches may run side by side. Users' classes must say so."""
        optional = self.link.optional_parts.values()
        return (
            self.detector.thread_safe
            and promises(self.link.channel, "thread_safe")
            and all(getattr(part, "thread_safe", False) for part in optional)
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
        return max(1, min(self.schedule.cap, self._draws_per_piece))

    @property
    def _draws_per_piece(self) -> int:
        link, bits = self.link, self.link.scheme.num_bits
        sizes = [self.detector.trials_per_piece // link.symbols_per_draw]
        if link.precoder is not None:
            pairs = getattr(link.precoder, "pairs_per_piece", _DESCENT_PAIRS)
            sizes.append(min(_MOST_DESCENTS, max(_FEWEST_DESCENTS, pairs // 4**bits)))
        if self.weighted:
            sizes.append(_WEIGHTED_CODEWORDS // 2**bits)
        return min(sizes)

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
        link = self.link
        return scale_free(self.detector) is not None and link.precoder is None and not link.pilots

    def _groups(self, request: Request) -> Iterator[tuple[slice, list[float]]]:
        together = _LOOKS if self._shares_channel else 1
        for rows, run in itertools.groupby(request.rows, request.rows.__getitem__):
            while group := list(itertools.islice(run, together)):
                yield rows, group

    def _prepare(self, batch: int) -> Evaluate:
        """Draw a batch, and return the function that evaluates some of its rows."""
        link, schedule = self.link, self.schedule
        turns = np.arange(schedule.start(batch), schedule.start(batch + 1))
        draws = link.draw(len(turns), self.seed, batch, turns=turns)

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
        if y.ndim == 3 and (search := scale_free(self.detector)) is not None:
            found = search.decide_at_each_snr(y, h)
        else:
            found = [decide(self.detector, y, h, self.link.noise_var)]
        found = [(words.cpu(), work) for words, work in found]  # waits, so that the time is real
        seconds = (time.perf_counter() - started) / len(found)
        return [(words, work, seconds) for words, work in found]
