"""Count errors by plain Monte Carlo."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from torch import Tensor

from paim_torch.channel.files.stored import stored_draws
from paim_torch.detection.search.limit import may_run_long
from paim_torch.detection.words import WordDetector, decide
from paim_torch.detection.work import Work
from paim_torch.link.link import Link
from paim_torch.simulation.samplers.base import LEAST_SEARCH_SECONDS, Evaluate, Sampler
from paim_torch.simulation.samplers.tally import tally
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.forecast import foreseen_draws
from paim_torch.statistics.interval import Sampling
from paim_torch.statistics.stopping import Stop
from paim_torch.support.seeds import derive_seed

_SNRS_TOGETHER = 8  # more would only crowd the cache


class ErrorSampler(Sampler[Counts]):
    """Sends random words over the link, and counts the detector's errors until `stop` is met."""

    empty = Counts()
    #: True if its counts are weighted, as under importance sampling.
    weighted = False

    def __init__(self, link: Link, seed: int, stop: Stop) -> None:
        super().__init__(link, seed)
        self.stop, self.trials_per_draw = stop, link.symbols_per_draw
        sent, stored = link.streams.sent, stored_draws(link.channel)
        self.sampling = Sampling(sent.num_bits, self.weighted, stored, words=sent.n_wg)

    @property
    def most_draws(self) -> int:  # type: ignore[override]
        return self.stop.max_trials // self.trials_per_draw

    @property
    def powers_together(self) -> int:  # type: ignore[override]
        # A slow search at one power must not use up the time of the others.
        trials = self.piece * self.trials_per_draw
        timed = self.stop.max_seconds and may_run_long(self.link.scheme.num_bits, trials)
        return _SNRS_TOGETHER if self._shares_channel and not timed else 1

    def reason(self, totals: Counts) -> str | None:
        whole_batch = self.schedule.start(self.schedule.batch_of(totals.draws)) == totals.draws
        return self.stop.reason(totals, self.sampling, whole_batch, self.trials_per_draw)

    def foreseen_draws(self, totals: Mapping[float, Counts]) -> Mapping[float, float]:
        return foreseen_draws(self.stop, totals, self.sampling.num_bits)

    def seconds_allowed(self, totals: Counts) -> float:
        return (self.stop.max_seconds or math.inf) - totals.seconds

    def search_seconds(self, totals: Counts) -> float:
        return max(LEAST_SEARCH_SECONDS, self.seconds_allowed(totals))

    def for_scouting(self, stop: Stop) -> Self:
        """Return a sampler with these rules, whose draws are independent of this one's."""
        scouting = copy.copy(self)
        scouting.seed, scouting.stop = derive_seed(self.seed, "scouting"), stop
        return scouting

    def prepare(self, batch: int) -> Evaluate[Counts]:
        link, schedule = self.link, self.schedule
        turns = np.arange(schedule.start(batch), schedule.start(batch + 1))
        draws = link.draw(len(turns), self.seed, batch, turns=turns)

        def evaluate(powers: Sequence[float], rows: slice) -> list[Counts]:
            some, amplitudes = draws.select(rows), [link.amplitude(power) for power in powers]
            if self._shares_channel:
                outcomes = self.detect(*link.observe_unscaled(some, amplitudes))
            else:
                outcomes = [self.detect(*link.observe(some, a))[0] for a in amplitudes]
            return [tally(link.streams, some.words, *found, some.file_rows) for found in outcomes]

        return evaluate

    def detect(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work, float]]:
        """Return words, work and seconds for `y` `[B, n_r]`, or for each SNR of `[S, B, n_r]`."""
        detector, started = self.link.detector, time.perf_counter()
        assert detector is not None
        if y.ndim == 3 and isinstance(detector, WordDetector):
            found = detector.decide_at_each_snr(y, h)
        else:
            found = [decide(detector, y, h, self.link.noise_var)]
        found = [(words.cpu(), work) for words, work in found]  # waits, so that the time is real
        seconds = (time.perf_counter() - started) / len(found)
        return [(self.link.streams.owned(words), work, seconds) for words, work in found]

    @property
    def _shares_channel(self) -> bool:
        """Whether powers differ in the noise alone, so that the detector can take them together."""
        link = self.link
        scale_free = isinstance(link.detector, WordDetector) and link.detector.scale_free
        return scale_free and link.scales_with_power
