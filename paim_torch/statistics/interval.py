"""The BER and its 95% interval, with a channel draw as the independent unit.

Errors come in bursts, so the variance is measured between draws and turned into an effective
number of independent bits, to which the Clopper-Pearson interval applies (Korn and Graubard's
construction). It stays sound with few errors or none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from paim_torch.coding.framing import Framing
from paim_torch.statistics.column import of_user
from paim_torch.statistics.counts import Counts, Errors

_TAIL = 0.025
#: With fewer effective errors, a few weights dominate and a weighted interval means little.
TRUSTED_ERRORS = 30


class Estimate(NamedTuple):
    ber: float
    low: float
    high: float
    effective_errors: float  # independent errors of equal weight that would tell as much


@dataclass(frozen=True)
class Sampling:
    """What one must know about a link to read its counts."""

    num_bits: float  # that are counted in each trial
    weighted: bool = False
    distinct_channels: int = 0  # in a file; 0 if draws never repeat
    framing: Framing | None = None
    words: int = 1  # in each trial: one for each waveguide, or for each of several users

    def reused(self, counts: Counts) -> bool:
        # A single matrix is a fixed channel, not a sample of channels: only the noise is uncertain.
        return 1 < self.distinct_channels < counts.draws

    def estimate(self, counts: Counts, user: int | None = None) -> Estimate:
        """Return the BER of all users, or of one. A draw in a deep fade loses half its bits."""
        if user is None:
            return self._estimate(counts, "bits", self.num_bits, lost_in_fade=0.5)
        users = self.framing.users if self.framing else self.words
        return self._estimate(counts, of_user("bits", user), self.num_bits / users, 0.5)

    def word_estimate(self, counts: Counts) -> tuple[float, float, float]:
        """Return the share of wrong words and its interval, or NaN unless all were counted."""
        if not counts.draws or counts.errors("words").draws != counts.draws:
            return np.nan, np.nan, np.nan
        guessed = 2 ** -(self.num_bits / self.words)
        return self._estimate(counts, "words", self.words, lost_in_fade=1 - guessed)[:3]

    def share_estimate(self, share: float, scatter: float, draws: int) -> tuple[float, float]:
        """Return the interval for the `share` of each draw's `words` for which something holds.

        `scatter` is the sum over draws of the squared departures from that share.
        """
        if share > 0.5:
            low, high = self.share_estimate(1 - share, scatter, draws)
            return 1 - high, 1 - low
        total = share * draws * self.words
        squares = scatter * self.words**2 + total**2 / draws
        counts = Counts(draws, draws, totals={"hits": Errors(draws, total, squares)})
        return self._estimate(counts, "hits", self.words, lost_in_fade=1)[1:3]

    def _estimate(
        self, counts: Counts, name: str, per_trial: float, lost_in_fade: float
    ) -> Estimate:
        bits, errors = round(counts.trials * per_trial), counts.errors(name)
        if bits == 0:
            return Estimate(np.nan, 0.0, 1.0, 0.0)
        ber = errors.total / bits
        if self.reused(counts):
            draws = np.array(counts["group_draws"])
            units, independent = len(draws), self.distinct_channels
            scatter = np.square(errors.groups - draws * (errors.total / counts.draws)).sum()
        else:
            units = independent = counts.draws
            scatter = errors.squares - errors.total**2 / units
        if ber == 0:
            # One unseen draw could have every bit wrong, at the largest weight that errors carry.
            unseen = -np.expm1(np.log(_TAIL) / independent)
            return Estimate(0.0, 0.0, min(1.0, unseen * 2 ** (self.weighted * self.num_bits)), 0.0)
        if units < 2 or ber >= 1:
            return Estimate(ber, 0.0, max(1.0, ber), 0.0)
        variance = scatter * units / (units - 1) / bits**2
        size = ber * (1 - ber) / variance if variance > 0 else independent
        size = size if self.weighted else min(size, bits)
        size *= (special.ndtri(_TAIL) / special.stdtrit(units - 1, _TAIL)) ** 2
        hits = ber * size
        low, high = _quantile(hits, size + 1, _TAIL), _quantile(hits + 1, size + 1, 1 - _TAIL)
        if not self.weighted:
            high = max(high, _with_unseen_fade(ber, variance, lost_in_fade / independent))
        return Estimate(ber, low, high, hits)

    def frame_estimate(self, counts: Counts, user: int | None = None) -> tuple[float, float, float]:
        """Return the frame error rate of all users, or of one, with its interval.

        The interval is exact where each block holds a single frame.
        """
        framing = self.framing
        assert framing is not None
        name, users = ("frames", framing.users) if user is None else (of_user("frames", user), 1)
        frames, wrong = counts.draws * framing.block_frames * users, counts.errors(name).total
        fer, low, high, _ = self._estimate(counts, name, users / framing.frame_uses, 0.5)
        units = self.distinct_channels if self.reused(counts) else counts.draws
        if frames and (units == frames or wrong == frames):
            low, high = map(float, share_interval(np.array(round(fer * units)), units))
        return fer, low, high


def _with_unseen_fade(ber: float, variance: float, burst: float) -> float:
    """Return the upper limit had one more draw faded entirely, after Fay and Feuer.

    The draws so far may have met only shallow fades, whose small bursts understate the variance.
    """
    mean, variance = ber + burst, variance + burst**2
    size = mean * (1 - mean) / variance
    return _quantile(mean * size, size, 1 - _TAIL) if mean < 1 else 1.0


def _quantile(hits: float, size: float, level: float) -> float:
    """Return a quantile of the beta distribution with mean `hits / size`."""
    if hits < 1e-6 * size:  # the Poisson limit; the beta quantiles lose accuracy out here
        return float(special.gammaincinv(hits, level) / size)
    return float(special.betaincinv(hits, size - hits, level))


def share_interval(hits: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Clopper-Pearson interval for the share of independent `draws` that were `hits`."""
    low = special.betaincinv(hits.clip(1), draws - hits + 1, _TAIL)
    high = special.betaincinv(hits + 1, (draws - hits).clip(1), 1 - _TAIL)
    return np.where(hits > 0, low, 0.0), np.where(hits < draws, high, 1.0)
