"""A part is a `_target_`, chosen directly or through a group file. Its signature gives its keys."""

import inspect
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any

from paim_torch.channel.base import Channel
from paim_torch.config.dotted import Flat, flatten
from paim_torch.config.values import Switch, takes_mapping
from paim_torch.config.yaml_reader import read_yaml
from paim_torch.learning.trainable import is_trainable
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.parts.arguments import Arguments, Needs, Unused, arguments_of
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import locate
from paim_torch.support.parts.catalogue import CONF, SECTIONS, VARIANTS, group_files, part_names

#: Every part is given those of these arguments that it names.
OFFERED = ("scheme", "n_r", "seed", "downlink_users", "uses_beams")
_shipped = cache(read_yaml)  # for our own group files, which do not change while a process runs


@dataclass(frozen=True)
class Choice:
    """One section's choice. `none` and the like have no factory."""

    section: str
    name: str  # of its built-in group file, or else the target
    target: str | None
    factory: Any

    @cached_property
    def _arguments(self) -> Arguments:
        return arguments_of(self.factory) if self.factory else Arguments({}, False, {})

    @cached_property
    def kinds(self) -> dict[str, Any]:
        """The type of each argument that a key may set."""
        parameters = self._arguments.inherited | self._arguments.named
        # These are handed to the part, and no key sets them.
        objects = ("scheme", "channel") if self.section == "csi" else ("scheme",)
        kinds = {
            name: _kind_of(p)
            for name, p in parameters.items()
            if p.annotation != Unused and name not in self.takes and name not in objects
        }
        return kinds | {"checkpoint": str | None} if self.trainable else kinds

    @cached_property
    def trainable(self) -> bool:
        """Whether a run can train it. It then has the key `checkpoint`, whatever its signature."""
        return is_trainable(self.factory)

    @cached_property
    def uncounted(self) -> Sequence[str]:
        """The arguments that its class says results do not depend on."""
        is_part = isinstance(self.factory, type) and issubclass(self.factory, Part)
        return self.factory.uncounted if is_part else ()

    @cached_property
    def counts_subcarriers(self) -> bool:
        """Whether it is a channel that works out its own `n_r`, from its key `antennas`."""
        is_channel = isinstance(self.factory, type) and issubclass(self.factory, Channel)
        return is_channel and self.factory.has_subcarriers and "antennas" in self.kinds

    def needs(self, argument: str) -> tuple[str, ...]:
        """Return the keys of which one must be set for `argument` to do anything."""
        parameter = (self._arguments.inherited | self._arguments.named).get(argument)
        notes = _annotated(parameter.annotation)[1:] if parameter else ()
        return next((note.keys for note in notes if isinstance(note, Needs)), ())

    @cached_property
    def takes(self) -> dict[str, str]:
        """The arguments that are parts themselves, each with the section that supplies it."""
        found = {}
        for name, p in (self._arguments.inherited | self._arguments.named).items():
            for kind in (p.annotation, *typing.get_args(p.annotation)):
                if isinstance(kind, type) and getattr(kind, "section", None) in SECTIONS:
                    found[name] = kind.section  # type: ignore[attr-defined]
        return found

    @cached_property
    def defaults(self) -> Flat:
        """The default of each argument that has one, by dotted key."""
        return {
            f"{self.section}.{name}": value
            for name, value in self._arguments.defaults.items()
            if name in self.kinds and name not in OFFERED
        }

    def names(self, argument: str) -> bool:
        """Whether its own signature has the argument, and not only that of a base."""
        return argument in self._arguments.named

    def accepts(self, key: str) -> bool:
        section, _, rest = key.partition(".")
        name = rest.partition(".")[0]
        if section != self.section or name in self.takes:
            return False
        if name != rest and name in self.kinds:  # an entry of a mapping
            return takes_mapping(self.kinds[name])
        return name in self.kinds or self._arguments.open_ended


def _kind_of(parameter: inspect.Parameter) -> Any:
    if parameter.annotation is not parameter.empty:
        return _annotated(parameter.annotation)[0]
    return Switch if isinstance(parameter.default, bool) else Any


def _annotated(annotation: Any) -> tuple[Any, ...]:
    """Split an annotation into its type and any notes on it."""
    annotated = typing.get_origin(annotation) is Annotated
    return typing.get_args(annotation) if annotated else (annotation,)


def choose(section: str, flat: Mapping[str, Any]) -> Choice:
    """Return the part that settings name, once `with_group_files` has read their files."""
    if target := flat.get(key := f"{section}._target_"):
        return _part(section, str(target), str(target), locate(key, str(target)))
    part = built_in(section, flat.get(section, SECTIONS[section]))
    chosen = flat.get(f"{section}.{VARIANTS[section]}") if section in VARIANTS else None
    return _variant(part, str(chosen)) if part.factory and chosen is not None else part


def variant_name(chosen: str) -> str:
    """A file's name is in lower case, and a user's class keeps its own."""
    return chosen.strip() if "." in chosen else chosen.strip().lower()


def _variant(part: Choice, chosen: str) -> Choice:
    """Return the part under its own name, with the class of a shipped file or of a dotted name."""
    section, target = part.section, variant_name(chosen)
    key, files = f"{section}.{VARIANTS[section]}", _variant_files(section)
    if "." not in target:
        check_choice(key, target, [*files, "module.Class"])
        target = _shipped(files[target])["_target_"]
    return _part(section, part.name, target, locate(key, target))


def _variant_files(section: str) -> dict[str, Path]:
    return group_files(f"{section}/{VARIANTS[section]}") if section in VARIANTS else {}


@cache
def built_in(section: str, name: str) -> Choice:
    target = _shipped(group_files(section)[name])["_target_"]
    return Choice(section, name, target, target and locate(f"{section}._target_", target))


_part = cache(Choice)  # signatures are read once for each class


@cache
def built_ins(section: str) -> list[Choice]:
    parts = [built_in(section, name) for name in part_names(section)]
    return parts + [_variant(parts[-1], name) for name in _variant_files(section)]


def with_group_files(layer: Flat, folders: Sequence[Path]) -> Flat:
    """Lay `layer` over the content of the group files that it names.

    Naming a part also overrides any `_target_` of a lower layer, so that key is always present.
    """
    below: Flat = {}
    layer = dict(layer)
    for section in SECTIONS.keys() & layer.keys():
        key, name = f"{section}._target_", str(layer.pop(section)).strip().lower()
        group = _read_group(section, name, folders)
        target = layer.pop(key, None) or group.get(key)
        if section in group and target == built_in(section, group[section]).target:
            target = None  # a built-in part goes by its name
        below |= group | {key: target}
    return below | layer


def _read_group(section: str, name: str, folders: Sequence[Path]) -> Flat:
    """A user's file holds a `_target_`, or the `name` of a built-in part, and any arguments."""
    names = part_names(section, folders)
    if name not in names:
        owners = [f"{other}={name}" for other in SECTIONS if name in part_names(other)]
        hint = f". Did you mean {' or '.join(owners)}?" if owners else ""
        raise InputError(f"{section} must be one of {', '.join(names)}; got {name!r}{hint}")
    path = group_files(section, folders)[name]
    group = flatten({section: _shipped(path) if path.is_relative_to(CONF) else read_yaml(path)})
    if section in group:
        name = str(group.pop(section)).strip().lower()
        return _read_group(section, name, [CONF]) | group
    if name in part_names(section):
        return {section: name} | group
    if f"{section}._target_" not in group:
        raise InputError(f"{path} must hold _target_: module.Class, or name: a built-in {section}")
    return group
