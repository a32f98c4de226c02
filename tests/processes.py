"""Real processes for tests, forked from a server that has done the slow imports once."""

import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
import time

from helpers import ROOT

FORKED = multiprocessing.get_context("forkserver")
FORKED.set_forkserver_preload(["preloaded"])
os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(ROOT / "tests")])  # for that server
_PATIENCE_SECONDS = 240


class Python:
    """`python ARGUMENTS` in the current folder, with its output captured.

    `fresh` starts a new interpreter, for a test that depends on how one starts or ends.
    """

    def __init__(self, *arguments, env=None, fresh=False):
        self._pipe, writer = FORKED.Pipe(duplex=False)
        self._printed = b""
        env = os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})
        given = [*map(str, arguments)], env, writer, fresh
        self._process = FORKED.Process(target=_become_python, args=given, daemon=True)
        with writer:
            self._process.start()
        self.pid = self._process.pid

    @property
    def output(self):
        """All that it has printed so far, on either stream."""
        while self._pipe.poll() and (more := os.read(self._pipe.fileno(), 2**16)):
            self._printed += more
        return self._printed.decode(errors="replace")

    def send(self, number):
        os.kill(self.pid, number)

    def wait_for(self, condition):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            was_alive = self._process.is_alive()
            output = self.output  # this drains the pipe, so that the process can go on writing
            if condition():
                return
            assert was_alive and time.monotonic() < deadline, output
            time.sleep(0.05)

    def finish(self, code=0):
        """Wait for the end, check the exit code, and return all that was printed."""
        try:
            self.wait_for(lambda: not self._process.is_alive())
        finally:
            self._process.kill()
        assert self._process.exitcode == code, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


def command(*arguments, **options):
    """Start `python -m paim_torch ARGUMENTS`."""
    return Python("-m", "paim_torch", *arguments, **options)


def _become_python(arguments, env, writer, fresh):
    for descriptor in (1, 2):
        os.dup2(writer.fileno(), descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if fresh:
        os.execve(sys.executable, [sys.executable, *arguments], env)
    sys.stdout, sys.stderr = (os.fdopen(n, "w", buffering=1, encoding="utf-8") for n in (1, 2))
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None  # so that TMPDIR is read again
    sys.path.insert(0, os.getcwd())
    multiprocessing.current_process().daemon = False  # it may start workers of its own
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")
