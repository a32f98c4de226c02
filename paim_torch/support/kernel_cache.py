"""Make numba's disk cache safe against damaged files, failed writes and other processes.

numba numbers a kernel's entries as it writes them, without a lock, and trusts what it reads back.
So two processes can leave one signature, or one processor, pointing at another's machine code.

numba offers no public hook into its cache, so this module uses its private one. Without it, one bad
file ends every later run. `tests/support/test_kernel_cache.py` holds each release of numba to it.
"""

import pickle
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from paim_torch.support.errors import describe
from paim_torch.support.notices import notify

_IMPORT = re.compile(r"^(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*|.*))", re.MULTILINE)


def source_checksum(module: str) -> int:
    """Return a checksum of a module and of all the project's modules that it imports, in turn."""
    sources: dict[str, bytes] = {}
    package, waiting = module.partition(".")[0], [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules and name.startswith(package):
            sources[name] = Path(sys.modules[name].__file__ or "").read_bytes()
            waiting += _imported_names(sources[name].decode())
    return zlib.crc32(b"".join(sources[name] for name in sorted(sources)))


@cache
def _imported_names(source: str) -> list[str]:
    """List what a module imports at its top level. Not all of the names are modules."""
    found = []
    for whole, parent, names in _IMPORT.findall(source):
        found += [whole or parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return found


def use_checked_cache(dispatcher: Any, function: Callable[..., Any]) -> bool:
    """Cache the compiled `function` on disk. Returns False if no folder for that is writable."""
    try:
        dispatcher._cache = _CheckedCache(function)  # noqa: SLF001
    except RuntimeError:
        return False
    return True


class _CheckedCache(FunctionCache):
    """Any failure to read is a miss, after which numba compiles again and replaces the entry."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)
            return
        try:
            self.flush()  # the index itself may be what is damaged
            super().save_overload(signature, compiled)
        except Exception as error:
            notify(
                f"compiled kernels could not be kept ({describe(error)}), so the next run compiles "
                "again; NUMBA_CACHE_DIR chooses another folder for them"
            )


class _CheckedEntries:
    """Stores each entry with a checksum over its key and its content."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def flush(self) -> None:
        self._files.flush()

    def save(self, key: Any, entry: Any) -> None:
        content = dumps(entry)
        self._files.save(key, (_checksum(key, content), content))

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        if stored is None:
            return None
        checksum, content = stored
        return pickle.loads(content) if checksum == _checksum(key, content) else None


def _checksum(key: Any, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(repr(key).encode()))
