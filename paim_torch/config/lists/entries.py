"""Parts of which a curve can have several, such as its metrics and its impairments."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from paim_torch.config.parts import OFFERED, Choice
from paim_torch.config.values import coerce
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import locate, unknown_argument

# A function is called with these, so no key can set them.
_INPUTS = ("y", "h", "noise_var", "generator")


class Listed(NamedTuple):
    """A metric or an impairment, before it is built."""

    target: str
    factory: Any  # a class or a function
    arguments: dict[str, Any]
    built_in: bool


def users_part(key: str, number: int, entry: Any, built_in: Mapping[str, str]) -> Listed:
    """Read an entry of the list `key`. `built_in` has the setting that asks for each of ours."""
    arguments = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
    target = arguments.pop("_target_", None)
    if not isinstance(target, str):
        raise InputError(
            f"each of {key} must be module.function, or a mapping with a _target_; got {entry!r}"
        )
    if target in built_in:
        raise InputError(
            f"{key} is for your own functions, and {target} is built in. Ask for {target} with "
            f"{built_in[target]}"
        )
    factory = locate(key, target.strip())
    if arguments:
        arguments = _typed_arguments(Choice(key, target, target, factory), number, arguments)
    return Listed(target, factory, arguments, built_in=False)


def _typed_arguments(part: Choice, number: int, given: dict[str, Any]) -> dict[str, Any]:
    """Convert the arguments to the types in the part's signature, as a section's keys are."""
    typed, owner = {}, f"{part.section.removesuffix('s')} {part.name}"
    for name, value in given.items():
        if not part.accepts(f"{part.section}.{name}"):
            names = [name for name in part.kinds if name not in (*OFFERED, *_INPUTS)]
            raise unknown_argument(f"{part.section}.{number}.{name}", part.name, names)
        typed[name] = coerce(f"{name} of {owner}", part.kinds.get(name, Any), value)
    return typed
