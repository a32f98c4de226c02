"""News from deep inside a computation, for whoever is showing its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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


def notify(message: str) -> None:
    for say, heard in _listeners[-1:]:
        if message not in heard:
            heard.add(message)
            say(message)
