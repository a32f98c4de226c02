"""On a first run, compile a slow kernel in a second process, while this one compiles the others.

numba compiles on one core at a time in each process. The helper leaves its work in numba's cache.
"""

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress

from paim_torch.support.catalogue import PACKAGE

_SCRIPT = """
import importlib, sys
sys.path.insert(0, sys.argv[1])
importlib.import_module(sys.argv[2]).warm_up()
"""
_lock = threading.Lock()
_cold = threading.Event()
_helpers: dict[str, subprocess.Popen[bytes] | None] = {}  # None until it is started


def expect(module: str) -> None:
    """Say that the kernels of `module`, which its `warm_up()` calls, will be needed."""
    _helpers.setdefault(module, None)
    _start()


def found_cache_cold() -> None:
    _cold.set()
    _start()


def wait_for(module: str) -> None:
    """If the helper has failed, the kernels are simply compiled here."""
    with _lock:
        helper = _helpers.pop(module, None)
        if helper is not None:
            helper.wait()


def _start() -> None:
    if not _cold.is_set() or (os.cpu_count() or 1) == 1:
        return
    with _lock, suppress(OSError):
        for module, helper in list(_helpers.items()):
            if helper is None and module not in sys.modules:  # once imported, it is compiled here
                command = [sys.executable, "-P", "-c", _SCRIPT, str(PACKAGE.parent), module]
                quiet = subprocess.DEVNULL
                _helpers[module] = subprocess.Popen(
                    command, stdin=quiet, stdout=quiet, stderr=quiet
                )


@atexit.register
def _end_helpers() -> None:
    for helper in filter(None, _helpers.values()):
        helper.kill()
        helper.wait()
