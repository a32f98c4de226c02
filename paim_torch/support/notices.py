"""Pass messages from deep inside a computation to the code that shows its progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_listeners: list[tuple[Callable[[str], None], set[str]]] = []


@contextmanager
def listening(say: Callable[[str], None]) -> Iterator[None]:
    """Pass each notice to `say` once, from whichever thread it comes."""
    listener = say, set[str]()
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def notify(message: str, *, even_unasked: bool = False) -> None:
    """Tell the innermost listener. Without one, only news that is `even_unasked` is printed."""
    if _listeners or even_unasked:
        say, heard = _listeners[-1] if _listeners else _STANDARD_ERROR
        if message not in heard:
            heard.add(message)
            say(message)


def _print(message: str) -> None:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


_STANDARD_ERROR = _print, set[str]()
