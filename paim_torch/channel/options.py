"""Channels whose options are the fields of a dataclass, and are fixed once they are built."""

import copy
import functools
import inspect
from collections.abc import Callable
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
    """Make a channel a dataclass whose fields are its options, and guard those options."""
    channel_class: Any = dataclass(eq=False, repr=False)(cls)
    channel_class.__doc__ = _docstring_with_all_options(channel_class)
    channel_class.__init__ = _refusing_unknown_options(channel_class)
    channel_class.__setattr__ = _refusing_changed_options(channel_class)
    return cls


def _option_names(channel_class: Any) -> list[str]:
    return [field.name for field in fields(channel_class) if field.name not in ("scheme", "seed")]


def _refusing_unknown_options(channel_class: Any) -> Callable[..., None]:
    """Return a constructor that names a misspelt option, and marks the channel as built."""
    dataclass_init = channel_class.__init__
    known = {field.name for field in fields(channel_class)}

    @functools.wraps(dataclass_init)
    def init(channel: Any, *arguments: Any, **options: Any) -> None:
        for name in options:
            if name not in known:
                owner = type(channel).__name__
                raise unknown_argument(f"channel.{name}", owner, _option_names(channel_class))
        vars(channel)["_built"] = False
        dataclass_init(channel, *arguments, **options)
        vars(channel)["_built"] = True

    return init


def _refusing_changed_options(channel_class: Any) -> Callable[..., None]:
    """Return a `__setattr__` that refuses to change an option of a channel that is built.

    A channel reads its options only while it is built, so a later change would have no effect.
    """
    options = _option_names(channel_class)

    def set_attribute(channel: Any, name: str, value: Any) -> None:
        is_fixed = name in options and vars(channel).get("_built")
        # Texts are compared, because `!=` gives no single answer for an array.
        if is_fixed and repr(value) != repr(vars(channel)[name]):
            raise InputError(
                f"channel.{name} cannot be changed. Build a new {type(channel).__name__} with the "
                "value that you want"
            )
        Channel.__setattr__(channel, name, value)

    return set_attribute


def with_option(channel: T, name: str, value: Any) -> T:
    """Return a copy of a channel with one option changed.

    The constructor does not run again, so the option must be one that it derives nothing from.
    """
    other = copy.copy(channel)
    vars(other)[name] = value
    return other


def _docstring_with_all_options(channel_class: Any) -> str:
    """Return a channel's docstring, with the options that its bases describe among its `Args:`."""
    meanings: dict[str, str] = {}
    for owner in reversed(channel_class.__mro__):
        meanings |= argument_meanings(owner)
    about = inspect.cleandoc(channel_class.__doc__ or "").partition(ARGS_HEADING)[0]
    names = [name for name in inspect.signature(channel_class).parameters if name in meanings]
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
