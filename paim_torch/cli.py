"""The command line: dispatch, and one plain message for whatever goes wrong."""

import argparse
import logging
import os
import platform
import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paim_torch import __version__
from paim_torch.runs.interrupts import Interrupted
from paim_torch.support.errors import InputError, ResultWarning, warn
from paim_torch.usage import help_text, print_keys

if TYPE_CHECKING:
    from paim_torch.config.command import Command
    from paim_torch.config.plan import Plan

_FULL_ERROR = "HYDRA_FULL_ERROR"


def main(arguments: Sequence[str]) -> int:
    """Return the exit code: 2 for bad input, 1 for other failures, 128 + N for signal N."""
    try:
        with _plain_output():
            if arguments and arguments[0] == "plot":
                _plot(arguments[1:])
            elif arguments and arguments[0] == "keys":
                print_keys(arguments[1:])
            elif "--version" in arguments:
                print(f"paim_torch {__version__}")
            elif "--help" in arguments or "-h" in arguments:
                print(help_text(arguments), end="")
            else:
                _run(arguments)
    except (Exception, Interrupted, KeyboardInterrupt) as error:
        if os.environ.get(_FULL_ERROR) == "1":
            raise
        return _report(error.error if isinstance(error, _Escape) else error)
    return 0


class _Escape(Interrupted):
    """Carries a job's error past Hydra's basic sweeper, which would first run all other jobs."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __str__(self) -> str:
        return str(self.error)


def _run(arguments: Sequence[str]) -> None:
    from paim_torch.config.command import Command
    from paim_torch.config.compose import launch

    command = Command.parse(arguments)
    if command.flags.get("--cfg") == "job":
        _print_config(command)
    else:
        launched = time.time() - 0.01  # file times tick coarsely
        launch(command, partial(_job, command, launched, (platform.node(), os.getpid())))


def _job(
    command: "Command",
    launched: float,
    launcher: tuple[str, int],
    make_plan: Callable[[], "Plan"],
    folder: Path,
) -> float:
    """Carry out one run. A sweeper gets the power that its last curve needs for the target BER."""
    from paim_torch.api import carry_out
    from paim_torch.config.compose import sweeper_handles_failures
    from paim_torch.report.gains import needed_power
    from paim_torch.report.reporter import Reporter

    at_home = launcher == (platform.node(), os.getpid())
    try:
        with nullcontext() if at_home else _plain_output():
            return needed_power(carry_out(make_plan(), command, Reporter())[-1])
    except BaseException as error:
        with suppress(OSError):
            if folder.stat().st_mtime >= launched:
                folder.rmdir()  # Hydra made it, and it is still empty
        if not isinstance(error, Exception):
            raise
        if sweeper_handles_failures():
            print(f"job {folder.name} failed with {_explain(error)[0]}", file=sys.stderr)
        elif at_home:
            raise _Escape(error) from error
        raise


def _print_config(command: "Command") -> None:
    """Print every key in force. Hydra alone cannot: the parts' signatures have them."""
    from paim_torch.config.compose import make_plan
    from paim_torch.config.yaml_reader import write_yaml

    plan = make_plan(command)
    tree: Any = plan.config([curve.settings["baseline"] for curve in plan.curves], targets=True)
    package = command.flags.get("--package") or "_global_"
    for name in package.split(".") if package != "_global_" else ():
        if not isinstance(tree, dict) or name not in tree:
            raise InputError(f"--package {package} is not a section that all curves share")
        tree = tree[name]
    for note in plan.notes:
        warn(note)
    print(write_yaml(tree) if isinstance(tree, dict) else f"{tree}\n", end="")


def _plot(arguments: Sequence[str]) -> None:
    about = "Draw run folders again, or together, without simulating."
    parser = argparse.ArgumentParser("python -m paim_torch plot", description=about)
    parser.add_argument(
        "words",
        nargs="+",
        metavar="RUN|plot.KEY=VALUE",
        help="run or multirun folders, and any plot.* keys, such as plot.style=ieee",
    )
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        help="file to write; .png or .pdf gives both (default: in place, or overlay for several)",
    )
    options = parser.parse_intermixed_args(arguments)
    from paim_torch.config.plotting.parsing import parse_plot_keys
    from paim_torch.report.console import print_results, say
    from paim_torch.report.replot import replot

    # A folder's name may hold a = too.
    keys = [w for w in options.words if re.match(r"\+*[\w.]+=", w) and not os.path.exists(w)]
    if not (runs := [Path(word) for word in options.words if word not in keys]):
        raise InputError("plot needs a run folder")
    records, files = replot(runs, options.out, parse_plot_keys(keys))
    print_results(records)
    for file in files:
        say(f"wrote {file}")


@contextmanager
def _plain_output() -> Iterator[None]:
    """Each of our warnings is one line, shown once, and Hydra leaves all errors to us."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label must not break a terminal that lacks it
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    standard, seen = warnings.showwarning, set()

    def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        if not issubclass(category, ResultWarning):
            standard(message, category, *place, **options)
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    before = os.environ.get(_FULL_ERROR, "0")
    os.environ[_FULL_ERROR] = "1"
    try:
        with warnings.catch_warnings(action="always", category=ResultWarning):
            warnings.showwarning = show
            yield
    finally:
        os.environ[_FULL_ERROR] = before


def _report(error: BaseException) -> int:
    notes = getattr(error, "__notes__", [])
    if isinstance(error, Interrupted | KeyboardInterrupt):
        message, code = f"stopped by {str(error) or 'SIGINT'}", getattr(error, "exit_code", 130)
    else:
        message, code = _explain(error)
    print(message, *notes, sep="\n", file=sys.stderr)
    return code


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, InputError):
        return f"error: {error}", 2
    if isinstance(error, FileExistsError):
        return f"error: {error.filename} is a file, but a folder is needed. Choose another path", 1
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.strerror}" + (f": {error.filename}" if error.filename else ""), 1
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent == Path.cwd()]
    place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in (own or frames)[-1:])
    return f"error: {type(error).__name__}: {error}{place}. HYDRA_FULL_ERROR=1 shows more", 1
