"""Turn a config value into the type that its key declares."""

import types
import typing
import unicodedata
from typing import Any, NewType

from paim_torch.support.errors import InputError

#: Text that keeps its case. A plain `str` is a name from a list, and is lower-cased.
Text = NewType("Text", str)

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}
_WANTED = {int: "a whole number", float: "a number", bool: "true or false"}


def coerce(key: str, kind: Any, value: Any) -> Any:
    """`value` as a `kind`, or an error that names `key`.

    >>> coerce("stop.max_trials", int, 1e6), coerce("detector", str, "BOSD")
    (1000000, 'bosd')
    """
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        kind = typing.get_args(kind)[0]
        if value is None or (kind is not Text and str(value).lower() == "none"):
            return None
    if typing.get_origin(kind) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return [coerce(key, typing.get_args(kind)[0], item) for item in items]
    if kind is Any:
        return value
    try:
        return _convert(kind, value)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise InputError(f"{key} must be {_WANTED.get(kind, 'text')}, got {value!r}") from None


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(value, list | dict) or (value is None and kind is not str):
        raise TypeError
    if kind is Text:
        return str(value)
    word = unicodedata.normalize("NFKC", str(value)).replace("\N{MINUS SIGN}", "-").strip().lower()
    if kind is str:
        return word
    if kind is bool:
        return _TRUTH[word]
    if kind is float:
        return float(word)
    if word.lstrip("+-").isdigit():  # exactly, however long: seeds can be
        return int(word)
    if not float(word).is_integer():
        raise ValueError
    return int(float(word))
