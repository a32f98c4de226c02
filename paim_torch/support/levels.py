"""Lists of powers in dBm as users write them, and their Eb/N0."""

import math
from collections.abc import Iterable
from typing import Any

from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_number, warn
from paim_torch.support.tensors import as_python


def check_level(key: str, level_dbm: Any) -> None:
    check_number(key, level_dbm, -limits.LEVEL_DBM, limits.LEVEL_DBM)


def parse_powers(powers: Any, key: str = "power_dbm") -> list[float]:
    """Read a number, a list or `start:step:stop`, as distinct floats in the same order.

    >>> parse_powers("-2.5:2.5:5")
    [-2.5, 0.0, 2.5, 5.0]
    """
    powers = [] if powers is None else as_python(powers)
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
        raise InputError(f"{key} is empty. Give {_forms(key)}")
    return list(dict.fromkeys(values))


def to_ebn0(power_dbm: float, noise_dbm: float, bits_per_use: float) -> float:
    """Return Eb/N0 in dB, of the energy that is sent: it includes no path loss."""
    return round(power_dbm - noise_dbm - 10 * math.log10(bits_per_use), 9) + 0.0


def ebn0_offset_db(noise_dbm: float, bits_per_use: float) -> float:
    """Return the power in dBm at which Eb/N0 is 0 dB."""
    return noise_dbm + 10 * math.log10(bits_per_use)


def from_ebn0(ebn0_db: Any, noise_dbm: float, bits_per_use: float) -> list[float]:
    """Return the powers in dBm for whatever `parse_powers` takes."""
    offset = ebn0_offset_db(noise_dbm, bits_per_use)
    powers = [level + offset for level in parse_powers(ebn0_db, "ebn0_db")]
    return parse_powers(powers, "the power that ebn0_db gives")


def _forms(key: str) -> str:
    """List the ways in which the key's values can be written."""
    if key in ("power_dbm", "ebn0_db"):
        return "a number, a list like [0, 2.5], start:step:stop or auto"
    return "a number, a list like [0, 2.5] or start:step:stop"


def _check_length(key: str, count: float) -> None:
    if count > limits.POWERS:
        raise InputError(f"{key} has more values than the limit of {limits.POWERS}")


def _number(key: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{key} must be {_forms(key)}; got {text!r}") from None


def expand_range(key: str, text: str) -> list[float]:
    """List the values of `start:step:stop`, with the stop included."""
    parts = [_number(key, part) for part in text.split(":")]
    if len(parts) == 1:
        return parts
    if len(parts) != 3:
        raise InputError(f"{key}={text} must have three parts. Give {_forms(key)}")
    for part in parts:
        check_number(key, part)
    start, step, stop = parts
    advice = _in_python_order(key, start, step, stop)
    if step == 0 or (stop - start) / step < 0:
        raise InputError(
            f"{key}={text} is empty, because start:step:stop never reaches its stop.{advice}"
        )
    steps = (stop - start) / step + 1e-9
    _check_length(key, steps)
    values = [round(start + k * step, 12) + 0.0 for k in range(math.floor(steps) + 1)]
    looks_cut = len(values) == 1 or (values[-1] != stop and abs(step) >= 2 * abs(stop))
    if advice and looks_cut:
        shown = ", ".join(f"{value:g}" for value in values)
        warn(f"{key}={text} gives only {shown}, because the order is start:step:stop.{advice}")
    return values


def _in_python_order(key: str, start: float, stop: float, step: float) -> str:
    """Suggest the range that Python's `start:stop:step` would mean, if it has several values."""
    if step == 0 or (stop - start) / step < 1:
        return ""
    return f" Did you mean {key}={start:g}:{step:g}:{stop:g}?"
