"""Carry out a plan in its run folder, saving as it goes."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import torch

from paim_torch.channel.base import Channel
from paim_torch.channel.files.stored import unsplit
from paim_torch.config.plan import Plan, blaming
from paim_torch.config.yaml_reader import write_yaml
from paim_torch.learning.trainable import Trainable
from paim_torch.runs.building.builder import Builder
from paim_torch.runs.export import export, plan_exports
from paim_torch.runs.folder import RunFolder, stored_records
from paim_torch.runs.forecast import Forecast
from paim_torch.runs.interrupts import Interrupts
from paim_torch.runs.job import Job, assemble
from paim_torch.runs.layout import check_labels, lay_out
from paim_torch.runs.measure import Stage, stages_of
from paim_torch.runs.observer import Observer
from paim_torch.runs.records import Record
from paim_torch.runs.resuming.choices import with_stored_choices
from paim_torch.runs.resuming.code import CurveCode
from paim_torch.runs.resuming.designs import Designs, as_experiment
from paim_torch.runs.resuming.identity import Identity
from paim_torch.runs.train import begin_training, check_training_keys, train_parts
from paim_torch.runs.views import views_of
from paim_torch.simulation.executors import Executor
from paim_torch.statistics.waterfall import FINEST_DB
from paim_torch.support.clock import working_seconds
from paim_torch.support.errors import InputError, warn
from paim_torch.support.files import write_derived

_SAVE_SECONDS = 2.0
# Once a run has lasted a little, each later stage is run briefly to learn its speed, for as long as
# the whole preview may take. What it counts is kept, so little is wasted.
_PREVIEW_AFTER_SECONDS, _PREVIEW_SECONDS = 1.5, 12.0
# A stage runs for this share of the time that it seems to need, between these seconds.
_PREVIEW_SHARE, _SHORTEST_PREVIEW, _LONGEST_PREVIEW = 0.05, 0.1, 2.0


class _Pause(BaseException):
    """Ends a stage, which goes on later from what its record holds."""


class Run:
    """One run of a plan. Building it checks every curve, and touches no file."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self._observer = observer
        for note in plan.notes:
            warn(note)
        check_labels(plan.curves)
        self._channels: dict[str, Channel] = {}
        self._jobs: list[Job] = []
        designs = Designs(stored := stored_records(plan.folder))
        self._code: dict[str, CurveCode] = {}
        for curve in plan.curves:
            with blaming(curve.label if len(plan.curves) > 1 else ""):
                self._code[curve.label] = CurveCode(curve.settings)
        for curve in with_stored_choices(plan.curves, stored):
            with blaming(curve.label if len(plan.curves) > 1 else ""):
                design = designs.find(curve, self._code[curve.label].link.hashes)
                job = assemble(curve, self._channels, design)
            self._jobs.append(job)
            designs.add(job.settings, job.design)
        self._plan = replace(plan, curves=[job.planned for job in self._jobs])
        self._exports = plan_exports(self._jobs)
        self._executor = Builder(plan.curves[0].settings, None, {}).part("executor")
        if not isinstance(self._executor, Executor):
            raise InputError("executor._target_ must be a subclass of a built-in executor")
        wanted = []
        for job, layout in zip(self._jobs, lay_out(self._jobs), strict=True):
            label = job.planned.label
            wanted.append((label, layout, Identity(job, self._device(job), self._code[label].link)))
        self._folder = RunFolder(plan.folder, wanted)
        for job, record in zip(self._jobs, self._folder.records, strict=True):
            check_training_keys(job, record, plan.folder)
        observer.check(self._folder.records)
        self._interrupts, self._saved_at = Interrupts(), -math.inf
        #: Whether the folder holds work that the same command would continue.
        self.started = False

    def _device(self, job: Job) -> torch.device:
        """Return where the job's batches will run, which decides its random draws."""
        simulation = job.simulation
        samplers = filter(None, [simulation.error_sampler, *simulation.metric_samplers.values()])
        drawing = [sampler for sampler in samplers if sampler.link.device == job.link.device]
        return self._executor.device(drawing[0]) if drawing else torch.device(job.link.device)

    def execute(self) -> list[Record]:
        """Export, train and simulate, and return the records of all curves."""
        with self._session(publish=True) as curves:
            for path, job in self._exports.items():
                export(path, job)
                self._observer.say(f"exported {job.settings['export.draws']} channels to {path}")
            self._forecast = Forecast(self._jobs, self._observer.wants_forecast)
            with self._executor as executor:
                for index, (untrained, record) in enumerate(curves):
                    job = self._train(untrained, record)
                    self._measure(job, record, executor, curves[index + 1 :])
        return self._folder.records

    def train(self) -> list[Trainable]:
        """Train the trainable parts and simulate nothing."""
        with self._session(publish=False) as curves:
            jobs = [self._train(job, record) for job, record in curves]
        return [job.parts[section] for job in jobs for section in job.settings.trained]

    @contextmanager
    def _session(self, publish: bool) -> Iterator[list[tuple[Job, Record]]]:
        """Hold the folder, and keep whatever is computed in it however that ends."""
        observer = self._observer
        with self._interrupts.caught(), self._folder as folder:
            folder.start(self._plan.config([record.layout.baseline for record in folder.records]))
            self.started = True
            settings = [job.settings for job in self._jobs]
            levels = [{job.settings.level: value} for job in self._jobs for value in _levels(job)]
            observer.run_began(folder.path, folder.records, levels)
            if designs := as_experiment(folder.records, settings):
                path = write_derived(folder.path / "designs.yaml", write_yaml(designs))
                observer.say(f"the positions that the searches found are in {path}")
            summaries = [unsplit(job.link.channel).summary for job in self._jobs]
            summaries += [note for job in self._jobs for note in _choice_notes(job)]
            for summary in dict.fromkeys(filter(None, summaries)):
                observer.say(summary)
            try:
                yield list(zip(self._jobs, folder.records, strict=True))
            except BaseException as error:
                # If the disk is the trouble, the first error says so.
                publish &= not isinstance(error, OSError) and any(r.rows for r in folder.records)
                with self._interrupts.held(), suppress(OSError):
                    self._end(publish, claims=False)
                raise
            with self._interrupts.held():
                self._end(publish, self._plan.claims)

    def _end(self, publish: bool, claims: bool) -> None:
        for code in self._code.values():
            code.note_end_of_run()
        try:
            self._save()
        except OSError:
            publish = False
            raise
        finally:
            self._observer.run_ended(publish=publish, claims=claims)

    def _train(self, job: Job, record: Record) -> Job:
        """Return the job with its parts trained."""
        if job.training is None:
            return job
        begin_training(job, record, self._folder.records)
        self._save()
        self._observer.training_began(record)
        rebuild = partial(assemble, job.planned, self._channels, job.design)
        return train_parts(job, record, self._folder.path, self._observer.say, rebuild)

    def _measure(
        self, job: Job, record: Record, executor: Executor, later: Sequence[tuple[Job, Record]]
    ) -> None:
        """Run a curve's stages. The `later` curves may be previewed on the way."""
        self._observer.curve_began(record)
        results = len(job.simulation.metrics) + (1 if job.simulation.ber else 0)
        if results == 1 and not later:
            self._forecast.awaits_preview = False  # there is nothing else to preview
        try:
            self._run_stages(job, record, executor)
        except _Pause:
            self._preview([(job, record), *later], executor)
            self._run_stages(job, record, executor)
        self._forecast.curve_ended(record.label)
        with job.simulation.evaluating():
            views = views_of(job, record)
        self._observer.curve_ended(record, views, self._forecast.time_left(record.label))

    def _run_stages(self, job: Job, record: Record, executor: Executor) -> None:
        with job.simulation.evaluating():
            for stage in stages_of(job, record, self._code[record.label]):
                self._run_stage(stage, executor, partial(self._on_progress, stage))
                for note in stage.caveats():
                    warn(f"{note} (curve {record.label!r})")

    def _run_stage(self, stage: Stage, executor: Executor, on_progress: Callable[[], None]) -> None:
        try:
            stage.run(executor, on_progress)
        finally:
            with self._interrupts.held():
                stage.update_record()
            self._forecast.learn(stage)

    def _on_progress(self, stage: Stage) -> None:
        self._interrupts.check()
        saving = self._save_is_due()
        if saving or self._observer.wants_progress():
            with self._interrupts.held():
                stage.update_record()
            self._forecast.learn(stage)
            if notice := self._forecast.long_run_notice(stage.record.label):
                self._observer.say(notice)
            self._observer.progressed(stage, self._forecast.time_left(stage.record.label))
        if saving:
            self._save()
        if self._forecast.awaits_preview and self._forecast.elapsed > _PREVIEW_AFTER_SECONDS:
            self._forecast.awaits_preview = False
            raise _Pause

    def _preview(self, curves: Sequence[tuple[Job, Record]], executor: Executor) -> None:
        """Learn the speed of each curve that needs no training first."""
        deadline = working_seconds() + _PREVIEW_SECONDS
        for job, record in curves:
            if working_seconds() > deadline:
                break
            if not job.awaits_training:
                with blaming(record.label), job.simulation.evaluating():
                    self._preview_curve(job, record, executor)

    def _preview_curve(self, job: Job, record: Record, executor: Executor) -> None:
        def pause_soon(stage: Stage, began: float) -> None:
            self._interrupts.check()
            left = stage.seconds_left()
            enough = _PREVIEW_SHARE * (math.inf if left is None else left)
            if working_seconds() - began > min(max(enough, _SHORTEST_PREVIEW), _LONGEST_PREVIEW):
                raise _Pause

        for stage in stages_of(job, record, self._code[record.label]):
            try:
                self._run_stage(stage, executor, partial(pause_soon, stage, working_seconds()))
            except _Pause:
                if stage.finds_powers:  # the later stages have none to run at yet
                    return

    def _save_is_due(self) -> bool:
        return time.monotonic() - self._saved_at > _SAVE_SECONDS

    def _save(self) -> None:
        with self._interrupts.held():
            self._folder.save()
        self._saved_at = time.monotonic()


def _levels(job: Job) -> Sequence[float]:
    """Return a curve's levels, or for automatic ones the finest step of their grid."""
    return [FINEST_DB] if job.simulation.has_automatic_powers else job.settings[job.settings.level]


def _choice_notes(job: Job) -> Iterator[str]:
    if (power_dbm := job.link.channel.design_power_dbm) is not None:
        yield f"layouts are designed for placement.power_dbm={power_dbm:g}"
    if "scheme" in job.parts and (scheme := job.link.scheme).index_bits:
        yield (
            "a learned scheme may gain just by giving up index modulation, so compare it with "
            f"plain QAM on one position: scheme.n_t=1 scheme.n_a=1 scheme.m={1 << scheme.word_bits}"
        )
    if "symbols_per_draw" in job.planned.chosen_keys and (symbols := job.link.symbols_per_draw) > 1:
        yield f"symbols_per_draw=auto reuses each costly draw for {symbols} symbols"
