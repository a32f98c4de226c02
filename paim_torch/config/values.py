"""Turn a config value into the type that its key declares."""

import os
import types
import typing
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal

from paim_torch.support.errors import InputError

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_WANTED = {int: "a whole number", float: "a number", bool: "true or false"}


class Switch:
    """The type of an argument that has no annotation, and whose default is true or false.

    Words such as `no` are converted, since any text would count as true. Other values pass.
    """


def coerce(key: str, kind: Any, value: Any) -> Any:
    """Return `value` as a `kind`, or refuse it by `key`. Unknown types pass as given.

    >>> coerce("stop.max_trials", int, 1e6), coerce("channel.los", Literal["never"], "Never")
    (1000000, 'never')
    """
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        members = typing.get_args(kind)
        kinds = {str if _is_path(k) else k for k in members} - {types.NoneType}
        literals = {k for k in kinds if typing.get_origin(k) is Literal}
        choices = [_word(choice) for k in literals for choice in typing.get_args(k)]
        if kinds - literals in ({int}, {float}) and _word(value) not in choices:
            kinds, literals = kinds - literals, set()  # not a listed word, so read it as a number
        names = list(literals) if isinstance(value, str) else []
        kind = kinds.pop() if len(kinds) == 1 else next(iter(names), Any)
        says_none = value is None or (
            kind not in (str, Any, *names) and str(value).lower() == "none"
        )
        if says_none and types.NoneType in members:
            return None
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if (origin is list and inner) or (origin is tuple and inner[1:] == (...,)):
        items = value if isinstance(value, list | tuple) else [value]
        return [coerce(key, inner[0], item) for item in items]
    if origin is Literal:  # the part that takes it refuses any other value
        return next((choice for choice in inner if _word(choice) == _word(value)), value)
    if kind is Switch and isinstance(value, str):
        return _TRUTH.get(_word(value), value)
    if kind not in (int, float, bool, str):
        return value
    try:
        return _convert(kind, value)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise InputError(f"{key} must be {_WANTED.get(kind, 'text')}, got {value!r}") from None


def takes_mapping(kind: Any) -> bool:
    """Whether a key of this type can be a mapping, and not only a single value or a list."""
    origin = typing.get_origin(kind)
    if origin in (typing.Union, types.UnionType):
        return any(map(takes_mapping, typing.get_args(kind)))
    plain = (int, float, bool, str, types.NoneType, list, tuple, Sequence, Literal, os.PathLike)
    return (origin or kind) not in plain


def _is_path(kind: Any) -> bool:
    return (typing.get_origin(kind) or kind) is os.PathLike


def _word(value: Any) -> str:
    return unicodedata.normalize("NFKC", str(value)).replace("\N{MINUS SIGN}", "-").strip().lower()


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(value, list | dict) or value is None:
        raise TypeError
    if kind is str:
        return str(value)
    word = _word(value)
    if kind is bool:
        return _TRUTH[word]
    if kind is float:
        return float(word)
    if word.lstrip("+-").isdigit():  # exactly, however long: seeds can be
        return int(word)
    if not float(word).is_integer():
        raise ValueError
    return int(float(word))
