"""Small tensor helpers, and the checks on `y`, `h` and `noise_var`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.threads import VALUES_PER_THREAD, over_rows

COMPLEX = (torch.complex64, torch.complex128)
_TRIAL_ENTRIES = 2**24
_DEVICE_CHUNK_FACTOR = 64  # on a GPU, each torch call has a high fixed cost

# glibc hands freed memory back to the system, to be faulted in again for the next chunk, until it
# has seen one large block freed. This block is never touched, so it costs nothing.
torch.empty(30 << 20, dtype=torch.uint8, device="cpu")


def as_python(values: Any) -> Any:
    """Turn an array or a tensor from any library into lists, and leave other values alone."""
    return values.tolist() if hasattr(values, "tolist") else values


def from_db(level_db: float) -> float:
    """Convert dB to a power ratio, or dBm to mW."""
    return float(10.0 ** (level_db / 10))


def abs2(z: Tensor) -> Tensor:
    """Return `|z|**2` without the square root, and so with a finite gradient at zero."""
    return z.real.square() + z.imag.square()


def widen(z: Tensor) -> Tensor:
    """Return `z` as complex128, except on Apple's GPUs, which have no double precision."""
    return z.to(torch.complex64 if z.device.type == "mps" else torch.complex128)


def to_double(module: torch.nn.Module) -> None:
    """Do as `module.double()` does, and to complex tensors too."""
    for tensor in (*module.double().parameters(), *module.buffers()):
        if tensor.is_complex():
            tensor.data = tensor.data.to(torch.complex128)


def chunks(
    rows: int, bytes_per_row: int, budget: int = limits.CHUNK_BYTES, *, like: Tensor | None = None
) -> Iterator[slice]:
    """Yield slices of `rows` that fit `budget`. No rows give one empty slice, for `cat`.

    The budget suits a CPU's cache. It is larger if the tensor `like` is on another device.
    """
    if like is not None and like.device.type != "cpu":
        budget *= _DEVICE_CHUNK_FACTOR
    step = max(1, budget // max(1, bytes_per_row))
    for start in range(0, max(1, rows), step):
        yield slice(start, min(start + step, rows))


def trial_draws(wanted: int, draw_shape: Sequence[int]) -> int:
    """Return how many draws a check may take: `wanted`, or at least 2 of a very large channel."""
    return min(wanted, max(2, _TRIAL_ENTRIES // math.prod(draw_shape)))


def as_array(values: Tensor) -> np.ndarray:
    """Return a C-ordered NumPy view or copy of a CPU tensor."""
    return values.detach().resolve_conj().resolve_neg().contiguous().numpy()


def check_finite(name: str, values: Tensor) -> None:
    """Refuse NaN and infinity."""
    if values.device.type == "cpu" and values.dtype in COMPLEX and values.ndim:
        # Not torch: its threads spin for a while after each call, and starve a compiled search.
        array = as_array(values).reshape(-1)
        parts = array.view(array.real.dtype)
        finite = all(
            over_rows(lambda r: np.isfinite(parts[r]).all(), len(parts), VALUES_PER_THREAD)
        )
    else:
        finite = bool(torch.isfinite(values).all())
    if not finite:
        raise InputError(f"{name} holds NaN or infinite values")


def check_complex(name: str, values: object, *shape: int | str) -> None:
    """Require a finite complex tensor. A string in `shape` names an axis of any size."""
    if not isinstance(values, Tensor):
        raise InputError(f"{name} must be a torch tensor, got {type(values).__name__}")
    if values.ndim != len(shape) or any(
        isinstance(want, int) and want != got for want, got in zip(shape, values.shape, strict=True)
    ):
        wanted = ", ".join(map(str, shape))
        raise InputError(f"{name} must have shape [{wanted}], got {list(values.shape)}")
    if values.dtype not in COMPLEX:
        raise InputError(f"{name} must be complex64 or complex128, got {values.dtype}")
    check_finite(name, values)


def noise_per_row(noise_var: float | Tensor, like: Tensor, *, allow_zero: bool = True) -> Tensor:
    """Check a noise variance and return it as `[B]`, in the real precision of `like` `[B, ...]`."""
    if isinstance(noise_var, Tensor) and noise_var.is_complex():
        raise InputError("noise_var must be real")
    noise = torch.as_tensor(noise_var, dtype=like.dtype.to_real(), device=like.device)
    rows = len(like)
    if noise.numel() != 1 and noise.shape not in ((rows,), (rows, 1)):
        raise InputError(f"noise_var must be a number or have shape [{rows}], got {[*noise.shape]}")
    check_finite("noise_var", noise)
    if (noise < 0 if allow_zero else noise <= 0).any():
        raise InputError(f"noise_var must be {'zero or more' if allow_zero else 'positive'}")
    return noise.reshape(-1).expand(rows)
