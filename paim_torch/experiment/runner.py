"""Run a list of curves in a run folder, saving as it goes."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from paim_torch.channel.base import Channel
from paim_torch.experiment import parts
from paim_torch.experiment.analyse import analyse
from paim_torch.experiment.board import Board
from paim_torch.experiment.console import Progress, say
from paim_torch.experiment.export import export, plan_exports
from paim_torch.experiment.folder import RunFolder
from paim_torch.experiment.interrupts import Interrupts
from paim_torch.experiment.job import Job, assemble
from paim_torch.experiment.keys import nest
from paim_torch.experiment.layout import lay_out
from paim_torch.experiment.measure import Simulation
from paim_torch.experiment.plan import Planned, blaming
from paim_torch.experiment.publish import publish
from paim_torch.experiment.records import Record
from paim_torch.experiment.train import train_detector, training_folder
from paim_torch.simulation.executors import Executor

_SAVE_SECONDS = 2.0


class Run:
    """Building one checks every curve, and touches no file."""

    def __init__(self, curves: Sequence[Planned], path: Path, claims: bool) -> None:
        layouts = lay_out(curves)
        channels: dict[str, Channel] = {}
        self._jobs: list[Job] = []
        for curve in curves:
            with blaming(curve.label if len(curves) > 1 else ""):
                self._jobs.append(assemble(curve, channels))
        self._exports = plan_exports(self._jobs)
        self._executor = parts.make_executor(curves[0].settings)
        wanted = [job.record(layout) for job, layout in zip(self._jobs, layouts, strict=True)]
        self._folder, self._claims = RunFolder(path, wanted), claims
        self._interrupts, self._saved_at = Interrupts(), -math.inf
        #: Whether the folder holds work that the same command would continue.
        self.started = False

    def execute(self) -> None:
        with self._interrupts.caught(), self._folder as folder:
            folder.start(self._config())
            self.started = True
            say(f"run folder: {folder.path}")
            for path, job in self._exports.items():
                export(path, job)
                say(f"exported {job.settings['export.draws']} channels to {path}")
            board = Board(folder.path, folder.records, self._jobs)
            try:
                with self._executor as executor, Progress(len(self._jobs)) as progress:
                    for job, record in zip(self._jobs, folder.records, strict=True):
                        self._measure(job, record, executor, progress)
                        board.add_curve(record, job)
            except BaseException as error:
                # Keep what was computed. If the disk is the trouble, the first error says so.
                with self._interrupts.held(), suppress(OSError):
                    self._save()
                    if not isinstance(error, OSError) and any(r.counts for r in folder.records):
                        publish(folder.path, folder.records, board, claims=False)
                raise
            with self._interrupts.held():
                self._save()
                publish(folder.path, folder.records, board, self._claims)

    def _measure(self, job: Job, record: Record, executor: Executor, progress: Progress) -> None:
        if job.training is not None:
            root, name = self._folder.path, training_folder(record, self._folder.records)
            self._save()
            progress.pause(f"training {record.label!r}")
            logs = root / "tensorboard" / "training" / name
            train_detector(job, record, root / "checkpoints" / name, logs)
        simulation = Simulation(job, record)
        progress.begin(record.label)

        def on_progress() -> None:
            self._interrupts.check()
            saving = time.monotonic() - self._saved_at > _SAVE_SECONDS
            if saving or progress.due():
                simulation.update_record()
                progress.show(record, simulation.engine.reasons)
            if saving:
                self._save()

        try:
            simulation.run(executor, on_progress)
        finally:
            with self._interrupts.held():
                simulation.update_record()
        if job.settings["bound"] or job.settings["mutual_information"]:
            self._save()
            progress.note("analysis")
            analyse(job, record)
        progress.end(record)

    def _save(self) -> None:
        with self._interrupts.held():
            self._folder.save()
        self._saved_at = time.monotonic()

    def _config(self) -> dict[str, Any]:
        """What all curves share, and then what each one adds. Every default is written out."""
        curves = [job.settings.resolved() | {"label": job.planned.label} for job in self._jobs]
        for curve, record in zip(curves, self._folder.records, strict=True):
            curve["baseline"] = record.layout.baseline
        shared = {
            key: value
            for key, value in curves[0].items()
            if key != "label" and all(key in other and other[key] == value for other in curves)
        }
        own = [{"label": c["label"]} | {k: c[k] for k in c if k not in shared} for c in curves]
        return nest(shared) | {"curves": [nest(curve) for curve in own]}
