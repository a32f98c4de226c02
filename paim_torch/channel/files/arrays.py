"""How the reader of each format describes the arrays that it finds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from paim_torch.support import limits
from paim_torch.support.errors import InputError

#: How deep structs or groups may lie in one another.
DEEPEST = 8
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


class Stored(NamedTuple):
    """An array in a file, described from its header alone where the format has one."""

    shape: tuple[int, ...]
    unusable: str | None  # why it cannot be a channel, if it cannot
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    nested: bool = False  # it lies in a struct or a group
    reversible: bool = False  # MATLAB, Julia or Fortran may have stored its axes in reverse
    stacked: bool = False  # its first axis runs over a cell, a struct array or a list
    linked_files: tuple[Path, ...] = ()  # other files that hold its values
    elements: tuple["Stored", ...] = ()  # of a cell or a list that cannot be stacked


#: Arrays with their dotted names.
Entries = Iterator[tuple[str, Stored]]


def limited(shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    """Wrap `load` so that it refuses an array that is too large, before reading it."""

    def checked() -> np.ndarray:
        size = 16 * math.prod(shape)
        if size > limits.LOADED_BYTES:
            raise InputError(
                f"the array takes {size / 2**30:.1f} GiB as complex128, past the limit of "
                f"{limits.LOADED_BYTES >> 30} GiB; save it as .npy, which is memory-mapped"
            )
        return load()

    return checked


def dtype_problem(dtype: np.dtype) -> str | None:
    """Say why values of this type cannot be gains, if they cannot."""
    return None if dtype.kind in "iufc" else f"{dtype} values, not numbers"


def matlab_problem(kind: str) -> str | None:
    """Say why a variable of this MATLAB class cannot hold gains, if it cannot."""
    return None if kind in _MATLAB_NUMBERS else f"a MATLAB {kind}, not a full numeric array"


def stack(elements: Sequence[Stored]) -> Stored:
    """Join the elements of a cell, a struct array or a list along a new first axis."""
    if not elements:
        return Stored((0,), None)
    for number, element in enumerate(elements, 1):
        if element.unusable:
            return Stored((), f"{element.unusable}, as its element {number}", elements=(*elements,))
        if element.shape != elements[0].shape:
            shapes = (
                f"{list(elements[0].shape)} first, and {list(element.shape)} as number {number}"
            )
            return Stored((), f"elements of different shapes: {shapes}", elements=(*elements,))
    shape = (len(elements), *elements[0].shape)
    load = limited(shape, lambda: np.stack([element.load() for element in elements]))
    return Stored(shape, None, load, stacked=True)


def entries_in_memory(value: Any, names: tuple[str, ...]) -> Entries:
    """List the arrays in a tensor, dict, list, MATLAB struct or cell that is already loaded."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        structs = value.ravel(order="F")
        if len(structs) == 1:
            value = {field: structs[0][field] for field in value.dtype.names}
        else:
            value = {field: list(structs[field]) for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = list(value.ravel(order="F"))
    if isinstance(value, Mapping) and len(names) < DEEPEST:
        for name, inner in value.items():
            yield from entries_in_memory(inner, (*names, str(name)))
    elif isinstance(value, list | tuple):
        yield ".".join(names), stack([_describe(element) for element in value])
    else:
        yield ".".join(names), _describe(value)._replace(nested=len(names) > 1)


def _describe(value: Any) -> Stored:
    if isinstance(value, torch.Tensor) and value.layout == torch.strided:
        if value.dtype in (torch.bfloat16, torch.complex32):  # NumPy has neither
            value = value.to(torch.promote_types(value.dtype, torch.float32))
        value = value.numpy(force=True)
    if not isinstance(value, np.ndarray):
        return Stored((), f"a {type(value).__name__}, not a numeric array")
    if value.dtype.hasobject:
        return Stored((), "a cell or a struct, not a numeric array")
    return Stored(value.shape, dtype_problem(value.dtype), lambda: value)
