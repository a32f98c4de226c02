"""Dotted keys and nested mappings. `detector=ml` is short for `detector.name=ml`."""

import re
from collections.abc import Mapping
from typing import Any

from paim_torch.config.lists.elements import PART_LISTS
from paim_torch.support.parts.catalogue import SECTIONS

#: Last parts of keys whose values are never read as numbers or as Hydra's `${...}`.
LABELS = ("label", "panel", "baseline", "x_label", "y_label")
#: Last parts of keys whose values are text, in which `${...}` still works.
PATHS = ("path", "checkpoint", "resume_from", "variable", "dir")
#: Last parts of keys that name a file to be read.
INPUT_PATHS = ("path", "checkpoint", "resume_from")
#: Last parts of keys that name a class or a function to be imported.
CODE_NAMES = ("_target_", "objective", "network")
#: The two ways to give a curve's powers.
LEVELS = ("power_dbm", "ebn0_db")

Flat = dict[str, Any]
# Given `metrics.0.least=3`, Hydra would drop the name in `metrics=[module.Class]`. So it is given
# `metrics__0.least=3`, and `Settings` puts the argument into the list.
_LISTS = "|".join(PART_LISTS)
_ELEMENT_AS_TYPED = re.compile(rf"^({_LISTS})\.(?=\d)")
_ELEMENT_IN_HYDRA = re.compile(rf"^({_LISTS})__(?=\d)")


def section_of(key: str) -> str:
    return key.partition(".")[0]


def short_key(key: str) -> str:
    """Return `detector.name` as users write it, `detector`."""
    key = _ELEMENT_IN_HYDRA.sub(r"\1.", key)
    head = key.removesuffix(".name")
    return head if head.removeprefix("sweep.") in SECTIONS else key


def long_key(key: str) -> str:
    """Return `detector` as Hydra holds it, `detector.name`. Other keys stay as they are."""
    return f"{key}.name" if key.removeprefix("sweep.") in SECTIONS else key


def hydra_key(key: str) -> str:
    """Return the left side of an override that sets `key`, whether or not a file mentions it."""
    key = key.lstrip("+")
    if key == "experiment":
        return "+experiment"
    return "++" + _ELEMENT_AS_TYPED.sub(r"\1__", long_key(key))


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> Flat:
    """Turn nested mappings into dotted keys.

    >>> flatten({"scheme": {"m": 4}, "detector": {"name": "ml"}})
    {'scheme.m': 4, 'detector': 'ml'}
    """
    flat: Flat = {}
    for name, value in tree.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[short_key(f"{prefix}{name}")] = value
    return flat


def nest(flat: Mapping[str, Any], *, parts: bool = True) -> dict[str, Any]:
    """Undo `flatten`. `parts` is false for the keys inside a section, which name no part."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, last = (long_key(key) if parts else key).split(".")
        node = tree
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = value
    return tree


def under(section: str, flat: Mapping[str, Any]) -> Flat:
    """Return the keys below `section`, without its prefix."""
    prefix = f"{section}."
    return {key.removeprefix(prefix): v for key, v in flat.items() if key.startswith(prefix)}
