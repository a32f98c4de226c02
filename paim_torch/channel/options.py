"""Channels whose options are the fields of a dataclass, and are fixed once they are built."""

import copy
import functools
import inspect
from dataclasses import dataclass, fields
from typing import Any, TypeVar, dataclass_transform

from paim_torch.channel.base import Channel
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import ARGS_HEADING, argument_meanings
from paim_torch.support.parts.building import unknown_argument

T = TypeVar("T")


@dataclass_transform(eq_default=False)
def with_options(cls: type[T]) -> type[T]:
    """Make a channel a dataclass whose fields are its options.

    They are read once, when it is built, so a later change is refused, as is a misspelt name.
    """
    kind: Any = dataclass(eq=False, repr=False)(cls)
    names, initialise = [field.name for field in fields(kind)], kind.__init__
    options = [name for name in names if name not in ("scheme", "seed")]

    @functools.wraps(initialise)
    def build(self: Any, *arguments: Any, **given: Any) -> None:
        if unknown := [name for name in given if name not in names]:
            raise unknown_argument(f"channel.{unknown[0]}", type(self).__name__, options)
        vars(self)["_built"] = False
        initialise(self, *arguments, **given)
        vars(self)["_built"] = True

    def assign(self: Any, name: str, value: Any) -> None:
        if name in options and vars(self).get("_built") and repr(value) != repr(vars(self)[name]):
            raise InputError(
                f"channel.{name} cannot be changed; build another {type(self).__name__} with it"
            )
        Channel.__setattr__(self, name, value)

    kind.__doc__ = _docstring_with_all_options(kind)
    kind.__init__, kind.__setattr__ = build, assign
    return cls


def with_option(channel: T, name: str, value: Any) -> T:
    """Return a copy of a channel in which one option differs. Nothing is built again from it."""
    other = copy.copy(channel)
    vars(other)[name] = value
    return other


def _docstring_with_all_options(kind: Any) -> str:
    """Return a channel's docstring, with the options that its bases describe among its `Args:`."""
    meanings: dict[str, str] = {}
    for owner in reversed(kind.__mro__):
        meanings |= argument_meanings(owner)
    about = inspect.cleandoc(kind.__doc__ or "").partition(ARGS_HEADING)[0]
    names = [name for name in inspect.signature(kind).parameters if name in meanings]
    return about + ARGS_HEADING + "\n".join(f"    {name}: {meanings[name]}" for name in names)


@with_options
class BuiltFromOptions(Channel):
    """The base of channels whose options are dataclass fields.

    Args:
        scheme: What is sent, which sets the number of transmit positions.
        n_r: Receive antennas.
    """

    scheme: Scheme
    n_r: int = 2

    def __post_init__(self) -> None:
        Channel.__init__(self, self.scheme, self.n_r)
