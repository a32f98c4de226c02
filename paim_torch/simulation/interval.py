"""The BER and its 95% interval, with a channel draw as the independent unit.

Errors come in bursts, so the variance is measured between draws and turned into an effective
number of independent bits, to which the Clopper-Pearson interval applies (Korn and Graubard's
construction). It stays sound with few errors or none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from paim_torch.simulation.counts import Counts

_TAIL = 0.025


class Estimate(NamedTuple):
    ber: float
    low: float
    high: float
    effective_errors: float  # independent errors of equal weight that would tell as much


@dataclass(frozen=True)
class Sampling:
    """What one must know about a link to read its counts."""

    num_bits: int
    weighted: bool = False
    distinct_channels: int = 0  # in a file of several; 0 if draws never repeat

    def reused(self, counts: Counts) -> bool:
        return 0 < self.distinct_channels < counts.draws

    def estimate(self, counts: Counts) -> Estimate:
        bits = counts.trials * self.num_bits
        if bits == 0:
            return Estimate(np.nan, 0.0, 1.0, 0.0)
        ber = counts.error_sum / bits
        if self.reused(counts):
            errors, draws = np.array(counts.group_errors), np.array(counts.group_draws)
            units, independent = len(draws), self.distinct_channels
            scatter = np.square(errors - draws * (counts.error_sum / counts.draws)).sum()
        else:
            units = independent = counts.draws
            scatter = counts.square_sum - counts.error_sum**2 / units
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
        return Estimate(ber, *_clopper_pearson(ber * size, size), ber * size)


def _clopper_pearson(hits: float, size: float) -> tuple[float, float]:
    if hits < 1e-6 * size:  # the Poisson limit; the beta quantiles lose accuracy out here
        low, high = special.gammaincinv([hits, hits + 1], [_TAIL, 1 - _TAIL]) / size
    else:
        misses = size - hits
        low, high = special.betaincinv([hits, hits + 1], [misses + 1, misses], [_TAIL, 1 - _TAIL])
    return float(low), float(high)
