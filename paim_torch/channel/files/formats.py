"""List the arrays in NumPy, PyTorch, MATLAB and HDF5 files, without running anything in them."""

import io
import math
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import torch

from paim_torch.support import limits
from paim_torch.support.errors import InputError

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_OCTAVE_MARKS = (b"# Created by Octave", b"# name:", b"Octave-1-")
_OLD_TORCH_MARK = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"  # its pickled magic number
_DEEPEST = 8  # of structs or groups in one another
_PICKLED = "pickled objects, which could run code"


class Stored(NamedTuple):
    """An array in a file, described from its header alone where the format has one."""

    shape: tuple[int, ...]
    unusable: str | None  # why it cannot be a channel, if it cannot
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    nested: bool = False  # in a struct or a group
    reversible: bool = False  # MATLAB, Julia or Fortran may have stored its axes in reverse


Entries = Iterator[tuple[str, Stored]]


def list_arrays(path: Path) -> dict[str, Stored]:
    """The arrays in a file, by dotted name. The first bytes tell the format, not the suffix."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            return {"": Stored(*_npy_header(file), lambda: np.load(path, mmap_mode="r"))}
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            from_torch = any(name.endswith(".pkl") for name in archive.namelist())
            return dict(_torch_entries(path, True) if from_torch else _npz_entries(path, archive))
    if b"\x89HDF" in (head[:4], head[512:516]):
        import h5py

        with h5py.File(path, "r") as file:
            return dict(_hdf5_entries(path, file, (), head.startswith(b"MATLAB")))
    if head.lstrip().startswith(_OCTAVE_MARKS):
        raise InputError("it is in Octave's own format; write it with save -v7 FILE.mat H")
    if _is_mat4(head):
        return dict(_mat_entries(path.read_bytes))
    if head[126:128] in (b"IM", b"MI"):
        return dict(_mat5_entries(path))
    if head[2:].startswith(_OLD_TORCH_MARK):
        return dict(_torch_entries(path, False))
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, which could run code; save the array with numpy.save")
    raise InputError("it is not a .npy, .npz, .pt, HDF5 or MATLAB .mat file")


def _check_size(shape: tuple[int, ...]) -> None:
    size = 16 * math.prod(shape)
    if size > limits.LOADED_BYTES:
        raise InputError(
            f"the array takes {size / 2**30:.1f} GiB as complex128, past the limit of "
            f"{limits.LOADED_BYTES >> 30} GiB; save it as .npy, which is memory-mapped"
        )


def _limited(shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    def checked() -> np.ndarray:
        _check_size(shape)
        return load()

    return checked


def _not_numbers(dtype: np.dtype) -> str | None:
    return None if dtype.kind in "iufc" else f"{dtype} values, not numbers"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], str | None]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    return shape, _PICKLED if dtype.hasobject else _not_numbers(dtype)


def _npz_entries(path: Path, archive: zipfile.ZipFile) -> Entries:
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            shape, unusable = _npy_header(file)

        def load(member: str = member) -> np.ndarray:
            with np.load(path) as arrays:
                return arrays[member]

        yield member.removesuffix(".npy"), Stored(shape, unusable, _limited(shape, load))


def _torch_entries(path: Path, mapped: bool) -> Entries:
    try:
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=mapped)
    except Exception as error:
        if "weights_only" not in str(error):
            raise
        raise InputError(f"it holds {_PICKLED}; save a tensor, or a dict of tensors") from None
    return _loaded_entries(content, ())


def _loaded_entries(value: Any, names: tuple[str, ...]) -> Entries:
    """The arrays in something already in memory: a tensor, a dict or a MATLAB struct."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        value = {field: value.flat[0][field] for field in value.dtype.names}
    if isinstance(value, Mapping) and len(names) < _DEEPEST:
        for name, inner in value.items():
            yield from _loaded_entries(inner, (*names, str(name)))
        return
    if isinstance(value, torch.Tensor) and value.layout == torch.strided:
        if value.dtype in (torch.bfloat16, torch.complex32):  # NumPy has neither
            value = value.to(torch.promote_types(value.dtype, torch.float32))
        value = value.numpy(force=True)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        found = Stored(value.shape, _not_numbers(value.dtype), lambda: value, len(names) > 1)
    else:
        kind = "cell or struct array" if isinstance(value, np.ndarray) else type(value).__name__
        found = Stored((), f"a {kind}, not one numeric array")
    yield ".".join(names), found


