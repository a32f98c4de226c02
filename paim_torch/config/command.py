"""Read a command line, and rewrite it into Hydra's grammar, so that users need not know that."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from paim_torch.config.dotted import LABELS, PATHS, hydra_key
from paim_torch.config.yaml_reader import escape_interpolation, read_yaml
from paim_torch.support.errors import InputError
from paim_torch.support.parts.catalogue import CONF, SUFFIXES, group_files

_OVERRIDE = re.compile(r"(\+{0,2})([\w.]+)=(.*)", re.DOTALL)
# Flags that we act on ourselves, by their long and short names.
_LOCATIONS = {"--config-dir": "-cd", "--config-path": "-cp", "--config-name": "-cn"}
_TAKE_A_VALUE = {"--cfg": "-c", "--package": "-p", "--info": "-i", **_LOCATIONS}
_LONG_NAMES = {short: long for long, short in _TAKE_A_VALUE.items()} | {
    "-m": "--multirun",
    "-sc": "--shell-completion",
}


@dataclass
class Command:
    """What was asked for. Paths are absolute, since a job may run in another folder."""

    typed: list[str]
    launched_in: Path = field(default_factory=Path.cwd)
    flags: dict[str, str | None] = field(default_factory=dict)  # Hydra's own, by long name
    overrides: list[str] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # of config groups; earlier ones win
    packages: list[str] = field(default_factory=list)  # further entries of Hydra's search path
    primary: Path = CONF / "config.yaml"
    file: Path | None = None  # an experiment that was given by its path

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "Command":
        """Overrides need no `+`, and text needs no quotes.

        >>> Command.parse(["detector=ml", "label=50 Ω, dry"]).overrides
        ['++detector.name=ml', "++label='50 Ω, dry'"]
        """
        command = cls(list(arguments))
        command.interpret()
        return command

    def interpret(self) -> None:
        words = self._take_flags()
        if "--shell-completion" in self.flags:  # its words are not config keys
            self.overrides, words = words, []
        words = self._take_locations(words)
        self.overrides += [self._override(word) for word in words]
        if self.file is not None:
            if any(text.startswith("+experiment=") for text in self.overrides):
                raise InputError(
                    f"{self.file.name} is an experiment already. Leave out +experiment"
                )
            self.overrides.insert(0, f"+experiment={_quoted(self.file.stem)}")

    def for_hydra(self) -> list[str]:
        """Flags come last and hold their values, as argparse cannot mix them with overrides."""
        flags = (flag if value is None else f"{flag}={value}" for flag, value in self.flags.items())
        return [*self.overrides, *flags]

    def experiment(self, name: str) -> str:
        """Return the name as an override's value, if there is such an experiment."""
        name = name.strip("'\"").removesuffix(".yaml").removesuffix(".yml")
        group, _, stem = f"experiment/{name}".rpartition("/")
        if stem.lower() not in group_files(group, self.folders):
            known = ", ".join(group_files("experiment", self.folders))
            raise InputError(
                f"experiment={name} is not one of {known}. Run your own by its path, as in "
                "python -m paim_torch FILE.yaml"
            )
        return _quoted(name)

    def _take_flags(self) -> list[str]:
        words, waiting = [], None
        for argument in self.typed:
            if waiting in _LOCATIONS or (waiting and re.fullmatch(r"\w[\w.]*", argument)):
                self.flags[str(waiting)], waiting = argument, None
            elif argument.startswith("-"):
                flag, joined, value = argument.partition("=")
                flag = _LONG_NAMES.get(flag, flag)
                self.flags[flag] = value if joined else None
                waiting = flag if flag in _TAKE_A_VALUE and not joined else None
            else:
                words.append(argument)
                waiting = None
        if waiting in _LOCATIONS:
            raise InputError(f"{waiting} needs a value")
        return words

    def _take_locations(self, words: list[str]) -> list[str]:
        """Settle which files are read, and return the words that are overrides."""
        extra, main, name = (self.flags.pop(flag, None) for flag in _LOCATIONS)
        for flag, value in (("--config-path", main), ("--config-dir", extra)):
            if value is not None:
                self._add_folder(flag, value)
        if main is not None or name is not None:
            self._choose_primary(name or "config")
        overrides = []
        for word in words:
            if word.lstrip("+").startswith("hydra.searchpath="):
                self._extend_search_path(word)
            elif word.lower().endswith(SUFFIXES) and (Path(word).is_file() or "=" not in word):
                self._choose_file(Path(word).expanduser())
            else:
                overrides.append(word)
        self.folders.append(CONF)
        return overrides

    def _add_folder(self, flag: str, value: str) -> None:
        if not Path(value).is_dir():
            raise InputError(f"{flag} {value} is not a folder")
        self.folders.append(Path(value).resolve())

    def _extend_search_path(self, word: str) -> None:
        entries = OverridesParser.create().parse_override(word).value()
        for entry in map(str, entries if isinstance(entries, list) else [entries]):
            if "://" in entry.removeprefix("file://"):
                self.packages.append(entry)
            else:
                self._add_folder("hydra.searchpath", entry.removeprefix("file://"))

    def _choose_primary(self, name: str) -> None:
        """A file with a defaults list stands in for ours, and any other is an experiment."""
        stem = Path(name.removesuffix(".yaml").removesuffix(".yml"))
        path = group_files(str(stem.parent), [*self.folders, CONF]).get(stem.name.lower())
        if path is None:
            raise InputError(f"--config-name {name} is in none of the config folders")
        if "defaults" in read_yaml(path) and path.parent.name != "experiment":
            self.primary = path
        else:
            self._choose_file(path)

    def _choose_file(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"the experiment file {path} does not exist")
        if self.file is not None:
            raise InputError(f"give one experiment file, not both {self.file.name} and {path.name}")
        self.file = path = path.absolute()
        self.folders.append(path.parent.parent if path.parent.name == "experiment" else path.parent)

    def _override(self, argument: str) -> str:
        match, sweeping = _OVERRIDE.fullmatch(argument), "--multirun" in self.flags
        if match is None:
            if "=" not in argument and not argument.startswith("~"):
                raise InputError(
                    f"{argument!r} is neither key=value nor a .yaml file; quote a value that "
                    "holds spaces"
                )
            return argument
        plus, key, value = match.groups()
        last = key.rpartition(".")[2]
        if key == "experiment":
            names = value.split(",") if sweeping else [value]
            return "+experiment=" + ",".join(map(self.experiment, names))
        if not re.fullmatch(r"'.*'|\".*\"|null", value):
            is_swept = key.startswith("sweep.")
            if last in LABELS and not is_swept:
                value = _quoted(escape_interpolation(value))
            elif last in PATHS and not is_swept:
                several = sweeping and not key.startswith("hydra.")
                value = ",".join(map(_quoted, value.split(",") if several else [value]))
            else:
                value = value.replace("\N{MINUS SIGN}", "-")
        if key.startswith("hydra."):
            return f"{plus}{key}={value}"
        return f"++{key}={value}" if value.startswith("{") else f"{hydra_key(key)}={value}"


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
