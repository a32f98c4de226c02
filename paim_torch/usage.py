"""What the command says about itself: its help, which needs no torch, and its keys."""

import argparse
import sys
import textwrap
from collections.abc import Sequence

from paim_torch.support.errors import InputError

_HELP = """\
Link simulator for pinching-antenna index modulation.

Usage:
  python -m paim_torch [+experiment=NAME] [key=value ...]
  python -m paim_torch FILE.yaml [key=value ...]        your experiment, or a run's config.yaml
  python -m paim_torch --config-dir DIR ...             adds DIR's experiments and parts
  python -m paim_torch --multirun scheme.m=4,16 ...     one run folder for each value
  python -m paim_torch --cfg job ...                    prints every key in force
  python -m paim_torch keys [WORD ...]                  explains every key, or those that match
  python -m paim_torch plot RUN ... [plot.KEY=VALUE]    replot or overlay; --out FILE

Experiments:
{experiments}

Parts, default first:
{choices}

Other results; ber=false skips the BER itself:
{metrics}
  metrics=[module.function]  The mean of any function of (h, noise_var) of your own.

Common keys (--hydra-help has Hydra's own flags):
  scheme.n_t=4 scheme.n_wg=1 scheme.n_a=1 scheme.m=4 channel.n_r=2
  scheme.modulation=qam|psk scheme.kind=shared|gsm|qsm scheme.pattern_table=balanced
  channel.n_users=1    with channel=room, room_array, rayleigh or file; see access
  power_dbm=0:5:30     a number, a list, start:step:stop or auto; or ebn0_db likewise
  target_ber=1e-3      where gains are read, and how far auto goes
  stop.precision=0.1 stop.errors=N stop.max_trials=1e7 stop.max_seconds=S
  estimator=plain|importance
  csi.pilots=1 csi.estimator=least_squares|bayes|neural train.enabled=true
  amplifier.backoff_db=3 impulses.rate=0.05 phase_noise.deg=5 adc.bits=2 csi.doppler=0.05
  impairments=[module.function]        your own; all impairments are off by default
  code.k=512 code.n=1024 code.iterations=20
  plot.style=default|ieee plot.formats=[png,pdf,svg,eps,mat,dat] plot.per_user=true
  seed=0 device=auto precision=single|double
  hydra.run.dir=PATH   the run folder; naming an existing one continues it
"""


def print_keys(arguments: Sequence[str]) -> None:
    """Carry out `python -m paim_torch keys ARGUMENTS`."""
    about = "Explain the config keys, with their defaults and the parts that take them."
    parser = argparse.ArgumentParser("python -m paim_torch keys", description=about)
    parser.add_argument("words", nargs="*", metavar="WORD", help="show only keys that mention all")
    words = parser.parse_args(arguments).words
    from paim_torch.config.reference import key_entries

    texts = [entry.as_text() for entry in key_entries()]
    found = [text for text in texts if all(word.lower() in text.lower() for word in words)]
    if not found:
        raise InputError(f"no key mentions {' and '.join(words)}")
    sys.stdout.write("\n".join(found) + "\n")  # in one piece, since `head` may close the pipe


def help_text(arguments: Sequence[str]) -> str:
    """Return the help, with the experiments and parts of any `--config-dir` in `arguments`."""
    from paim_torch.config.command import Command
    from paim_torch.config.yaml_reader import read_text
    from paim_torch.support.parts.catalogue import (
        SECTIONS,
        group_files,
        metric_summaries,
        part_names,
    )

    folders, experiments = Command.parse(arguments).folders, []
    paths = group_files("experiment", folders).values()
    width = 2 + max(len(path.stem) for path in paths)
    for path in paths:
        comments = [line[1:].strip() for line in read_text(path).split("\n") if line[:1] == "#"]
        summary = next((line for line in comments if not line.startswith("@")), "")
        experiments.append(_entry(path.stem, width, summary))
    choices = [f"  {section}={'|'.join(part_names(section, folders))}" for section in SECTIONS]
    metrics = [_entry(f"{name}=true", 27, about) for name, about in metric_summaries().items()]
    lists = {"experiments": experiments, "choices": choices, "metrics": metrics}
    return _HELP.format(**{name: "\n".join(lines) for name, lines in lists.items()})


def _entry(name: str, width: int, text: str) -> str:
    """Put the text in a column beside a name that is padded to `width`."""
    first = f"  {name:<{width}}"
    return (
        textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first)) or first
    )
