"""Plain Monte Carlo: the unit of work that every executor runs."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.channel.file import FileChannel
from paim_torch.detection.base import Detector, Work, decide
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
        # A single matrix is a fixed channel, not a sample of channels: only the noise is uncertain.
        held = len(link.channel) if isinstance(link.channel, FileChannel) else 0
        self.sampling = Sampling(link.scheme.num_bits, self.weighted, held if held > 1 else 0)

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
            for power, rows in request.rows.items():
                if wanted is None or wanted(power):
                    evaluate = evaluate or self._prepare(request.batch)
                    results[-1][power] = evaluate(power, rows)
        return results

    def _prepare(self, batch: int) -> Callable[[float, slice], Counts]:
        """Draw a batch, and return the function that evaluates it at one power."""
        link, schedule = self.link, self.schedule
        draws = link.draw(schedule.size(batch), self.seed, batch, first=schedule.start(batch))

        def evaluate(power_dbm: float, rows: slice) -> Counts:
            some = draws.select(rows)
            y, h = link.observe(some, link.amplitude(power_dbm))
            outcome = self._detect(y, h, some.words)
            return tally(link.scheme, *outcome, file_rows=some.file_rows)

        return evaluate

    def _detect(self, y: Tensor, h: Tensor, sent: Tensor) -> tuple[Tensor, Work, float]:
        started = time.perf_counter()
        words, work = decide(self.detector, y, h, self.link.noise_var)
        words = words.cpu()  # waits for the device, so that the time is real
        seconds = time.perf_counter() - started
        return words.view(sent.shape) ^ sent.cpu(), work, seconds
