"""Dotted keys, and the sections that pick one of several parts by name."""

from collections.abc import Mapping
from typing import Any

#: The built-in names of each section, default first. `detector=ml` is short for `detector.name=ml`.
CHOICES = {
    "channel": ("pinching", "fixed_array", "rayleigh", "file"),
    "detector": ("auto", "ml", "bosd", "sd", "lmmse", "neural"),
    "precoder": ("none", "riemannian"),
    "csi": ("perfect", "pilots"),
    "network": ("unfolded", "plain"),
    "executor": ("local", "dask"),
}
#: Sections where `_target_` may name a user's class.
PLUGGABLE = ("channel", "detector", "precoder", "network")
#: Last parts of keys whose values are never read as numbers or as Hydra's `${...}`.
LABELS = ("label", "panel", "baseline")
#: Last parts of keys whose values are text, in which `${...}` still works.
PATHS = ("path", "checkpoint", "resume_from", "variable", "dir")

Flat = dict[str, Any]


def section_of(key: str) -> str:
    return key.partition(".")[0]


def short_key(key: str) -> str:
    """`detector.name` as users write it, `detector`."""
    head = key.removesuffix(".name")
    return head if head.removeprefix("sweep.") in CHOICES else key


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> Flat:
    """Nested mappings to dotted keys.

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


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `flatten`."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        named = key.removeprefix("sweep.") in CHOICES
        *parents, last = f"{key}.name".split(".") if named else key.split(".")
        node = tree
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = value
    return tree


def under(section: str, flat: Mapping[str, Any]) -> Flat:
    """The keys below `section`, without its prefix."""
    prefix = f"{section}."
    return {key.removeprefix(prefix): v for key, v in flat.items() if key.startswith(prefix)}
