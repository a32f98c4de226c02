"""Fill one curve's record: train if need be, simulate, and add the analysis."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from paim_torch.analysis.averaged import Bounds, channel_bound
from paim_torch.detection.auto import FastestExact
from paim_torch.detection.bosd import BOSD
from paim_torch.detection.ml import ML
from paim_torch.experiment import parts
from paim_torch.experiment.console import say
from paim_torch.experiment.job import Job
from paim_torch.experiment.keys import nest
from paim_torch.experiment.records import Record
from paim_torch.learning.detector import NeuralDetector
from paim_torch.simulation.counts import Counts
from paim_torch.simulation.curve import Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.estimator import Request
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.information import mutual_information
from paim_torch.simulation.rows import caveats, make_row
from paim_torch.support.errors import warn
from paim_torch.support.files import content_hash

UNFINISHED = "unfinished"


def training_folder(record: Record, others: Sequence[Record]) -> str:
    """A folder name from the label, kept for good so that a relabelled curve finds its network."""
    if "folder" not in record.training:
        name = re.sub(r"\W+", "_", record.label.lower()).strip("_")[:40] or "network"
        taken = {other.training.get("folder") for other in others}
        names = (name, *(f"{name}_{number}" for number in range(2, len(others) + 2)))
        record.training["folder"] = next(name for name in names if name not in taken)
    return record.training["folder"]


def train_detector(job: Job, record: Record, checkpoints: Path, logs: Path) -> None:
    """Train, or go on training, and give `job` the best network so far."""
    from paim_torch.learning.training import train

    assert job.training is not None
    settings = job.settings
    recipe, options = parts.network_recipe(settings), nest(settings.options("trainer"))
    best = train(job.link, recipe, job.training, options, settings["seed"], checkpoints, logs, say)
    say(f"best checkpoint: {best}")
    job.use(NeuralDetector.load(best))
    digest = content_hash(best)
    if record.training.setdefault("hash", digest) != digest:
        say(f"the network of {record.label!r} has changed, so its curve starts again")
        record.training["hash"], record.counts, record.rows = digest, {}, {}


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
                sampling, stopped_by = job.estimator.sampling, reason or UNFINISHED
                row = make_row(link.scheme, link.channel.n_r, sampling, power, counts, stopped_by)
                row |= _labels(job, self.record) | _cost(job, counts)
                self.record.counts[key] = asdict(counts)
                self.record.rows[key] = row | self.record.rows.get(key, {}) | row


def _labels(job: Job, record: Record) -> Row:
    """What tells this curve from the others, so that the table can be filtered without labels."""
    row = {name: job.settings.choice(name) for name in ("channel", "detector", "precoder", "csi")}
    row["noise_dbm"] = job.link.noise_level_dbm  # type: ignore[assignment]
    varied = dict(job.planned.swept)
    if record.layout.x is not None:
        varied[record.layout.x_key] = record.layout.x
    varied.pop("power_dbm", None)
    return row | {k: v if isinstance(v, int | float) else str(v) for k, v in varied.items()}


def _cost(job: Job, counts: Counts) -> Row:
    if not job.settings["complexity"]:
        return {}
    scheme, detector = job.link.scheme, job.estimator.detector
    per_pattern: dict[Any, float] = {ML: scheme.m**scheme.n_wg, BOSD: scheme.n_wg**6}
    boxed = getattr(detector, "box_bounds", True) and not isinstance(detector, FastestExact)
    order = per_pattern.get(type(detector), math.nan) if boxed else math.nan
    return {
        "paper_order": float(scheme.num_patterns) ** scheme.n_wg * order,
        "seconds_per_decision": counts.detector_seconds / counts.trials,
    }


def analyse(job: Job, record: Record) -> None:
    """Add the bounds and the mutual information wherever they are asked for and still missing."""
    settings, link = job.settings, job.link
    shared = {"noise_dbm": link.noise_dbm, "seed": settings["seed"]}

    def fill(
        name: str, columns: Sequence[str], compute: Callable[..., Any], **options: Any
    ) -> None:
        draws = settings[f"{name}_draws"]
        stale = record.analysis_draws.get(name) != draws
        rows = [row for row in record.rows.values() if stale or name not in row]
        if rows:
            powers = [row["power_dbm"] for row in rows]
            found = compute(link.scheme, link.channel, powers, draws=draws, **shared, **options)
            for row, *values in zip(rows, *(column.tolist() for column in found), strict=True):
                row.update(zip(columns, values, strict=True))
        record.analysis_draws[name] = draws

    if job.bounded:
        fill("bound", Bounds._fields, channel_bound)
    elif settings["bound"]:
        for row in record.rows.values():
            row.update(dict.fromkeys(Bounds._fields, math.nan))
    if settings["mutual_information"]:
        columns = ("mutual_information", "mutual_information_se")
        fill(columns[0], columns, mutual_information, precoder=link.precoder, device=link.device)
