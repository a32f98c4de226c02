"""A clock for forecasts, which stands still while kernels are compiled or loaded."""

import time

#: A run that will take longer says so early.
LONG_RUN_SECONDS = 600

_compiling: list[float] = []  # when each piece of compiling that is under way began
_seconds_compiling = 0.0


def compiling_began() -> None:
    _compiling.append(time.monotonic())


def compiling_ended() -> None:
    global _seconds_compiling
    began = _compiling.pop()
    if not _compiling:
        _seconds_compiling += time.monotonic() - began


def is_compiling() -> bool:
    """Whether numba is compiling or loading a kernel, in any thread. This does not import it."""
    return bool(_compiling)


def working_seconds() -> float:
    """Return seconds from an arbitrary start, without those that went on compiling."""
    return min(_compiling, default=time.monotonic()) - _seconds_compiling


def duration_text(seconds: float) -> str:
    """Write a rough duration.

    >>> duration_text(0.2), duration_text(47), duration_text(200), duration_text(9000)
    ('1 s', '47 s', '3 min', '2.5 h')
    """
    if seconds < 100:
        return f"{max(1, seconds):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    hours = seconds / 3600
    return f"{hours:.1f} h" if hours < 48 else f"{hours / 24:,.0f} days"
