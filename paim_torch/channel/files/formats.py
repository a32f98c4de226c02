"""Tell a file's format and list its arrays, without running anything in it."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import torch

from paim_torch.channel.files import matlab
from paim_torch.channel.files.arrays import (
    Entries,
    Stored,
    dtype_problem,
    entries_in_memory,
    limited,
)
from paim_torch.channel.files.table import read_table
from paim_torch.support import limits
from paim_torch.support.errors import InputError

_OCTAVE_MARKS = (b"# Created by Octave", b"# name:", b"Octave-1-")
_OLD_TORCH_MARK = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"  # its pickled magic number
_PICKLED = "pickled objects, which could run code"
_BINARY_SUFFIXES = (".npy", ".npz", ".pt", ".pth", ".mat", ".h5", ".hdf5")


def list_arrays(path: Path) -> dict[str, Stored]:
    """Return the arrays in a file by dotted name. Its first bytes tell the format."""
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            return {"": Stored(*_npy_header(file), lambda: np.load(path, mmap_mode="r"))}
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            from_torch = any(name.endswith(".pkl") for name in archive.namelist())
            return dict(_torch_entries(path, True) if from_torch else _npz_entries(path, archive))
    if _is_hdf5(path):
        from paim_torch.channel.files.hdf5 import hdf5_arrays  # h5py is slow to import

        return hdf5_arrays(path, from_matlab=head.startswith(b"MATLAB"))
    if head.lstrip().startswith(_OCTAVE_MARKS):
        raise InputError("it is in Octave's own format; write it with save -v7 FILE.mat H")
    if matlab.is_version_4(head):
        return dict(matlab.version_4_entries(path))
    if head[126:128] in (b"IM", b"MI"):
        return dict(matlab.version_5_entries(path))
    if head[2:].startswith(_OLD_TORCH_MARK):
        return dict(_torch_entries(path, False))
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, which could run code; save the array with numpy.save")
    if path.suffix.lower() in _BINARY_SUFFIXES or path.stat().st_size > limits.LOADED_BYTES:
        raise InputError("it is not a .npy, .npz, .pt, HDF5 or MATLAB .mat file")
    table = read_table(path.read_bytes())
    return {"": Stored(table.shape, None, lambda: table)}


def _is_hdf5(path: Path) -> bool:
    """The signature follows a user block, which is empty or a power of two from 512 bytes up."""
    size, offset = path.stat().st_size, 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
            offset = max(512, 2 * offset)
    return False


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], str | None]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    return shape, _PICKLED if dtype.hasobject else dtype_problem(dtype)


def _npz_entries(path: Path, archive: zipfile.ZipFile) -> Entries:
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            shape, unusable = _npy_header(file)

        def load(member: str = member) -> np.ndarray:
            with np.load(path) as arrays:
                return arrays[member]

        yield member.removesuffix(".npy"), Stored(shape, unusable, limited(shape, load))


def _torch_entries(path: Path, mapped: bool) -> Entries:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=mapped)
    except Exception as error:
        if "weights_only" not in str(error):
            raise
        raise InputError(f"it holds {_PICKLED}; save a tensor, or a dict of tensors") from None
    return entries_in_memory(content, ())
