"""The error for bad input, and the checks that raise it."""

import inspect
import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """A setting, tensor or file that cannot be used. The message says which."""


class ResultWarning(UserWarning):
    """Warns that a result may mislead, or that a setting has no effect."""


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("paim_torch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ResultWarning, stacklevel=level)


def check_count(key: str, value: Any, low: int, high: float = math.inf) -> None:
    """Require a whole number in `[low, high]`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{key} must be a whole number, got {value!r}")
    check_number(key, value, low, high)


def check_number(key: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """Require a finite number in `[low, high]`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} must be a number, got {value!r}")
    number: Any = value
    if not -math.inf < number < math.inf:
        raise InputError(f"{key} must be finite, got {value}")
    if number < low:
        raise InputError(f"{key} must be at least {low}, got {value}")
    if number > high:
        raise InputError(f"{key}={value} is past the limit of {high}")


def check_choice(key: str, value: Any, choices: Sequence[str]) -> None:
    """Require one of a few names."""
    if value not in choices:
        raise InputError(f"{key} must be one of {', '.join(choices)}; got {value!r}")


def describe(error: Exception) -> str:
    """Describe an error in one line, for a message of ours that quotes it."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
