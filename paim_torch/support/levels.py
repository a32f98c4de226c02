"""Lists of powers in dBm, as users write them."""

import math
from collections.abc import Iterable
from typing import Any

from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_number


def check_level(key: str, level_dbm: Any) -> None:
    check_number(key, level_dbm, -limits.LEVEL_DBM, limits.LEVEL_DBM)


def parse_powers(powers: Any, key: str = "power_dbm") -> list[float]:
    """A number, a list or `start:step:stop` (stop included), as distinct floats in the same order.

    >>> parse_powers("-2.5:2.5:5")
    [-2.5, 0.0, 2.5, 5.0]
    """
    if hasattr(powers, "tolist"):
        powers = powers.tolist()
    if isinstance(powers, str):
        powers = expand_range(key, powers)
    elif not isinstance(powers, Iterable):
        powers = [powers]
    values: list[float] = []
    for value in powers:
        value = _number(key, value) if isinstance(value, str) else value
        check_level(key, value)
        values.append(round(float(value), 9) + 0.0)  # 0.1 * 3 is 0.3, and -0.0 is 0.0
        _check_length(key, len(values))
    if not values:
        raise InputError(f"{key} is empty")
    return list(dict.fromkeys(values))


def _check_length(key: str, count: float) -> None:
    if count > limits.POWERS:
        raise InputError(f"{key} has more values than the limit of {limits.POWERS}")


def _number(key: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"{key} must be a number, a list like [0, 2.5] or start:step:stop; got {text!r}"
        ) from None


def expand_range(key: str, text: str) -> list[float]:
    """`start:step:stop`, with the stop included."""
    parts = [_number(key, part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) != 3:
        raise InputError(f"{key}={text} must have three parts, start:step:stop")
    for part in parts:
        check_number(key, part)
    start, step, stop = parts
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"{key}={text} is empty: start:step:stop never reaches its stop")
    steps = (stop - start) / step + 1e-9
    _check_length(key, steps)
    return [round(start + k * step, 12) + 0.0 for k in range(math.floor(steps) + 1)]
