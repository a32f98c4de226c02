"""The public API as plain data, to compare one release with the next."""

import inspect
import re

import yaml
from helpers import ROOT

import paim_torch

_PLUGINS = yaml.safe_load((ROOT / "mkdocs.yml").read_text())["plugins"]
#: The members that the API reference leaves out, since only the package's own layers use them.
_FILTERS = _PLUGINS[1]["mkdocstrings"]["handlers"]["python"]["options"]["filters"]
INTERNAL = re.compile("|".join(["^_", *(pattern.removeprefix("!") for pattern in _FILTERS)]))


def parameters(function):
    """`[name, kind, default]` of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_api():
    """Arguments by dotted name. A member that is not a function has None."""
    api = {}
    for name in paim_torch.__all__:
        thing = getattr(paim_torch, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        api[name] = None if is_error else parameters(thing)
        ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("paim_torch")]
        for member in {m for c in ours for m in vars(c) if not INTERNAL.match(m)}:
            value = getattr(thing, member)
            api[f"{name}.{member}"] = (
                parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
            )
    return api
