"""Estimate how long a run has left, and say early what would shorten a long one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from paim_torch.config.lists.metrics import built_in_metrics
from paim_torch.link.reuse import symbols_to_share
from paim_torch.runs.job import Job
from paim_torch.runs.measure import Stage
from paim_torch.support.clock import LONG_RUN_SECONDS, duration_text, working_seconds

_SETTLING_SECONDS = 3.0  # of work, before the estimate is good enough for a warning


class TimeLeft(NamedTuple):
    """Seconds, or None where it is too soon to tell."""

    curve: float | None
    run: float | None
    #: True if parts have yet to be trained, which takes time that is not counted here.
    before_training: bool = False


class Forecast:
    """Keeps each stage's latest estimate. A curve that has none counts as an average one."""

    def __init__(self, jobs: Sequence[Job], awaits_preview: bool) -> None:
        #: True until the later curves have been tried, before which the run's length is unknown.
        self.awaits_preview = awaits_preview
        self._jobs = {job.planned.label: job for job in jobs}
        self._left: dict[str, dict[str | None, float]] = {label: {} for label in self._jobs}
        self._began, self._warned = working_seconds(), False
        self._settled_after = _SETTLING_SECONDS

    @property
    def elapsed(self) -> float:
        """The seconds of work since the run began."""
        return working_seconds() - self._began

    def learn(self, stage: Stage) -> None:
        """Store a stage's estimate.

        The estimate of the search for powers includes the error count.
        """
        if (seconds := stage.seconds_left()) is not None:
            label = stage.record.label
            if self._jobs[label].training and not self._left[label]:  # its first batches are slow
                self._settled_after = self.elapsed + _SETTLING_SECONDS
            self._left[label][stage.metric] = seconds

    def curve_ended(self, label: str) -> None:
        self._left[label] = {None: 0.0}

    def time_left(self, label: str) -> TimeLeft:
        """Estimate the time for the curve that is running, and for the whole run."""
        known = {name: sum(own.values()) for name, own in self._left.items() if own}
        if not known or self.awaits_preview:
            return TimeLeft(known.get(label), None)
        left, unknown = sum(known.values()), self._jobs.keys() - known.keys()
        average = (left + self.elapsed) / len(known)
        trains = any(self._jobs[name].training for name in unknown - {label})
        return TimeLeft(known.get(label), left + average * len(unknown), trains)

    def long_run_notice(self, label: str) -> str | None:
        """Return a notice, once, if the whole run will take long."""
        left = self.time_left(label).run
        if self._warned or left is None or self.elapsed < self._settled_after:
            return None
        if left + self.elapsed < LONG_RUN_SECONDS or left < LONG_RUN_SECONDS / 2:
            return None
        self._warned = True
        stages = [(name, metric) for name, own in self._left.items() for metric in own]
        slowest, metric = max(stages, key=lambda stage: self._left[stage[0]][stage[1]])
        where = f"The slowest curve is {slowest!r}. " if len(self._jobs) > 1 else ""
        return (
            f"this run will take about {duration_text(left)} more. {where}To shorten it, try "
            f"{'; or '.join(_remedies(self._jobs[slowest], metric))}"
        )


def _remedies(job: Job, metric: str | None) -> Iterator[str]:
    """Yield the settings that would shorten a curve's error count, or else one of its metrics."""
    simulation, link, stop = job.simulation, job.link, job.simulation.stop
    if metric is not None:
        key = f"{metric}_draws" if metric in built_in_metrics() else "metrics_draws"
        yield f"a lower {key}, since a quarter of the draws only doubles the standard error"
        return
    if not simulation.has_automatic_powers:
        yield f"{job.settings.level}=auto, which simulates no points far below target_ber"
    elif min(simulation.target_ber) < 1e-3:
        yield "a higher target_ber"
    if simulation.estimator == "plain" and symbols_to_share(link) > link.symbols_per_draw:
        yield "symbols_per_draw=auto, which reuses each costly draw (in a new run folder)"
    if stop.precision:
        yield f"stop.precision={2 * stop.precision:g}, which takes a quarter of the trials"
    if not (stop.ber_floor or simulation.has_automatic_powers):
        yield "stop.ber_floor, which gives only an upper limit for a BER below it"
    yield f"a stop.max_trials under {stop.max_trials:,}"
