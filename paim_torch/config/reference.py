"""Describe every shipped key from its declaration, for the `keys` command and the manual."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

from paim_torch.config.dotted import section_of
from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.parts import OFFERED, Choice, built_ins
from paim_torch.support.parts.arguments import argument_meanings
from paim_torch.support.parts.catalogue import SECTIONS, part_names


class KeyEntry(NamedTuple):
    """What a reader is told of one key. A key whose parts differ over it has several entries."""

    key: str
    default: Any
    meaning: str
    #: The built-in parts that take it, unless it belongs to no part.
    parts: tuple[str, ...] = ()

    def as_text(self) -> str:
        """Return the default as it would be typed, and under it the meaning."""
        owners = f"  (for {', '.join(self.parts)})" if self.parts else ""
        meaning = textwrap.indent(textwrap.fill(self.meaning, 76), "    ")
        return f"{self.key}={as_typed(self.default)}{owners}\n{meaning}"


# Families of keys, whose members no declaration can list.
_OPEN_KEYS = (
    KeyEntry(
        "sweep.KEY",
        None,
        "Values of `KEY`, as a list or `start:step:stop`. Several keys give every combination.",
    ),
    KeyEntry("SECTION._target_", None, "Your own `module.Class` as the part of that section."),
    KeyEntry("trainer.NAME", None, "An argument of Lightning's `Trainer`."),
    KeyEntry("hydra.run.dir", "outputs/EXPERIMENT/TIME", "The run folder, new or to continue."),
)


def key_entries() -> list[KeyEntry]:
    """List all keys, with those of one section together."""
    entries = [KeyEntry(name, key.default, key.meaning) for name, key in (KEYS | RUN_KEYS).items()]
    for section, default in SECTIONS.items():
        names = ", ".join(f"`{name}`" for name in part_names(section))
        entries.insert(0, KeyEntry(section, default, f"One of {names}."))
        entries += _part_entries(section)
    sections = list(dict.fromkeys(map(section_of, ["scheme", *SECTIONS, *KEYS, *RUN_KEYS])))
    entries.sort(key=lambda entry: sections.index(section_of(entry.key)))
    return [*entries, *_OPEN_KEYS]


def as_typed(value: Any) -> str:
    """Write a default as on the command line.

    >>> as_typed(None), as_typed(True), as_typed((10.0, 1e-05)), as_typed(28e9)
    ('null', 'true', '[10,1e-05]', '2.8e+10')
    """
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else str(value)


def _part_entries(section: str) -> Iterator[KeyEntry]:
    """Parts that agree on a key share an entry. One that does not describe it joins the others."""
    takers: dict[str, list[Choice]] = {}
    for part in built_ins(section):
        for argument in part.kinds:
            if argument not in OFFERED:
                takers.setdefault(argument, []).append(part)
    for argument, parts in takers.items():
        key, groups = f"{section}.{argument}", dict[tuple[str, str], list[Choice]]()
        meanings = [argument_meanings(part.factory).get(argument) for part in parts]
        shared = next(filter(None, meanings), "")
        for part, meaning in zip(parts, meanings, strict=True):
            groups.setdefault((repr(part.defaults.get(key)), meaning or shared), []).append(part)
        for (_, meaning), alike in groups.items():
            yield KeyEntry(key, alike[0].defaults.get(key), meaning, tuple(p.name for p in alike))
