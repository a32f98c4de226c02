"""Rewrite the command line into what Hydra's grammar accepts, so that users need not know it."""

import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from paim_torch.experiment.keys import CHOICES, LABELS, PATHS
from paim_torch.experiment.sources import CONF, group_files
from paim_torch.experiment.yaml_reader import escape_interpolation
from paim_torch.support.errors import InputError

_OVERRIDE = re.compile(r"(\+{0,2})([\w.]+)=(.*)", re.DOTALL)
_TAKE_A_VALUE = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")
_MAY_TAKE_A_VALUE = ("--cfg", "-c", "--package", "-p", "--info", "-i")


def config_folders(arguments: Sequence[str]) -> list[Path]:
    """The user's `--config-dir`, if any, and then the built-in folder."""
    for flag, value in zip(arguments, [*arguments[1:], ""], strict=False):
        name, joined, rest = flag.partition("=")
        if name in ("--config-dir", "-cd"):
            folder = Path(rest if joined else value)
            if not folder.is_dir():
                raise InputError(f"--config-dir {folder} is not a folder")
            return [folder.resolve(), CONF]
    return [CONF]


def for_hydra(arguments: Sequence[str]) -> list[str]:
    """Flags first, as argparse cannot mix them with overrides; then overrides that need no `+`.

    >>> for_hydra(["detector=ml", "label=50 Ω, dry", "-m"])
    ['-m', '++detector.name=ml', "++label='50 Ω, dry'"]
    """
    flags: list[str] = []
    overrides: list[str] = []
    sweeping = "-m" in arguments or "--multirun" in arguments
    for before, argument in zip(["", *arguments], arguments, strict=False):
        optional = before in _MAY_TAKE_A_VALUE and "=" not in argument
        if argument.startswith("-") or before in _TAKE_A_VALUE or optional:
            flags.append(argument)
        else:
            overrides.append(_override(argument, sweeping, config_folders(arguments)))
    return flags + overrides


def _override(argument: str, sweeping: bool, folders: Sequence[Path]) -> str:
    match = _OVERRIDE.fullmatch(argument)
    if match is None:
        if "=" not in argument and not argument.startswith("~"):
            raise InputError(f"{argument!r} is not key=value; quote a value that holds spaces")
        return argument
    plus, key, value = match.groups()
    last = key.rpartition(".")[2]
    if key == "experiment":
        names = value.split(",") if sweeping else [value]
        return "+experiment=" + ",".join(_experiment(name, folders) for name in names)
    if not re.fullmatch(r"'.*'|\".*\"|null", value):
        if last in LABELS:
            value = _quoted(escape_interpolation(value))
        elif last in PATHS and not key.startswith("sweep."):
            several = sweeping and not key.startswith("hydra.")
            value = ",".join(map(_quoted, value.split(",") if several else [value]))
        else:
            value = value.replace("\N{MINUS SIGN}", "-")
    if key.startswith("hydra."):
        return f"{plus}{key}={value}"
    return f"++{key}{'.name' * (key in CHOICES)}={value}"


def _experiment(name: str, folders: Sequence[Path]) -> str:
    name = name.strip("'\"").removesuffix(".yaml").removesuffix(".yml")
    group, _, stem = f"experiment/{name}".rpartition("/")
    if stem.lower() not in group_files(group, folders):
        raise InputError(
            f"experiment={name} is not one of {', '.join(group_files('experiment', folders))}. "
            "Your own goes in DIR/experiment/NAME.yaml, with --config-dir DIR +experiment=NAME"
        )
    return _quoted(name)


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