def _matlab_problem(kind: str) -> str | None:
    return None if kind in _MATLAB_NUMBERS else f"a MATLAB {kind}, not a full numeric array"


def _is_mat4(head: bytes) -> bool:
    """It has no signature, but opens with five small integers in either byte order."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, is_complex, name_length = struct.unpack(f"{order}5i", head[:20])
        sized = min(rows, columns) >= 0 and 1 < name_length <= 64
        if 0 <= kind < 5000 and is_complex in (0, 1) and sized:
            return True
    return False


def _mat5_entries(path: Path) -> Entries:
    """One variable at a time, since scipy cannot list a file that holds a string or a table."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(8):
            start, length = file.tell() - 8, 8 + struct.unpack(f"{order}2I", tag)[1]
            if start + length > size:
                raise EOFError("a variable runs past the end")

            def read(most: int = length, start: int = start, length: int = length) -> bytes:
                with path.open("rb") as source:
                    source.seek(start)
                    return header + source.read(min(most, length))

            try:
                yield from _mat_entries(read, length)
            except TypeError:  # scipy finds no size for an object
                yield f"the variable at byte {start}", Stored((), _matlab_problem("object"))
            file.seek(start + length)


def _mat_entries(read: Callable[..., bytes], size: int = 0) -> Entries:
    """`read()` gives a whole file, and `read(most)` enough of a one-variable file to list it."""
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of duplicate or unreadable fields
            return loadmat(io.BytesIO(read()), variable_names=[name])[name]

    for name, shape, kind in whosmat(io.BytesIO(read(2**20) if size else read())):
        if kind == "struct" and math.prod(shape) == 1 and size <= limits.LOADED_BYTES:
            yield from _loaded_entries(load(name), (name,))
        elif not name.startswith("__"):  # the objects' own data
            yield name, Stored(shape, _matlab_problem(kind), _limited(shape, partial(load, name)))


def _hdf5_entries(path: Path, group: Any, names: tuple[str, ...], by_columns: bool) -> Entries:
    import h5py

    for name, node in group.items():
        if name.startswith("#") or node is None:  # MATLAB's own data, or a broken link
            continue
        inner = (*names, name)
        marked = "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in node.attrs
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(node, h5py.Dataset):
            stored = _dataset(path, node, by_columns or marked, _matlab_problem(kind))
            yield ".".join(inner), stored._replace(nested=bool(names))
        elif "MATLAB_sparse" in node.attrs:
            yield ".".join(inner), Stored((), _matlab_problem("sparse matrix"))
        elif isinstance(node, h5py.Group) and len(inner) < _DEEPEST:
            yield from _hdf5_entries(path, node, inner, by_columns or marked)


def _dataset(path: Path, node: Any, by_columns: bool, unusable: str | None) -> Stored:
    """MATLAB and Octave store their axes reversed, and other writers as they are."""
    import h5py

    if node.shape is None or node.attrs.get("MATLAB_empty"):  # MATLAB stores its size in its place
        return Stored((0,), None)
    place, shape = node.name, node.shape[::-1] if by_columns else node.shape
    fields = next((pair for pair in _PART_FIELDS if {*pair} == {*(node.dtype.names or ())}), None)

    def load() -> np.ndarray:
        with h5py.File(path, "r") as file:
            values = np.asarray(file[place][()])
        if fields:
            values = np.asarray(values[fields[0]] + 1j * values[fields[1]])
        return values.T if by_columns else values

    unusable = unusable or (None if fields else _not_numbers(node.dtype))
    return Stored(shape, unusable, _limited(shape, load), reversible=not by_columns)
