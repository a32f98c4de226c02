"""Read and write channel arrays as `.npy`, `.npz` and MATLAB `.mat` (v5 and v7.3)."""

import math
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from torch import Tensor

from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.files import replacing

MAT_VERSIONS = ("5", "7.3")
_SUFFIXES = (".npy", ".npz", ".mat")
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


class Stored(NamedTuple):
    """An array in a file, described from its header alone."""

    shape: tuple[int, ...]
    unusable: str | None  # why it cannot be a channel, if it cannot
    load: Callable[[], np.ndarray]


def list_arrays(path: Path) -> dict[str, Stored]:
    """The arrays in a file, by name. The first bytes tell the format, whatever the suffix."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            return {"": Stored(*_npy_header(file), lambda: np.load(path, mmap_mode="r"))}
    if head.startswith(b"PK"):
        return _list_npz(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _list_hdf5(path)
    if head[126:128] in (b"IM", b"MI"):
        return _list_mat5(path)
    if head.startswith(b"\x80"):
        raise InputError("it is a pickle, which could run code; save the array with numpy.save")
    raise InputError("it is not a .npy, .npz or MATLAB .mat (v5 to v7.3) file")


def _check_size(shape: tuple[int, ...]) -> None:
    size = 16 * math.prod(shape)
    if size > limits.LOADED_BYTES:
        raise InputError(
            f"the array takes {size / 2**30:.1f} GiB as complex128, past the limit of "
            f"{limits.LOADED_BYTES >> 30} GiB; save it as .npy, which is memory-mapped"
        )


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], str | None]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    if dtype.hasobject:
        return shape, "pickled objects, which could run code"
    return shape, None if dtype.kind in "iufc" else f"{dtype} values, not numbers"


def _list_npz(path: Path) -> dict[str, Stored]:
    def entry(archive: zipfile.ZipFile, member: str) -> Stored:
        with archive.open(member) as file:
            shape, unusable = _npy_header(file)

        def load() -> np.ndarray:
            _check_size(shape)
            with np.load(path) as arrays:
                return arrays[member]

        return Stored(shape, unusable, load)

    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if any(name.endswith(".pkl") for name in archive.namelist()):
            raise InputError("it holds pickled objects; save the array with numpy.save")
        return {member.removesuffix(".npy"): entry(archive, member) for member in members}


def _matlab_problem(kind: str) -> str | None:
    return None if kind in _MATLAB_NUMBERS else f"a MATLAB {kind}, not a full numeric array"


def _list_mat5(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat, whosmat

    def entry(name: str, shape: tuple[int, ...], kind: str) -> Stored:
        def load() -> np.ndarray:
            _check_size(shape)
            return loadmat(str(path), variable_names=[name], appendmat=False)[name]

        return Stored(shape, _matlab_problem(kind), load)

    return {found[0]: entry(*found) for found in whosmat(str(path), appendmat=False)}


def _list_hdf5(path: Path) -> dict[str, Stored]:
    import h5py

    def entry(name: str, node: Any) -> Stored:
        is_array = isinstance(node, h5py.Dataset)
        kind = node.attrs.get("MATLAB_class", "double") if is_array else "struct or sparse matrix"
        shape = node.shape[::-1] if is_array else ()  # MATLAB stores its axes reversed

        def load() -> np.ndarray:
            _check_size(shape)
            with h5py.File(path, "r") as file:
                values = file[name][()]
            if values.dtype.names:
                values = values["real"] + 1j * values["imag"]
            return values.T

        return Stored(shape, _matlab_problem(os.fsdecode(kind)), load)

    with h5py.File(path, "r") as file:
        return {name: entry(name, node) for name, node in file.items() if name[0] != "#"}


def check_export(path: Path, mat_version: str) -> None:
    check_choice("export.path's suffix", path.suffix.lower(), _SUFFIXES)
    check_choice("export.mat_version", mat_version, MAT_VERSIONS)


def save_channels(path: str | os.PathLike[str], h: Tensor, *, mat_version: str = "5") -> None:
    """Write `h` `[draws, n_r, n_wg * n_t]` in the format that the suffix names.

    `.npz` and `.mat` files hold one array, `H`. `mat_version` is "5" or "7.3".
    """
    path = Path(path)
    check_export(path, str(mat_version))
    values = h.detach().resolve_conj().cpu().numpy()
    with replacing(path) as scratch, scratch.open("wb+") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, values)
        elif path.suffix.lower() == ".npz":
            np.savez(file, H=values)
        elif str(mat_version) == "5":
            from scipy.io import savemat

            savemat(file, {"H": values})
        else:
            _write_mat73(file, values)


def _write_mat73(file: IO[bytes], values: np.ndarray) -> None:
    import h5py

    part = values.real.dtype
    stored = np.ascontiguousarray(values.T)
    if np.iscomplexobj(stored):
        stored = stored.view([("real", part), ("imag", part)])
    with h5py.File(file, "w", userblock_size=512) as archive:
        kind = "single" if part == np.float32 else "double"
        archive.create_dataset("H", data=stored).attrs["MATLAB_class"] = np.bytes_(kind)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")
