"""Describe every shipped key from its declaration, for the `keys` command and the manual."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from paim_torch.config.dotted import section_of
from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.parts import OFFERED, Choice, built_ins
from paim_torch.support.parts.arguments import argument_meanings
from paim_torch.support.parts.catalogue import SECTIONS, part_names


class KeyEntry(NamedTuple):
    """One row of the table of keys. A key has a row for each of its defaults and meanings."""

    key: str
    default: Any
    meaning: str
    #: The names of the built-in parts that take it. A key that belongs to no part has none.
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
    """List all keys by section. Within a section, the key that chooses its part comes first."""
    sections = map(section_of, ["scheme", *SECTIONS, *KEYS, *RUN_KEYS])
    by_section: dict[str, list[KeyEntry]] = {section: [] for section in sections}
    for section, default in SECTIONS.items():
        names = ", ".join(f"`{name}`" for name in part_names(section))
        by_section[section].append(KeyEntry(section, default, f"One of {names}."))
    for name, key in (KEYS | RUN_KEYS).items():
        by_section[section_of(name)].append(KeyEntry(name, key.default, key.meaning))
    for section in SECTIONS:
        by_section[section] += _part_entries(section)
    return [*chain.from_iterable(by_section.values()), *_OPEN_KEYS]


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
    """Yield the entries for the arguments of a section's built-in parts."""
    parts_by_argument: dict[str, list[Choice]] = {}
    for part in built_ins(section):
        for argument in part.kinds:
            if argument not in OFFERED:
                parts_by_argument.setdefault(argument, []).append(part)
    for argument, parts in parts_by_argument.items():
        yield from _argument_entries(section, argument, parts)


def _argument_entries(section: str, argument: str, parts: Sequence[Choice]) -> Iterator[KeyEntry]:
    """Yield one entry for each group of `parts` that agree on the default and the meaning.

    A part whose docstring does not describe the argument takes the first description that is given.
    """
    key = f"{section}.{argument}"
    meanings = [argument_meanings(part.factory).get(argument) for part in parts]
    first_given = next((meaning for meaning in meanings if meaning), "")
    groups: dict[tuple[str, str], list[Choice]] = {}
    for part, meaning in zip(parts, meanings, strict=True):
        default = repr(part.defaults.get(key))  # a list cannot be a dict's key
        groups.setdefault((default, meaning or first_given), []).append(part)
    for (_, meaning), group in groups.items():
        yield KeyEntry(key, group[0].defaults.get(key), meaning, tuple(p.name for p in group))
