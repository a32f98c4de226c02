"""The files in `conf/`, which are the only list of the built-in parts."""

import ast
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import yaml

from paim_torch.support.errors import check_choice

PACKAGE = Path(__file__).resolve().parents[2]
#: A wheel carries its own copy; a checkout has the folder beside the package.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
SUFFIXES = (".yaml", ".yml")
_DEFAULTS = yaml.safe_load((CONF / "config.yaml").read_bytes())["defaults"]
#: The sections that choose a part by name, each with its default. Those of a link stand in the
#: order in which the signal meets them, which is also the order in which they train.
SECTIONS: dict[str, str] = {
    section: name
    for entry in _DEFAULTS
    if isinstance(entry, dict)
    for section, name in entry.items()
    if section.isidentifier()
}
#: Sections with a key that picks the class behind a part, from the files in `conf/SECTION/KEY`.
VARIANTS: dict[str, str] = {file.parts[-3]: file.parts[-2] for file in CONF.glob("*/*/*.yaml")}


def group_files(group: str, folders: Sequence[Path] = (CONF,)) -> dict[str, Path]:
    """Return the options of a config group by lower-case name. Earlier folders win."""
    found: dict[str, Path] = {}
    for folder in folders:
        listing = _shipped_files if folder == CONF else _config_files
        for name, path in listing(folder / group):
            found.setdefault(name, path)
    return found


def _config_files(folder: Path) -> list[tuple[str, Path]]:
    paths = sorted(folder.glob("*"))
    return [(path.stem.lower(), path) for path in paths if path.suffix.lower() in SUFFIXES]


_shipped_files = cache(_config_files)  # shipped files do not change while a process runs


def part_names(section: str, folders: Sequence[Path] = (CONF,)) -> list[str]:
    """List a section's options, with the default first."""
    return list(dict.fromkeys([SECTIONS[section], *group_files(section, folders)]))


@cache
def built_in_target(section: str, name: str) -> str:
    """Return the dotted name of the class behind `section=name`."""
    check_choice(section, name.lower(), part_names(section))
    return str(yaml.safe_load(group_files(section)[name.lower()].read_bytes())["_target_"])


@cache
def targets_in(group: str) -> dict[str, str]:
    """Return the dotted name of each built-in metric's or impairment's class, by file name."""
    files = group_files(group)
    return {name: yaml.safe_load(path.read_bytes())["_target_"] for name, path in files.items()}


@cache
def metric_summaries() -> dict[str, str]:
    """Return the first line of each built-in metric's module, which is read but not imported."""
    summaries = {}
    for name, target in targets_in("metric").items():  # importing one would import torch
        source = PACKAGE.parent.joinpath(*target.split(".")[:-1]).with_suffix(".py")
        about = ast.get_docstring(ast.parse(source.read_bytes())) or ""
        summaries[name] = about.splitlines()[0]
    return summaries
