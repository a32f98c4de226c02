"""Find a part by its dotted name, and build it from its config keys."""

import copy
import difflib
import pkgutil
import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from torch import nn

from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import arguments_of, note_arguments

_NO_INIT = "must call super().__init__(...) first in its own __init__"


def locate(key: str, target: str) -> Any:
    """Import the class or function named `module.Name`. `key` is the setting to blame."""
    if target.isidentifier():
        raise InputError(
            f"{key}: cannot import {target!r}, because it names no module. For your own code, "
            f"write module.{target}"
        )
    try:
        found = pkgutil.resolve_name(target)
    except Exception as error:
        raise InputError(
            f"{key}: cannot import {target!r} ({type(error).__name__}: {error}). "
            "Give module.Class, with the module installed or in the current folder"
        ) from error
    if not callable(found):
        raise InputError(f"{key}: {target} is not a class")
    return found


def build(
    section: str, factory: Any, offered: Mapping[str, Any], arguments: Mapping[str, Any]
) -> Any:
    """Call `factory` with all of `arguments`, and those of `offered` that it or its bases name."""
    name, accepted = name_of(factory), arguments_of(factory)
    wanted = accepted.named | accepted.inherited
    taken = {key: value for key, value in offered.items() if key in wanted} | dict(arguments)
    unknown = [key for key in taken if key not in wanted]
    if unknown and not accepted.open_ended:
        keys = [key for key in wanted if key not in offered]
        raise unknown_argument(f"{section}.{unknown[0]}", name, keys)
    for key, parameter in accepted.named.items():
        if parameter.default is parameter.empty and key not in taken:
            raise InputError(f"{name} needs {section}.{key}")
    try:
        part = factory(**taken)
    except AttributeError as error:
        if "before Module.__init__" in str(error):
            raise InputError(f"{section} {name} {_NO_INIT}") from None
        raise
    check_initialised(section, part)
    note_arguments(part, accepted.defaults | taken)
    return part


def as_function(key: str, given: Any, scheme: object) -> Any:
    """Accept a function, a class that is built with `scheme`, or the dotted name of either."""
    found = locate(key, given) if isinstance(given, str) else given
    if not callable(found):
        raise InputError(f"{key} must be a function or its name, got {found!r}")
    return build(key, found, {"scheme": scheme}, {}) if isinstance(found, type) else found


def as_fixed_function(key: str, given: Any, scheme: object) -> Any:
    """Do as `as_function` does. A module is put in eval mode, and hidden from training."""
    found = as_function(key, given, scheme)
    if not isinstance(found, nn.Module):
        return found
    return partial(copy.deepcopy(found).eval() if found.training else found)


def unknown_argument(key: str, owner: str, names: Collection[str]) -> InputError:
    section, name = re.split(r"\.(?!\d+\.)", key, maxsplit=1)  # `metrics.0` counts as a section
    close = difflib.get_close_matches(name.lower(), names, 1)
    advice = f"; did you mean {section}.{close[0]}?" if close else "."
    listed = ", ".join(names) or "none"
    return InputError(f"{key} is not an argument of {owner}{advice} Its arguments: {listed}")


def check_initialised(section: str, part: object, *attributes: str) -> None:
    """Refuse a class in place of an object, and an object that lacks what its base sets up."""
    if isinstance(part, type):
        raise InputError(f"{section} is the class {part.__name__}; pass {part.__name__}(...)")
    needed = (*attributes, "training") if isinstance(part, nn.Module) else attributes
    if not all(hasattr(part, name) for name in needed):
        raise InputError(f"{section} {name_of(part)} {_NO_INIT}")


def name_of(part: object) -> str:
    """Return the name of a function or a class, or else that of the object's class."""
    if isinstance(part, partial) and "__name__" not in vars(part):
        return name_of(part.func)
    return getattr(part, "__name__", type(part).__name__)
