"""The command line: help, dispatch, and one plain message for whatever goes wrong."""

import logging
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paim_torch.experiment.interrupts import Interrupted
from paim_torch.support.errors import InputError, ResultWarning

_FULL_ERROR = "HYDRA_FULL_ERROR"
_HELP = """\
Link simulator for pinching-antenna index modulation.

Usage:
  python -m paim_torch [+experiment=NAME] [key=value ...]
  python -m paim_torch --multirun scheme.m=4,16 ...     one run folder for each value
  python -m paim_torch --config-dir DIR +experiment=NAME   runs DIR/experiment/NAME.yaml
  python -m paim_torch plot RUN [RUN ...] [--out FILE]  replot or overlay run folders

Experiments:
{experiments}

Parts, default first:
{choices}

Common keys (docs/config.md has them all; --hydra-help has Hydra's own flags):
  scheme.n_t=4 scheme.n_wg=1 scheme.n_a=1 scheme.m=4 channel.n_r=2
  power_dbm=0:5:30     a number, a list or start:step:stop
  stop.precision=0.1 stop.errors=N stop.max_trials=1e7 stop.max_seconds=S
  estimator=plain|importance bound=true mutual_information=true
  seed=0 device=auto precision=single|double
  hydra.run.dir=PATH   the run folder; naming an existing one continues it
"""


def main(arguments: Sequence[str]) -> int:
    """Returns the exit code: 2 for bad input, 1 for other failures, 128 + N for signal N."""
    try:
        with _plain_output():
            if arguments and arguments[0] == "plot":
                from paim_torch.experiment.replot import replot

                replot(arguments[1:])
            elif "--help" in arguments or "-h" in arguments:
                print(_help(arguments), end="")
            else:
                _run_hydra(arguments)
    except (Exception, Interrupted, KeyboardInterrupt) as error:
        if os.environ.get(_FULL_ERROR) == "1":
            raise
        return _report(error.error if isinstance(error, _Escape) else error)
    return 0


class _Escape(Interrupted):
    """Carries a job's error past Hydra, which would first run the rest of a multirun."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def _run_hydra(arguments: Sequence[str]) -> None:
    import hydra

    from paim_torch.experiment.arguments import for_hydra
    from paim_torch.experiment.sources import CONF, install_reader

    launched = time.time() - 0.01  # file times tick coarsely

    def task(config: Any) -> None:
        from paim_torch.experiment.app import run_task

        try:
            run_task(config, arguments, launched)
        except Exception as error:
            raise _Escape(error) from error

    sys.argv[1:] = for_hydra(arguments)
    if os.getcwd() not in sys.path:  # for a user's `_target_`
        sys.path.append(os.getcwd())
    install_reader()
    hydra.main(str(CONF), "config", version_base="1.3")(task)()


def _help(arguments: Sequence[str]) -> str:
    from paim_torch.experiment.arguments import config_folders
    from paim_torch.experiment.keys import CHOICES
    from paim_torch.experiment.sources import group_files
    from paim_torch.experiment.yaml_reader import read_text

    experiments = []
    for path in group_files("experiment", config_folders(arguments)).values():
        comments = [line[1:].strip() for line in read_text(path).split("\n") if line[:1] == "#"]
        summary = next((line for line in comments if not line.startswith("@")), "")
        experiments.append(f"  {path.stem:<17}{summary}")
    choices = [f"  {section}={'|'.join(names)}" for section, names in CHOICES.items()]
    return _HELP.format(experiments="\n".join(experiments), choices="\n".join(choices))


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
    wrapped = type(error).__module__.startswith(("hydra", "omegaconf"))
    if wrapped and isinstance(cause := error.__cause__ or error.__context__, InputError):
        error = cause
    if isinstance(error, InputError):
        return f"error: {error}", 2
    if wrapped:
        override = getattr(error, "override", "")
        text = "\n".join(filter(None, map(str, (override, error, error.__cause__ or ""))))
        return f"error: {text.replace('++', '').strip()}", 2
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.strerror}" + (f": {error.filename}" if error.filename else ""), 1
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent == Path.cwd()]
    place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in (own or frames)[-1:])
    return f"error: {type(error).__name__}: {error}{place}. HYDRA_FULL_ERROR=1 shows more", 1
