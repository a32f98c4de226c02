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
    try:
        return _parse(powers)
    except InputError as error:
        raise InputError(str(error).replace("power_dbm", key, 1)) from None


def _parse(powers: Any) -> list[float]:
    if hasattr(powers, "tolist"):
        powers = powers.tolist()
    if isinstance(powers, str):
        powers = _expand(powers)
    elif not isinstance(powers, Iterable):
        powers = [powers]
    values: list[float] = []
    for value in powers:
        value = _number(value) if isinstance(value, str) else value
        check_level("power_dbm", value)
        values.append(round(float(value), 9) + 0.0)  # 0.1 * 3 is 0.3, and -0.0 is 0.0
        _check_length(len(values))
    if not values:
        raise InputError("power_dbm is empty")
    return list(dict.fromkeys(values))


def _check_length(count: float) -> None:
    if count > limits.POWERS:
        raise InputError(f"power_dbm has more values than the limit of {limits.POWERS}")


def _number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"power_dbm must be a number, a list like [0, 2.5] or start:step:stop; got {text!r}"
        ) from None


def _expand(text: str) -> list[float]:
    parts = [_number(part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) != 3:
        raise InputError(f"power_dbm={text} must have three parts, start:step:stop")
    for part in parts:
        check_number("power_dbm", part)
    start, step, stop = parts
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"power_dbm={text} is empty: start:step:stop never reaches its stop")
    steps = (stop - start) / step + 1e-9
    _check_length(steps)
    return [start + k * step for k in range(math.floor(steps) + 1)]
