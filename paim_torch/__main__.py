"""`python -m paim_torch`, and the `paim_torch` script."""

import gc
import os
import sys
from contextlib import suppress

from paim_torch.cli import main


def script() -> None:
    gc.set_threshold(100_000)  # imports make a million objects that are never garbage
    code = main(sys.argv[1:])
    if code > 128:  # a signal: do not wait for a thread that is deep in a search
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    gc.freeze()  # spares the exit a collection over all of torch
    sys.exit(code)


if __name__ == "__main__":
    script()
