"""Simulate one curve, and keep its record up to date."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

from paim_torch.config.dotted import LEVELS
from paim_torch.config.lists.entries import Listed
from paim_torch.config.lists.metrics import built_in_metrics
from paim_torch.runs.job import Job
from paim_torch.runs.records import Record
from paim_torch.runs.resuming.code import Code, CurveCode, changed_code
from paim_torch.runs.resuming.sources import with_hashes
from paim_torch.simulation.curve import Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.rows import (
    SER_COLUMNS,
    caveats,
    link_row,
    make_row,
    without_duplicate_ser,
)
from paim_torch.simulation.samplers.averaging import note_name, result_names
from paim_torch.simulation.samplers.base import LEAST_SEARCH_SECONDS, Request
from paim_torch.statistics.column import Column
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.sums import Sums
from paim_torch.support.errors import warn
from paim_torch.support.parts.arguments import arguments_of, plain

#: What `complexity=true` adds.
COST_COLUMNS = ("paper_order", "seconds_per_decision")
_NAMED_PARTS = ("channel", "detector", "precoder", "csi", "code")


class Stage:
    """One result of a curve. Its engine goes on from what the record holds, and writes it back."""

    #: The metric's name, or None for the error count.
    metric: str | None = None
    #: What it is doing, for a line of progress, if not counting errors.
    activity: str | None = None
    #: True if the later stages need the powers that it finds.
    finds_powers = False

    def __init__(self, job: Job, record: Record) -> None:
        self.job, self.record = job, record
        self.reasons: dict[float, str | None] = {}

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        """Run to the end."""
        raise NotImplementedError

    def seconds_left(self) -> float | None:
        """Estimate how long `run` will go on, or return None if it is too soon to tell."""
        raise NotImplementedError

    def caveats(self) -> list[str]:
        """List whatever should not be trusted, once it has run."""
        raise NotImplementedError

    def update_record(self) -> None:
        """Write all that is known so far into the record."""
        raise NotImplementedError


def stages_of(job: Job, record: Record, code: CurveCode) -> Iterator[Stage]:
    """Yield any search for powers, the error count, and then each metric.

    Each is to be run before the next is made.
    """
    if job.simulation.has_automatic_powers:
        yield _Scouting(job, record)
    else:
        record.scouting.pop("shortfall", None)  # these powers may go further
    if job.simulation.error_sampler is not None:
        yield _ErrorCount(job, record)
    metrics = zip(job.settings.metrics, job.simulation.metrics, code.metrics, strict=True)
    for chosen, (metric, draws), own in metrics:
        yield _Average(job, record, metric.name, _inputs(chosen, draws, own), own)


class _Scouting(Stage):
    activity, finds_powers = "finding the powers", True

    def __init__(self, job: Job, record: Record) -> None:
        super().__init__(job, record)
        self._scout = job.simulation.scout(record.scouting.setdefault("looks", {}))

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        self.job.simulation.powers = self._scout.find(executor, on_progress)

    def seconds_left(self) -> float | None:
        return self._scout.seconds_left()

    def caveats(self) -> list[str]:
        return self._scout.caveats

    def update_record(self) -> None:
        self.record.scouting["shortfall"] = self._scout.shortfall


class _ErrorCount(Stage):
    def __init__(self, job: Job, record: Record) -> None:
        super().__init__(job, record)
        assert job.simulation.error_sampler is not None
        self._sampler = job.simulation.error_sampler
        counts = {float(power): Counts(**stored) for power, stored in record.counts.items()}
        self._engine = Engine(self._sampler, job.simulation.powers, counts)
        self.reasons = self._engine.reasons

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        if self.job.settings["complexity"]:  # compile before the clock starts
            power = self.job.simulation.powers[0]
            self._sampler.run([Request(0, {power: slice(0, 1)}, {power: LEAST_SEARCH_SECONDS})])
        self._engine.run(executor, on_progress)

    def seconds_left(self) -> float | None:
        return self._engine.seconds_left()

    def caveats(self) -> list[str]:
        return caveats(self.job.link, self._sampler.sampling, self._engine.totals, self.reasons)

    def update_record(self) -> None:
        job, record, columns = self.job, self.record, self.record.columns
        for power, counted in job.simulation.error_rows(self._engine).items():
            counts, key = self._engine.totals[power], repr(power)
            row = (
                without_duplicate_ser(counted, columns) | _labels(job, record) | _cost(job, counts)
            )
            record.counts[key] = asdict(counts)
            record.rows[key] = row | record.rows.get(key, {}) | row


class _Average(Stage):
    """A finished point keeps only its row, and an unfinished one its sums as well."""

    def __init__(
        self, job: Job, record: Record, name: str, inputs: dict[str, Any], code: Code
    ) -> None:
        super().__init__(job, record)
        self.metric = self.activity = self._name = name
        self._sampler = job.simulation.metric_samplers[name]
        columns, stored = job.simulation.metric_columns[name], record.metrics.get(name)
        if stored is not None and not _same_inputs(stored["inputs"], inputs):
            _drop_columns(record, record.metric_columns[name])
            stored = None
        if stored is None:
            record.rows = {
                key: without_duplicate_ser(row, columns) for key, row in record.rows.items()
            }
            _take_over_columns(record, name, columns)
        else:
            for doubt in code.doubts(stored["inputs"].get("code", {})):
                warn(doubt)
        unfinished = stored["sums"] if stored else {}
        described = {column: terms._asdict() for column, terms in columns.items()}
        record.metrics[name] = {"inputs": inputs, "columns": described, "sums": unfinished}
        # Points that an earlier command simulated get the metric too.
        powers = dict.fromkeys([*job.simulation.powers, *map(float, record.rows)])
        first = next(iter(columns))
        self._sums = {
            power: Sums(**unfinished.get(repr(power), {}) | {"abandoned": 0})
            for power in powers
            if repr(power) in unfinished or first not in record.rows.get(repr(power), {})
        }
        self._engine: Engine[Sums] | None = None
        if self._sampler is not None:
            self._engine = Engine(self._sampler, list(self._sums), self._sums)
            self.reasons = self._engine.reasons

    def run(self, executor: Executor, on_progress: Callable[[], None]) -> None:
        if self._engine is not None:
            self._engine.run(executor, on_progress)

    def seconds_left(self) -> float | None:
        return self._engine.seconds_left() if self._engine else 0.0

    def caveats(self) -> list[str]:
        return self._sampler.caveats(self._sums) if self._sampler else []

    def update_record(self) -> None:
        job, record, sampler = self.job, self.record, self._sampler
        unfinished = record.metrics[self._name]["sums"]
        for power, sums in self._sums.items():
            if sampler is not None and not (sums.draws or sums.abandoned):
                continue
            row = record.rows.setdefault(key := repr(power), link_row(job.link, power))
            row |= _labels(job, record)
            job.simulation.fill_metric(self._name, row, power, sums)
            unfinished.pop(key, None)
            if sampler is not None and sums.draws < sampler.most_draws:
                unfinished[key] = asdict(sums)


def _all_names(columns: Mapping[str, Column]) -> set[str]:
    return {*result_names(columns), note_name(columns)}


def _drop_columns(record: Record, columns: Mapping[str, Column]) -> None:
    for row in record.rows.values():
        for name in _all_names(columns):
            row.pop(name, None)


def _take_over_columns(record: Record, name: str, columns: Mapping[str, Column]) -> None:
    """Drop the columns of an earlier command's metrics whose names the metric `name` now uses."""
    for other, own in record.metric_columns.items():
        lost = {c: own[c] for c in own if _all_names({c: own[c]}) & _all_names(columns)}
        if other == name or not lost:
            continue
        warn(
            f"metric {name} replaces the column {', '.join(lost)}, which metric {other} gave in "
            f"an earlier run of {record.label!r}; rename one of them to keep both"
        )
        _drop_columns(record, lost)
        del record.metrics[other]
        if kept := {c: terms._asdict() for c, terms in own.items() if c not in lost}:
            record.metrics[other] = {"inputs": None, "columns": kept, "sums": {}}


