"""Run the search for a curve's powers, on draws of its own."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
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
        self._found = Waterfall([], None, 1.0)
        self._latest, self._draws, self._began = ErrorRate(0.5, 0.5), 0, working_seconds()

    def find(self, executor: Executor, on_progress: Callable[[], None]) -> list[float]:
        """Search, and return the powers in dBm."""
        sampler, offset, most = self._sampler, self._offset_db, limits.LEVEL_DBM

        def probe(level: float, draws: int) -> ErrorRate:
            return self._probe(round(level + offset, 9), draws, executor, on_progress)

        start = power_for_snr(sampler.link, _STARTING_SNR_DB) - offset
        ends = max(-most, -most - offset), min(most, most - offset)
        self._began = working_seconds()
        self._found = find_waterfall(probe, start, ends, self._targets, sampler.most_draws)
        return parse_powers([level + offset for level in self._found.levels])

    def _probe(
        self, power_dbm: float, draws: int, executor: Executor, on_progress: Callable[[], None]
    ) -> ErrorRate:
        sampler = self._sampler
        trials = min(draws, sampler.most_draws) * sampler.trials_per_draw
        stop = Stop(_PRECISION, max_trials=trials, max_seconds=sampler.stop.max_seconds)
        key = f"{power_dbm!r} dBm, {trials} trials"
        totals = {power_dbm: Counts(**self.probes.get(key, {}))}

        def keep() -> None:
            self._draws += totals[power_dbm].draws - self.probes.get(key, {}).get("draws", 0)
            self.probes[key] = asdict(totals[power_dbm])
            on_progress()

        Engine(sampler.for_scouting(stop), [power_dbm], totals).run(executor, keep)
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
        ber = f"{self._found.last_ber:.1g}"
        return {
            None: "",
            "error_floor": f"it ends at an error floor, near BER {ber}",
            "power_limit": f"it ends at the limit of power, {limits.LEVEL_DBM} dBm",
            "max_trials": f"it ends near BER {ber}, as stop.max_trials cannot measure less",
        }[self._found.cut_short]

    @property
    def caveats(self) -> list[str]:
        """What a reader should know about the powers that were found."""
        return [f"the curve does not reach target_ber: {self.shortfall}"] if self.shortfall else []
