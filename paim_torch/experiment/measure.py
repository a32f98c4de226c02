"""Simulate one curve, and keep its record up to date."""

import math
from collections.abc import Callable
from dataclasses import asdict

from paim_torch.experiment.job import Job
from paim_torch.experiment.records import Record
from paim_torch.simulation.counts import Counts
from paim_torch.simulation.curve import Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.estimator import Request
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.rows import caveats, make_row
from paim_torch.support.errors import warn

_UNFINISHED = "unfinished"


class Simulation:
    """One curve's engine, which goes on from the record's counts and writes back into it."""

    def __init__(self, job: Job, record: Record) -> None:
        self.job, self.record = job, record
        self.counts = {float(power): Counts(**stored) for power, stored in record.counts.items()}
        self.engine = Engine(job.estimator, job.stop, job.settings["power_dbm"], self.counts)

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        job = self.job
        if job.settings["complexity"]:  # compile before the clock starts
            job.estimator.run([Request(0, {job.settings["power_dbm"][0]: slice(0, 1)})])
        self.engine.run(executor, on_progress)
        for note in caveats(job.estimator.sampling, self.counts):
            warn(f"{note} (curve {self.record.label!r})")

    def update_record(self) -> None:
        job, link = self.job, self.job.link
        for power, reason in self.engine.reasons.items():
            counts, key = self.counts[power], repr(power)
            if counts.trials:
                sampling, stopped_by = job.estimator.sampling, reason or _UNFINISHED
                row = make_row(link.scheme, link.channel.n_r, sampling, power, counts, stopped_by)
                row |= _labels(job, self.record) | _cost(job, counts)
                self.record.counts[key] = asdict(counts)
                self.record.rows[key] = row | self.record.rows.get(key, {}) | row


def _labels(job: Job, record: Record) -> Row:
    """What tells this curve from the others, so that the table can be filtered without labels."""
    row: Row = {key: job.settings.choice(key) for key in ("channel", "detector", "precoder", "csi")}
    row["noise_dbm"] = job.link.noise_level_dbm
    varied = dict(job.planned.swept)
    if record.layout.x is not None:
        varied[record.layout.x_key] = record.layout.x
    varied.pop("power_dbm", None)
    return row | {k: v if isinstance(v, int | float) else str(v) for k, v in varied.items()}


def _cost(job: Job, counts: Counts) -> Row:
    if not job.settings["complexity"]:
        return {}
    scheme = job.link.scheme
    per_pattern = {"ml": scheme.m**scheme.n_wg, "bosd": scheme.n_wg**6}
    order = per_pattern.get(job.settings.choice("detector"), math.nan)
    return {
        "paper_order": float(scheme.num_patterns) ** scheme.n_wg * order,
        "seconds_per_decision": counts.detector_seconds / counts.trials,
    }
