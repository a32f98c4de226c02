"""Turn Ctrl-C and SIGTERM into one exception, and hold it back while files are written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_UNCLAIMED = (signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler)


class Interrupted(BaseException):
    """Not an `Exception`, so that neither Hydra nor a user's `except` swallows it."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number, self.exit_code = number, 128 + number

    def __str__(self) -> str:
        return signal.Signals(self.number).name


class Interrupts:
    def __init__(self) -> None:
        self._received: int | None = None
        self._holding = 0

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A hang-up counts too, unless `nohup` has turned it off.

        A signal that someone else handles stays theirs: submitit outlasts SIGTERM to requeue a job.
        """
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        free = [number for number in numbers if signal.getsignal(number) in _UNCLAIMED]
        previous = {number: signal.signal(number, self._handle) for number in free}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        self._received = self._received or number
        if not self._holding:
            raise Interrupted(number)

    def check(self) -> None:
        """Raise for a signal that was held, or that came where exceptions are dropped."""
        if self._received:
            raise Interrupted(self._received)

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holding += 1
        try:
            yield
        finally:
            self._holding -= 1
