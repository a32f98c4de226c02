"""Simulate one curve, and keep its record up to date."""

import math
from collections.abc import Callable
from dataclasses import asdict

from paim_torch.config.dotted import LEVELS
from paim_torch.runs.analyse import COLUMNS
from paim_torch.runs.job import Job
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.rows import caveats, make_row
from paim_torch.simulation.sampler import Request
from paim_torch.statistics.counts import Counts
from paim_torch.support.errors import warn

#: What `complexity=true` adds.
COST_COLUMNS = ("paper_order", "seconds_per_decision")
_NAMED_PARTS = ("channel", "detector", "precoder", "csi", "code")


class Measurement:
    """One curve's engine, which goes on from the record's counts and writes back into it."""

    def __init__(self, job: Job, record: Record) -> None:
        self.job, self.record = job, record
        counts = {float(power): Counts(**stored) for power, stored in record.counts.items()}
        self.engine = job.simulation.engine(counts)

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        simulation = self.job.simulation
        if self.job.settings["complexity"]:  # compile before the clock starts
            simulation.worker.run([Request(0, {simulation.powers[0]: slice(0, 1)})])
        self.engine.run(executor, on_progress)
        for note in caveats(simulation.worker.sampling, self.engine.counts):
            warn(f"{note} (curve {self.record.label!r})")

    def update_record(self) -> None:
        job, record = self.job, self.record
        for power, row in job.simulation.rows(self.engine).items():
            counts, key = self.engine.counts[power], repr(power)
            row |= _labels(job, record) | _cost(job, counts)
            record.counts[key] = asdict(counts)
            record.rows[key] = row | record.rows.get(key, {}) | row


def numeric_columns(job: Job) -> list[str]:
    """The results that this curve's rows will have."""
    row = make_row(job.link, job.simulation.worker.sampling, 0, Counts(), "")
    columns = [name for name, value in row.items() if not isinstance(value, str)]
    columns += (column for analysis in job.analyses for column in COLUMNS[analysis.name])
    return columns + list(COST_COLUMNS if job.settings["complexity"] else ())


def _labels(job: Job, record: Record) -> Row:
    """What tells this curve from the others, so that the table can be filtered without labels."""
    settings, layout = job.settings, record.layout
    row: Row = {key: settings.choice(key) for key in _NAMED_PARTS}
    row["csi_estimator"] = settings.resolved.get(
        "csi.estimator", "none" if row["csi"] == "perfect" else row["csi"]
    )
    row["noise_dbm"] = job.link.noise_level_dbm
    row["placement"] = settings.choice("placement") if "placement" in settings.sections else "none"
    varied = dict(job.planned.swept)
    for key, value in ((layout.x_key, layout.x), (layout.map_key, layout.map_y)):
        if key and value is not None:
            varied[key] = value
    varied = {key: value for key, value in varied.items() if key not in LEVELS}
    return row | {k: v if isinstance(v, int | float) else str(v) for k, v in varied.items()}


def _cost(job: Job, counts: Counts) -> Row:
    if not job.settings["complexity"]:
        return {}
    order = getattr(job.simulation.detector, "paper_order", math.nan)
    return dict(zip(COST_COLUMNS, (order, counts.detector_seconds / counts.trials), strict=True))
