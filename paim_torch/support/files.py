"""Atomic writes, file names and content hashes."""

import hashlib
import os
import re
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from paim_torch.support.errors import warn

# On Windows a file cannot be replaced while it is open. A reader or a virus scanner soon lets go.
_PATIENCE_SECONDS, _PAUSE_SECONDS = 5.0, 0.05


class LockedError(PermissionError):
    """The new content could be written, but not put in the old file's place."""


@contextmanager
def replacing(path: Path, patience: float = _PATIENCE_SECONDS) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is whole and on disk."""
    scratch = path.with_name(f".partial-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(scratch, path, time.monotonic() + patience)
    except OSError as error:
        kind = LockedError if isinstance(error, LockedError) else OSError
        raise kind(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def _replace(scratch: Path, path: Path, deadline: float) -> None:
    while True:
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            if time.monotonic() >= deadline:
                raise LockedError(error.errno, "another program has the file open") from error
            time.sleep(_PAUSE_SECONDS)


def write_whole(path: Path, content: str | bytes, patience: float = _PATIENCE_SECONDS) -> None:
    """Write so that a reader, or a crash, sees the old file or the new one."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with replacing(path, patience) as scratch:
        scratch.write_bytes(data)


def write_derived(path: Path, content: str | bytes) -> Path:
    """Write a file that can be made again, such as a table or a figure. Returns where it went.

    While a spreadsheet or a viewer locks it, the content goes to `NAME.new.SUFFIX` beside it.
    """
    beside = path.with_suffix(f".new{path.suffix}")
    try:
        write_whole(path, content, patience=0)
    except LockedError:
        try:
            write_whole(beside, content, patience=0)
            remedy = f"{beside.name} has the new content"
        except LockedError:
            remedy = f"so is {beside.name}; close them and repeat the command"
        warn(f"{path} is open in another program, so it cannot be updated; {remedy}")
        return beside
    with suppress(OSError):
        beside.unlink(missing_ok=True)
    return path


def append_bytes(path: Path, data: bytes) -> None:
    """Add all of `data` or none of it."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("ab") as file:
            file.write(data)
    except OSError as error:
        with suppress(OSError):
            os.truncate(path, size)
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def file_name(label: str, taken: Collection[str | None]) -> str:
    """Return a name that any file system takes, numbered if it is `taken`."""
    name = re.sub(r"\W+", "_", label.lower()).strip("_")[:40] or "unnamed"
    names = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def content_hash(path: Path) -> str:
    """Tell files apart by what they hold, so that moving one is no change and editing it is."""
    status = path.stat()
    return _hash(path, status.st_size, status.st_mtime_ns, status.st_ino)


@lru_cache(maxsize=16)
def _hash(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
