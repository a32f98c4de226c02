"""What the command does, as functions. The command line is a thin shell over the same code."""

import os
import re
import shlex
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.config.plan import Plan
from paim_torch.config.plotting.parsing import typed_plot_keys
from paim_torch.report.figures import ResultFigure, make_figure
from paim_torch.report.replot import Plotted, gather
from paim_torch.report.reporter import FileReporter, Reporter
from paim_torch.report.restyle import restyled
from paim_torch.runs.interrupts import Interrupted
from paim_torch.runs.observer import Observer
from paim_torch.runs.records import Record
from paim_torch.runs.results import CurvesByLabel
from paim_torch.runs.runner import Run
from paim_torch.simulation.curve import Curve
from paim_torch.support.errors import InputError
from paim_torch.support.notices import listening

Argument = str | os.PathLike[str]


def run(
    *arguments: Argument, folder: Argument | None = None, progress: bool = True
) -> dict[str, Curve]:
    """Do what `python -m paim_torch ARGUMENTS` does, and return the curves by label.

    It may be called again, from another thread, or inside a Hydra application of your own.

        curves = run("channel=room", "power_dbm=auto", "sweep.scheme.m=[4,16]", folder="runs/a")
        curves["m=16"].crossing(1e-3)

    Args:
        *arguments: Each is one `key=value`, `+experiment=NAME` or YAML file. A class that a
            notebook defines is `__main__.Name`.
        folder: The run folder. Naming an existing one continues it.
        progress: False prints nothing.
    """
    command = _command(arguments)
    with _as_python_signals():
        records = carry_out(_plan(command, folder), command, _observer(progress))
    return CurvesByLabel(records)


def train(*arguments: Argument, folder: Argument | None = None, progress: bool = True) -> Any:
    """Train the part that `run` would train, and return it with the best validated weights.

    The arguments are those of `run`. `train.enabled=true` is implied, and so is `detector=neural`
    if no curve has a trainable part. Under `train.jointly=true`, several parts are returned as a
    dict by section.

        detector = train("channel=room", "power_dbm=[-5,5]", "trainer.max_epochs=5")
        detector.save("room.ckpt")
    """
    command = _command(["train.enabled=true", *arguments])
    if not any(curve.settings.trains for curve in make_plan(command).curves):
        command = _command(["detector=neural", *command.typed])
    plan = _plan(command, folder)
    trained = [curve.settings for curve in plan.curves if curve.settings.trains]
    count = sum(1 if settings.trains_jointly else len(settings.trained) for settings in trained)
    if count != 1:
        advice = ". To train several parts together, add train.jointly=true" if count > 1 else ""
        raise InputError(f"train() needs one network to train, and found {count}{advice}")
    work = Run(plan, _observer(progress))
    with _as_python_signals(), _noting_how_to_resume(work, plan, command):
        parts = work.train()
    return dict(zip(trained[0].trained, parts, strict=True)) if len(parts) > 1 else parts[0]


def plot(
    curves: Plotted | Sequence[Plotted], *, y: str | Sequence[str] | None = None, **keys: Any
) -> ResultFigure:
    """Draw results, and return a matplotlib `Figure`.

        plot("runs/a", style="ieee", y_lim=(1e-4, 1)).savefig("ber.pdf")

    Args:
        curves: A `Curve`, curves by label, a run folder, or a list of those to draw together.
        y: The columns to draw; by default those of the run's `plot.y`.
        **keys: Any other `plot.*` key, as in `style="ieee"`.
    """
    records = gather(curves if isinstance(curves, list | tuple) else [cast(Plotted, curves)])
    if "formats" in keys or "figure" in keys:
        raise InputError("plot() writes no file. Call savefig on the figure that it returns")
    keys = {f"plot.{name}": value for name, value in (keys | ({"y": y} if y else {})).items()}
    return make_figure(restyled(records, typed_plot_keys(keys)))


def carry_out(plan: Plan, command: Command, observer: Observer) -> list[Record]:
    """Run a plan that `command` gave."""
    with listening(observer.say):
        began, work = time.monotonic(), Run(plan, observer)
        with _noting_how_to_resume(work, plan, command):
            records = work.execute()
    observer.say(f"results are in {plan.folder} ({time.monotonic() - began:.1f} s)")
    return records


def _command(arguments: Sequence[Argument]) -> Command:
    if wrong := [argument for argument in arguments if not isinstance(argument, str | os.PathLike)]:
        raise InputError(f"each argument must be text such as 'scheme.m=16', got {wrong[0]!r}")
    command = Command.parse([os.fspath(argument) for argument in arguments])
    hydras = [t for t in command.overrides if re.match(r"\+*hydra[./](?!run\.dir=)", t)]
    if flags := [*command.flags, *hydras]:
        raise InputError(
            f"{flags[0]} needs the command line; to vary a key, use sweep.KEY or a loop"
        )
    return command


def _plan(command: Command, folder: Argument | None) -> Plan:
    plan = make_plan(command)
    if folder is None:
        return plan
    if any(text.lstrip("+").startswith("hydra.run.dir=") for text in command.overrides):
        raise InputError(
            "folder and hydra.run.dir both name the run folder; give either folder or hydra.run.dir"
        )
    path = Path(folder).expanduser().absolute()
    return replace(plan, folder=path, resume_folder=path)


def _observer(progress: bool) -> Observer:
    return Reporter() if progress else FileReporter()


@contextmanager
def _noting_how_to_resume(work: Run, plan: Plan, command: Command) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if work.started:
            kept = [t for t in command.typed if not t.lstrip("+").startswith("hydra.run.dir=")]
            line = " ".join(map(_quoted, [*kept, f"hydra.run.dir={plan.resume_folder}"]))
            error.add_note(
                f"What was saved is kept. To resume, run:\n  python -m paim_torch {line}"
            )
        raise


def _quoted(argument: str) -> str:
    """Quote for this platform's shell. cmd.exe knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(argument)
    if re.fullmatch(r"[\w+=:./\\-]+", argument):
        return argument
    # A program reads backslashes before a quote in pairs, and a doubled quote as one.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", argument).replace('"', '""')
    return f'"{escaped}"'


@contextmanager
def _as_python_signals() -> Iterator[None]:
    """Once the run has saved its work, a signal has its usual effect."""
    try:
        yield
    except Interrupted as error:
        usual = (
            KeyboardInterrupt() if error.number == signal.SIGINT else SystemExit(error.exit_code)
        )
        for note in getattr(error, "__notes__", ()):
            usual.add_note(note)
        raise usual from None
