"""When a point has been simulated enough."""

from dataclasses import dataclass

from paim_torch.statistics.counts import Counts
from paim_torch.statistics.interval import TRUSTED_ERRORS, Sampling
from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number

_LEAST_DRAWS = 128  # a variance from fewer is too rough to stop on


@dataclass(frozen=True)
class Stop:
    """Rules that end the simulation of a point, which stops as soon as one of them is met.

    Set a rule to 0 or None to turn it off. `max_trials` cannot be turned off.

    >>> Stop(precision=0, errors=200).max_trials  # 200 wrong vectors, or else the usual limit
    10000000

    Args:
        precision: Stop once the 95% interval's half-width is this share of the BER; 0 turns it off.
        errors: Stop at this many wrong vectors, or with a code wrong frames.
        max_trials: Stop at this many channel uses.
        max_seconds: Stop a point after this many seconds. Points that are simulated together divide
            the time among them. This is the only rule that is not reproducible.
        ber_floor: Stop once the whole interval is under this BER. The point is then an upper limit.
    """

    precision: float | None = 0.1
    errors: int | None = None
    max_trials: int = 10_000_000
    max_seconds: float | None = None
    ber_floor: float | None = None

    def __post_init__(self) -> None:
        for name in ("errors", "max_trials"):  # counts are often written as 1e6
            value = getattr(self, name)
            if isinstance(value, float) and value.is_integer():
                object.__setattr__(self, name, int(value))
        check_number("stop.precision", self.precision or 0, 0)
        check_count("stop.errors", self.errors or 0, 0)
        check_count("stop.max_trials", self.max_trials, 1, limits.TRIALS)
        check_number("stop.max_seconds", self.max_seconds or 0, 0)
        check_number("stop.ber_floor", self.ber_floor or 0, 0, 1)

    def reason(
        self, counts: Counts, sampling: Sampling, whole_batch: bool, per_draw: int
    ) -> str | None:
        """Name the rule that `counts` meets, if any.

        Statistical rules apply only at the end of a batch, so that a run that was cut inside one by
        `max_trials` and then extended stops where a single longer run would.
        """
        if whole_batch and self.errors and counts["vector_errors"] >= self.errors:
            return "errors"
        if whole_batch and (self.precision or self.ber_floor) and counts.draws >= _LEAST_DRAWS:
            ber, low, high, effective_errors = sampling.estimate(counts)
            if self.precision and high - low <= 2 * self.precision * ber:
                return "precision"
            trusted = not sampling.weighted or effective_errors >= TRUSTED_ERRORS
            if self.ber_floor and high < self.ber_floor and trusted:
                return "ber_floor"
        if counts.trials + per_draw > self.max_trials:
            return "max_trials"
        if self.max_seconds and counts.seconds >= self.max_seconds:
            return "max_seconds"
        return None
