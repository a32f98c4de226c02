"""Fingerprint the user's code that a curve's settings name, so that an edit is noticed."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from torch import nn

from paim_torch.config.dotted import CODE_NAMES
from paim_torch.config.settings import Settings
from paim_torch.runs.resuming.values import (
    bytecode,
    digest,
    file_of,
    is_installed,
    module_of,
    values_of,
)
from paim_torch.support.errors import InputError
from paim_torch.support.files import content_hash
from paim_torch.support.parts.building import locate
from paim_torch.support.parts.catalogue import PACKAGE

_DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*[.:]\w+")
# Bytecode tells what really ran, as in a notebook, but differs between releases of Python.
_AS_LOADED = " as loaded by Python {}.{}.{}".format(*sys.version_info)
_WITH_VALUES = f"{_AS_LOADED}, with its values"

# A run may fill a cache or a counter in the user's code, and that must not count as an edit. This
# maps the fingerprint of some values at the end of a run in this process to their fingerprint at
# its start.
_before_run: dict[str, str] = {}


class Code:
    """The fingerprints of some classes, functions or other callables, each named by a key."""

    def __init__(self, things: Mapping[str, Any]) -> None:
        # The package's own files are left out: `versions.json` tells of them.
        self._things = {
            key: thing
            for key, thing in things.items()
            if thing is not None and module_of(thing).partition(".")[0] != PACKAGE.name
        }
        #: What a record stores. Each entry's name starts with its key.
        self.hashes: dict[str, str] = {}
        self._unreadable: dict[str, list[str]] = {}
        for key, thing in self._things.items():
            values, self._unreadable[key] = values_of(thing)
            self.hashes |= _sources_of(key, thing)
            self.hashes[key + _WITH_VALUES] = _before_run.get(values, values)

    def doubts(self, stored: Mapping[str, str]) -> Iterator[str]:
        """Yield a warning for each key whose code may have changed unseen since `stored`."""
        for key, thing in self._things.items():
            is_plain = isinstance(thing, type) or (
                inspect.isfunction(thing) and not thing.__closure__
            )
            if self._unreadable[key]:
                reason = f"it uses a {self._unreadable[key][0]}, which cannot be compared"
            elif key + _WITH_VALUES not in stored and not is_plain:
                reason = "the folder has no record of the values that it holds"
            else:
                continue
            yield (
                f"the run cannot tell whether the code behind {key} has changed, because {reason}. "
                "The stored results are reused; if you changed that code, use a new hydra.run.dir"
            )

    def note_end_of_run(self) -> None:
        """Remember what the run itself has changed, for a later run in this process."""
        for key, thing in self._things.items():
            _before_run[values_of(thing)[0]] = self.hashes[key + _WITH_VALUES]


class CurveCode:
    """The code of a curve's link and of each of its metrics. Build it before calling any of it."""

    def __init__(self, settings: Settings) -> None:
        counted = {k: v for k, v in settings.resolved.items() if settings.counts_on(k)}
        things = _named({k: v for k, v in counted.items() if not k.endswith("._target_")})
        for section in settings.sections:
            if settings.counts_on(key := f"{section}._target_"):
                things[key] = settings.parts[section].factory
        for number, own in enumerate(one for one in settings.impairments if not one.built_in):
            key = f"impairments.{number}"
            things[key] = own.factory
            things |= _named({f"{key}.{name}": value for name, value in own.arguments.items()})
        self.link = Code(things)
        self.metrics = []
        for metric in settings.metrics:
            arguments = {f"metrics.{name}": value for name, value in metric.arguments.items()}
            self.metrics.append(Code({"metrics": metric.factory} | _named(arguments)))

    def note_end_of_run(self) -> None:
        for code in (self.link, *self.metrics):
            code.note_end_of_run()


def code_in_parts(parts: Mapping[str, Any]) -> dict[str, str]:
    """Hash the user's classes inside parts that are modules, such as a checkpoint's network."""
    found: dict[str, Any] = {}
    for section, part in parts.items():
        inner = list(part.modules())[1:] if isinstance(part, nn.Module) else []
        for kind in {type(module) for module in inner}:
            if not is_installed(kind.__module__):
                found |= _sources_of(f"{section} ({kind.__qualname__})", kind)
    return found


def changed_code(stored: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """List the keys whose code has changed. What was not hashed before cannot be told."""
    changed = (name for name in now if stored.get(name, now[name]) != now[name])
    return list(dict.fromkeys(name.partition(_AS_LOADED)[0] for name in changed))


def _named(values: Mapping[str, Any]) -> dict[str, Any]:
    """Find what each value names if it is `module.name`. Only a key for code imports a module."""
    found = {}
    for key, value in values.items():
        if isinstance(value, str) and _DOTTED_NAME.fullmatch(value):
            imported = re.split(r"[.:](?=\w+$)", value)[0] in sys.modules
            if imported or key.rpartition(".")[2] in CODE_NAMES:
                with suppress(InputError):  # the part that takes it says what is wrong
                    found[key] = locate(key, value)
    return found


def _sources_of(key: str, thing: Any) -> dict[str, str]:
    """Hash the module of a class or a function, those of its bases, and its code as loaded."""
    owners = [thing]
    if isinstance(thing, type):
        owners += [base for base in thing.__mro__[1:] if not is_installed(base.__module__)]
    found = {key + _AS_LOADED: digest([list(bytecode(owner)) for owner in owners])}
    for owner in owners:
        # The module of a `functools.partial` is Python's own, which says nothing about it.
        if module_of(owner) != "functools" and (file := file_of(module_of(owner))):
            found[key if owner is thing else f"{key} ({owner.__qualname__})"] = content_hash(file)
    return found
