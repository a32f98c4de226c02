"""Carry out a plan in its run folder, saving as it goes."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from paim_torch.config.plan import Plan, blaming
from paim_torch.config.yaml_reader import write_yaml
from paim_torch.learning.part import NetworkPart
from paim_torch.runs.designs import Designs, as_experiment
from paim_torch.runs.export import export, plan_exports
from paim_torch.runs.folder import RunFolder, stored_records
from paim_torch.runs.identity import Identity
from paim_torch.runs.interrupts import Interrupts
from paim_torch.runs.job import Job, assemble, make_part
from paim_torch.runs.layout import check_labels, lay_out
from paim_torch.runs.measure import Measurement
from paim_torch.runs.observer import Observer
from paim_torch.runs.records import Record
from paim_torch.runs.train import name_folder, train_networks, trained_parts
from paim_torch.runs.views import views_of
from paim_torch.simulation.executors import Executor
from paim_torch.support.errors import InputError, warn
from paim_torch.support.files import write_derived

_SAVE_SECONDS = 2.0


class Run:
    """Building one checks every curve, and touches no file."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self._plan, self._observer = plan, observer
        for note in plan.notes:
            warn(note)
        check_labels(plan.curves)
        channels: dict[str, Any] = {}
        self._jobs: list[Job] = []
        designs = Designs(stored_records(plan.folder))
        for curve in plan.curves:
            with blaming(curve.label if len(plan.curves) > 1 else ""):
                self._jobs.append(job := assemble(curve, channels, designs.find(curve.settings)))
            designs.add(curve.settings, job.design)
        self._summaries = [getattr(channel, "summary", None) for channel in channels.values()]
        self._exports = plan_exports(self._jobs)
        self._executor = make_part(plan.curves[0].settings, "executor")
        if not isinstance(self._executor, Executor):
            raise InputError("executor._target_ must be a subclass of a built-in executor")
        pairs = zip(self._jobs, lay_out(self._jobs), strict=True)
        wanted = [
            (job.planned.label, layout, Identity(job, self._executor.device(job.simulation.worker)))
            for job, layout in pairs
        ]
        self._folder = RunFolder(plan.folder, wanted)
        observer.check(self._folder.records)
        self._interrupts, self._saved_at = Interrupts(), -math.inf
        #: Whether the folder holds work that the same command would continue.
        self.started = False

    def execute(self) -> list[Record]:
        with self._session(publish=True) as curves:
            for path, job in self._exports.items():
                export(path, job)
                self._observer.say(f"exported {job.settings['export.draws']} channels to {path}")
            with self._executor as executor:
                for job, record in curves:
                    self._train(job, record)
                    with job.simulation.evaluating():
                        self._measure(job, record, executor)
        return self._folder.records

    def train(self) -> list[NetworkPart]:
        """Train the networks and simulate nothing."""
        with self._session(publish=False) as curves:
            for job, record in curves:
                self._train(job, record)
        return [part for job in self._jobs for part in trained_parts(job)]

    @contextmanager
    def _session(self, publish: bool) -> Iterator[list[tuple[Job, Record]]]:
        """Hold the folder, and keep whatever is computed in it however that ends."""
        observer = self._observer
        with self._interrupts.caught(), self._folder as folder:
            folder.start(self._plan.config([record.layout.baseline for record in folder.records]))
            self.started = True
            settings = [job.settings for job in self._jobs]
            levels = [{own.level: value} for own in settings for value in own[own.level]]
            observer.run_began(folder.path, folder.records, levels)
            if designs := as_experiment(folder.records, settings):
                path = write_derived(folder.path / "designs.yaml", write_yaml(designs))
                observer.say(f"what the searches found is in {path}")
            for summary in dict.fromkeys(filter(None, self._summaries)):
                observer.say(summary)
            try:
                yield list(zip(self._jobs, folder.records, strict=True))
            except BaseException as error:
                # If the disk is the trouble, the first error says so.
                publish &= not isinstance(error, OSError) and any(r.counts for r in folder.records)
                with self._interrupts.held(), suppress(OSError):
                    self._end(publish, claims=False)
                raise
            with self._interrupts.held():
                self._end(publish, self._plan.claims)

    def _end(self, publish: bool, claims: bool) -> None:
        try:
            self._save()
        except OSError:
            publish = False
            raise
        finally:
            self._observer.run_ended(publish=publish, claims=claims)

    def _train(self, job: Job, record: Record) -> None:
        if job.training is not None:
            name_folder(record, self._folder.records)
            self._save()
            self._observer.training_began(record)
            train_networks(job, record, self._folder.path, self._observer.say)

    def _measure(self, job: Job, record: Record, executor: Executor) -> None:
        measurement, observer = Measurement(job, record), self._observer
        observer.curve_began(record)

        def on_progress() -> None:
            self._interrupts.check()
            saving = self._save_is_due()
            if saving or observer.wants_progress():
                measurement.update_record()
                observer.progressed(record, measurement.engine.reasons)
            if saving:
                self._save()

        try:
            measurement.run(executor, on_progress)
        finally:
            with self._interrupts.held():
                measurement.update_record()
        for analysis in job.analyses:
            if self._save_is_due():
                self._save()
            observer.analysis_began()
            analysis.fill(record)
        observer.curve_ended(record, views_of(job, record))

    def _save_is_due(self) -> bool:
        return time.monotonic() - self._saved_at > _SAVE_SECONDS

    def _save(self) -> None:
        with self._interrupts.held():
            self._folder.save()
        self._saved_at = time.monotonic()
