"""Estimate how many draws the points of a curve will take. No result depends on a forecast."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from paim_torch.statistics.counts import Counts
from paim_torch.statistics.stopping import Stop
from paim_torch.statistics.table import Z_95

_SURE_BURSTS = 4  # with fewer, a point's BER is better guessed from the points before it
_UNSEEN = 3.7  # with no errors, the upper limit is this over the draws


class ErrorRate(NamedTuple):
    """A BER, and how its errors cluster in bursts. A burst is a channel draw that has errors."""

    ber: float
    #: The BER of a typical draw that has errors. `n` draws hold about `n * ber / burst` of those.
    burst: float

    @classmethod
    def of(cls, counts: Counts, bits_per_trial: float) -> "ErrorRate":
        """Read it from counts. With no trials at all, the bits are taken to be guessed."""
        if not counts.trials:
            return cls(0.5, 0.5)
        bits, errors = counts.trials * bits_per_trial, counts.errors("bits")
        wrong = errors.squares / errors.total if errors.total else 0.0
        return cls(errors.total / bits, wrong * counts.draws / bits)


def draws_to_stop(stop: Stop, rate: ErrorRate) -> float:
    """Return the draws after which a point at this `rate` meets a statistical rule of `stop`."""
    (ber, burst), needed = rate, [math.inf]
    if stop.precision and ber > 0:
        # The second term is for the one deep fade that the interval allows to be unseen.
        needed.append(((Z_95 / stop.precision) ** 2 * burst + 1 / stop.precision) / ber)
    if stop.ber_floor and ber < stop.ber_floor:
        gap = stop.ber_floor - ber
        needed.append(max(_UNSEEN / stop.ber_floor, Z_95**2 * burst * ber / gap**2 + 1 / gap))
    return min(needed)


def foreseen_draws(
    stop: Stop, counts: Mapping[float, Counts], bits_per_trial: float
) -> dict[float, float]:
    """Return the draws that each power will have had when it ends, if no limit ends it first."""
    found, sure = {}, list[tuple[float, ErrorRate]]()
    for power, own in sorted(counts.items()):
        rate = ErrorRate.of(own, bits_per_trial)
        if rate.ber * own.draws > _SURE_BURSTS * rate.burst:
            sure.append((power, rate))
        elif len(sure) > 1:
            (before, higher), (last, lower) = sure[-2:]
            fall = min(1.0, lower.ber / higher.ber) ** ((power - last) / (last - before))
            most = 2 * _SURE_BURSTS * lower.burst / max(1, own.draws)
            rate = ErrorRate(min(most, lower.ber * fall), lower.burst)
        found[power] = draws_to_stop(stop, rate)
        if stop.errors and own["vector_errors"]:
            found[power] = min(found[power], own.draws * stop.errors / own["vector_errors"])
    return found
