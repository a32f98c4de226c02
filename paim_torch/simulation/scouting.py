"""Run the search for a curve's powers, on draws of its own."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from paim_torch.link.checks import power_for_snr
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.samplers.plain import ErrorSampler
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.forecast import ErrorRate, draws_to_stop
from paim_torch.statistics.stopping import Stop
from paim_torch.statistics.waterfall import Waterfall, find_waterfall
from paim_torch.support import limits
from paim_torch.support.clock import working_seconds
from paim_torch.support.levels import parse_powers

_PRECISION = 0.4
_STARTING_SNR_DB = 10
# A curve costs about as much as so many points at this share of its lowest target.
_COSTLY_POINTS, _COSTLY_SHARE = 2, 1 / 2
# Far above the target, bursts are larger and probes less efficient, so a forecast is put off.
_NEAR_TARGET, _PATIENCE_SECONDS = 10, 10.0


class Scout:
    """Finds the powers at which to run `sampler`, for its `targets` of BER.

    The grid is round in `power_dbm - offset_db`, which is the Eb/N0 for the right offset. `probes`
    holds the counts of each of the search's short simulations, and is kept up to date. A search
    that is given them again repeats none of that work, and chooses the same powers.
    """

    def __init__(
        self,
        sampler: ErrorSampler,
        targets: Sequence[float],
        offset_db: float,
        probes: dict[str, dict[str, Any]],
    ) -> None:
        self._sampler, self._offset_db, self.probes = sampler, offset_db, probes
        # A point under the floor would end as an upper limit, so there is no use in going on.
        self._targets = [max(target, sampler.stop.ber_floor or 0) for target in targets]
        self._lowest_target = min(targets)
        self._found = Waterfall([], None, 1.0)
        #: By power: the top of its last probe's interval, and any limit of `stop` that ended it.
        self._ends: dict[float, tuple[float, str | None]] = {}
        self._latest, self._draws, self._began = ErrorRate(0.5, 0.5), 0, working_seconds()

    def find(self, executor: Executor, on_progress: Callable[[], None]) -> list[float]:
        """Search, and return the powers in dBm."""
        sampler, offset, most = self._sampler, self._offset_db, limits.LEVEL_DBM

        def probe(level: float, draws: int, precision: float = _PRECISION) -> ErrorRate:
            return self._probe(round(level + offset, 9), draws, precision, executor, on_progress)

        start = power_for_snr(sampler.link, _STARTING_SNR_DB) - offset
        ends = max(-most, -most - offset), min(most, most - offset)
        self._began = working_seconds()
        full = partial(probe, precision=0)
        found = find_waterfall(probe, start, ends, self._targets, sampler.most_draws, full)
        self._found = found._replace(cut_short=found.cut_short or self._limiting_rule(found))
        return parse_powers([level + offset for level in found.levels])

    def _limiting_rule(self, found: Waterfall) -> str | None:
        """Name the rule of `stop` that leaves the last level not surely under the lowest target.

        A probe that is cut short may see few errors or none, and so end the search by luck.
        """
        ber_high, limit = self._ends[round(found.levels[-1] + self._offset_db, 9)]
        if ber_high <= self._lowest_target:
            return None
        return limit or ("ber_floor" if min(self._targets) > self._lowest_target else None)

    def _probe(
        self,
        power_dbm: float,
        draws: int,
        precision: float,
        executor: Executor,
        on_progress: Callable[[], None],
    ) -> ErrorRate:
        sampler = self._sampler
        trials = min(draws, sampler.most_draws) * sampler.trials_per_draw
        stop = Stop(precision, max_trials=trials, max_seconds=sampler.stop.max_seconds)
        key = f"{power_dbm!r} dBm, {trials} trials" + ("" if precision else ", in full")
        totals = {power_dbm: Counts(**self.probes.get(key, {}))}

        def keep() -> None:
            self._draws += totals[power_dbm].draws - self.probes.get(key, {}).get("draws", 0)
            self.probes[key] = asdict(totals[power_dbm])
            on_progress()

        engine = Engine(sampler.for_scouting(stop), [power_dbm], totals)
        engine.run(executor, keep)
        reason = engine.reasons[power_dbm]
        limited = reason == "max_seconds" or totals[power_dbm].draws >= sampler.most_draws
        ber_high = float(sampler.sampling.estimate(totals[power_dbm])[2])
        self._ends[power_dbm] = ber_high, reason if limited and reason != "precision" else None
        rate = ErrorRate.of(totals[power_dbm], sampler.sampling.num_bits)
        self._latest = rate if rate.ber else self._latest
        return rate

    def seconds_left(self) -> float | None:
        """Guess how long the curve will take, from the speed of the probes so far."""
        sampler, costly = self._sampler, _COSTLY_SHARE * min(self._targets)
        seconds, (ber, burst) = working_seconds() - self._began, self._latest
        if not self._draws or (ber > _NEAR_TARGET * costly and seconds < _PATIENCE_SECONDS):
            return None
        # The weights of importance sampling keep the work the same at any BER.
        rate = ErrorRate(costly, costly if sampler.weighted else burst)
        draws = _COSTLY_POINTS * min(sampler.most_draws, draws_to_stop(sampler.stop, rate))
        return draws * seconds / self._draws

    @property
    def shortfall(self) -> str:
        """Why the powers end before the lowest target, if they do."""
        ber = f"{self._found.last_ber or self._latest.ber:.1g}"
        rule = f"stop.{self._found.cut_short}"
        too_low = (
            f"it ends near BER {ber}, because {rule} does not allow a lower BER to be measured"
        )
        return {
            None: "",
            "error_floor": f"it ends at an error floor, near BER {ber}",
            "power_limit": f"it ends at the highest power that is allowed, {limits.LEVEL_DBM} dBm",
            "max_trials": f"{too_low}. Raise {rule}",
            "max_seconds": f"{too_low}. Raise {rule}",
            "ber_floor": f"{too_low}. Lower {rule}",
        }[self._found.cut_short]

    @property
    def caveats(self) -> list[str]:
        """What a reader should know about the powers that were found."""
        verb = "does" if self._found.last_ber > self._lowest_target else "may"
        caveat = f"the curve {verb} not reach target_ber: {self.shortfall}"
        return [caveat] if self.shortfall else []