def _inputs(chosen: Listed, draws: int, code: Code) -> dict[str, Any]:
    """Return all that a metric's values depend on beside the link."""
    if chosen.built_in:
        return dict(arguments_of(chosen.factory).defaults | plain(chosen.arguments))
    arguments = plain(with_hashes(chosen.arguments))
    return {"_target_": chosen.target, "arguments": arguments, "draws": draws, "code": code.hashes}


def _same_inputs(stored: dict[str, Any] | None, now: dict[str, Any]) -> bool:
    if stored is None or changed_code(stored.get("code", {}), now.get("code", {})):
        return False
    return stored | {"code": None} == now | {"code": None}


def numeric_columns(job: Job) -> list[str]:
    """List the results that this curve's rows will have."""
    simulation, row = job.simulation, link_row(job.link, 0)
    if simulation.error_sampler is not None:
        row = make_row(job.link, simulation.error_sampler.sampling, 0, Counts(), "")
    absent = SER_COLUMNS if job.link.code is not None else ()
    columns = [name for name in row if not isinstance(row[name], str) and name not in absent]
    for own in simulation.metric_columns.values():
        columns += result_names(own)
    return columns + list(COST_COLUMNS if job.settings["complexity"] else ())


def _labels(job: Job, record: Record) -> Row:
    """Tell this curve from the others, so that the table can be filtered without labels."""
    settings, layout = job.settings, record.layout
    row: Row = {key: settings.choice(key) for key in _NAMED_PARTS}
    row["csi_estimator"] = settings.resolved.get(
        "csi.estimator", "none" if row["csi"] == "perfect" else row["csi"]
    )
    row["noise_dbm"] = job.link.noise_level_dbm
    row["placement"] = settings.choice("placement") if "placement" in settings.sections else "none"
    if job.link.has_user_axis:
        row["access"] = settings.choice("access")
    varied = dict(job.planned.swept)
    for key, value in ((layout.x_key, layout.x), (layout.map_key, layout.map_y)):
        if key and value is not None:
            varied[key] = value
    taken = {"ber", *built_in_metrics(), *record.columns}
    for key, value in varied.items():
        cell = value if isinstance(value, int | float) else str(value)
        # A swept key must never overwrite a result of the same name.
        clashes = key in taken or row.get(key, cell) != cell
        if key not in LEVELS:
            row[f"sweep.{key}" if clashes else key] = cell
    return row


def _cost(job: Job, counts: Counts) -> Row:
    if not job.settings["complexity"] or job.link.detector is None:
        return {}
    decisions = counts.trials * job.link.streams.receivers
    seconds = counts["detector_seconds"] / decisions if decisions else math.nan
    return dict(zip(COST_COLUMNS, (job.link.detector.paper_order, seconds), strict=True))
