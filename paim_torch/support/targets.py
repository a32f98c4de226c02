"""Find and build a class from its dotted name."""

import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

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


def build(key: str, factory: Any, offered: Mapping[str, Any], arguments: Mapping[str, Any]) -> Any:
    """Call `factory` with all of `arguments`, and those of `offered` that its signature names."""
    name = getattr(factory, "__name__", repr(factory))
    if not callable(factory):
        raise InputError(f"{key}: {name} is not a class")
    signature = inspect.signature(factory)
    taken = {k: v for k, v in offered.items() if k in signature.parameters} | dict(arguments)
    if "scheme" not in taken and _passes_arguments_on(signature):
        taken["scheme"] = offered["scheme"]
    try:
        signature.bind(**taken)
    except TypeError as error:
        given = ", ".join(offered)
        raise InputError(f"{key}: cannot build {name}: {error} (on offer: {given})") from None
    return factory(**taken)


def _passes_arguments_on(signature: inspect.Signature) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
