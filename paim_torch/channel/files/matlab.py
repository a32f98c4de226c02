"""List the arrays in MATLAB's `.mat` files of versions 4 to 7."""

import io
import struct
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from paim_torch.channel.files.arrays import (
    Entries,
    Stored,
    entries_in_memory,
    limited,
    matlab_problem,
)
from paim_torch.support import limits

_HEADER_BYTES = 128
_LISTING_BYTES = 2**20  # enough of a variable to read its name and shape


def is_version_4(head: bytes) -> bool:
    """Version 4 has no signature, but opens with five small integers in either byte order."""
    if len(head) <= 20:
        return False
    for order in "<>":
        kind, rows, columns, is_complex, name_length = struct.unpack(f"{order}5i", head[:20])
        sized = min(rows, columns) >= 0 and 1 < name_length <= 64
        if 0 <= kind < 5000 and is_complex in (0, 1) and sized:
            return True
    return False


def version_4_entries(path: Path) -> Entries:
    """List a version 4 file, which holds only plain matrices."""
    return _entries(path.read_bytes(), path.read_bytes, 0)


def version_5_entries(path: Path) -> Entries:
    """List one variable at a time, since scipy cannot list a file with a string or a table."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while tag := file.read(8):
            start, length = file.tell() - 8, 8 + struct.unpack(f"{order}2I", tag)[1]
            if start + length > size:
                raise EOFError("a variable runs past the end")
            opening = _alone(path, start, min(length, _LISTING_BYTES))
            try:
                yield from _entries(opening, partial(_alone, path, start, length), length)
            except TypeError:  # scipy finds no size for an object
                yield f"the variable at byte {start}", Stored((), matlab_problem("object"))
            file.seek(start + length)


def _alone(path: Path, start: int, length: int) -> bytes:
    """Return a file that holds just the variable in these bytes."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(start)
        return header + file.read(length)


def _entries(opening: bytes, read_whole: Callable[[], bytes], size: int) -> Entries:
    """List a file of `size` bytes from its `opening`, and load only its structs and cells."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of duplicate or unreadable fields
            return loadmat(io.BytesIO(read_whole()), variable_names=[name])[name]

    for name, shape, kind in whosmat(io.BytesIO(opening)):
        if kind in ("struct", "cell") and size <= limits.LOADED_BYTES:
            yield from entries_in_memory(load(name), (name,))
        elif not name.startswith("__"):  # the objects' own data
            yield name, Stored(shape, matlab_problem(kind), limited(shape, partial(load, name)))
