"""List the arrays in an HDF5 file, which is also what MATLAB's v7.3 format is."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from paim_torch.channel.files.arrays import (
    DEEPEST,
    Entries,
    Stored,
    dtype_problem,
    limited,
    matlab_problem,
    stack,
)

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def hdf5_arrays(path: Path, from_matlab: bool) -> dict[str, Stored]:
    """Return the file's arrays by dotted name, with links to other files followed."""
    with _opened(path) as file:
        return dict(_entries(path, file, (), from_matlab))


def _opened(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error) or isinstance(error, BlockingIOError):
            raise
        return h5py.File(path, "r", locking=False)  # NFS and Lustre may have no locks


def _entries(path: Path, group: Any, names: tuple[str, ...], by_columns: bool) -> Entries:
    """Walk a group. MATLAB and Octave store arrays `by_columns`, so their axes are reversed."""
    for name, node in group.items():
        if name.startswith("#") or node is None:  # MATLAB's own data, or a broken link
            continue
        inner = (*names, name)
        marked = by_columns or "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in node.attrs
        if isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            yield ".".join(inner), _cell(path, inner, node, marked)
        elif isinstance(node, h5py.Dataset):
            yield ".".join(inner), _dataset(path, inner, node, marked)
        elif "MATLAB_sparse" in node.attrs:
            yield ".".join(inner), Stored((), matlab_problem("sparse matrix"))
        elif isinstance(node, h5py.Group) and len(inner) < DEEPEST:
            yield from _entries(path, node, inner, marked)


def _dataset(path: Path, names: tuple[str, ...], node: Any, by_columns: bool) -> Stored:
    # `node.name` is its name in the file that a link leads to, so it is found again by `names`.
    def load() -> np.ndarray:
        with _opened(path) as file:
            return _values(file["/".join(names)], by_columns)

    described = _describe(node, by_columns)
    return described._replace(
        load=limited(described.shape, load),
        nested=len(names) > 1,
        reversible=not by_columns,
        linked_files=_linked_files(path, node),
    )


def _cell(path: Path, names: tuple[str, ...], node: Any, by_columns: bool) -> Stored:
    """A cell, like a field of a struct array, holds a reference to each of its elements."""

    def elements(cell: Any) -> list[Any]:
        file = cell.file
        return [file[reference] for reference in np.ravel(cell[()]) if reference]

    def load() -> np.ndarray:
        with _opened(path) as file:
            return np.stack([_values(e, by_columns) for e in elements(file["/".join(names)])])

    def load_one(index: int) -> np.ndarray:
        with _opened(path) as file:
            return _values(elements(file["/".join(names)])[index], by_columns)

    each = []
    for index, element in enumerate(elements(node)):
        one = _describe(element, by_columns)
        each.append(one._replace(load=limited(one.shape, partial(load_one, index))))
    described = stack(each)
    return described._replace(
        load=limited(described.shape, load), linked_files=_linked_files(path, node)
    )


def _describe(node: Any, by_columns: bool) -> Stored:
    """Return a node's shape, and why it cannot be a channel if it cannot."""
    if not isinstance(node, h5py.Dataset):
        return Stored((), matlab_problem("struct"))
    if node.shape is None or node.attrs.get("MATLAB_empty"):  # MATLAB stores its size in its place
        return Stored((0,), None)
    kind = node.attrs.get("MATLAB_class", "double")
    problem = matlab_problem(kind.decode() if isinstance(kind, bytes) else str(kind))
    if not problem and not _part_fields(node):
        problem = dtype_problem(node.dtype)
    return Stored(node.shape[::-1] if by_columns else node.shape, problem)


def _part_fields(node: Any) -> tuple[str, str] | None:
    """Return the names of the real and the imaginary part, if its values are such pairs."""
    return next((pair for pair in _PART_FIELDS if {*pair} == {*(node.dtype.names or ())}), None)


def _values(node: Any, by_columns: bool) -> np.ndarray:
    values = np.asarray(node[()])
    if fields := _part_fields(node):
        values = np.asarray(values[fields[0]] + 1j * values[fields[1]])
    return values.T if by_columns else values


def _linked_files(path: Path, node: Any) -> tuple[Path, ...]:
    """Return the other files that hold the values of an external link or a virtual dataset."""
    home = Path(node.file.filename)
    sources = [source.file_name for source in node.virtual_sources()] if node.is_virtual else []
    files = [home, *(home.parent / name for name in sources)]
    return tuple(
        file for file in dict.fromkeys(files) if file.is_file() and not file.samefile(path)
    )
