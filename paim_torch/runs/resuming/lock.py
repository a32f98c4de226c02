"""Keep a second process out of a run folder, where the file system allows it."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from paim_torch.support.errors import InputError, warn

_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. The system frees it when the process ends, however that happens."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        _try_locking(folder)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another running process. Wait for that run, or choose another "
            "hydra.run.dir"
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(
            f"{folder} cannot be locked ({error.strerror}), so the run goes on without a lock; "
            "do not start a second run in that folder until this one ends"
        )
    try:
        yield
    finally:
        lock.release()


def _try_locking(folder: Path) -> None:
    """Without locks, filelock may fall back on a marker file, which a killed run leaves behind."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
