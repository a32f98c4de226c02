"""Find and build a class from its dotted name."""

import inspect
import pkgutil
from collections.abc import Collection, Mapping
from typing import Any

from torch import nn

from paim_torch.support.errors import InputError


def locate(key: str, target: str) -> Any:
    """The object named `module.Name`. `key` is the setting that an error should blame."""
    try:
        return pkgutil.resolve_name(target)
    except Exception as error:
        raise InputError(
            f"{key}: cannot import {target!r} ({type(error).__name__}: {error}). "
            "Give module.Class, with the module installed or in the current folder"
        ) from error


def build(
    key: str,
    factory: Any,
    offered: Mapping[str, Any],
    arguments: Mapping[str, Any],
    passed_on: Collection[str] = ("scheme",),
) -> Any:
    """Call `factory` with all of `arguments`, and those of `offered` that its signature names.

    A signature with `**options` also gets the offers in `passed_on`.
    """
    name = getattr(factory, "__name__", repr(factory))
    if not callable(factory):
        raise InputError(f"{key}: {name} is not a class")
    signature = inspect.signature(factory)
    wanted = set(signature.parameters)
    # A module without an __init__ of its own shows torch's **kwargs, but takes nothing.
    open_ended = getattr(factory, "__init__", None) is not nn.Module.__init__
    if open_ended and any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        wanted.update(passed_on)
    taken = {k: v for k, v in offered.items() if k in wanted} | dict(arguments)
    try:
        signature.bind(**taken)
    except TypeError as error:
        given = ", ".join(offered)
        raise InputError(f"{key}: cannot build {name}: {error} (on offer: {given})") from None
    return factory(**taken)
