"""What a channel code offers, and the checks on one."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count, describe
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import check_initialised, name_of
from paim_torch.support.parts.contracts import enforce
from paim_torch.support.seeds import stream

_FRAMES = 16
SURE_LLR = 16.0  # an LLR that leaves no doubt, and overflows nothing


class Code(Part):
    """Maps `k` information bits to `n` coded ones, and back from their LLRs."""

    #: Information bits in a frame.
    k: int
    #: Coded bits in a frame.
    n: int

    def encode(self, bits: Tensor) -> Tensor:
        """Encode int64 bits `[B, k]` as bits `[B, n]`."""
        raise NotImplementedError

    def decode(self, llr: Tensor) -> Tensor:
        """Decode `log P(1) / P(0)` `[B, n]` to bits `[B, k]`."""
        raise NotImplementedError


class _PlainCode(Adapter, Code):
    """Any other object with the four members of a `Code`."""

    taken_over = ("k", "n", "encode", "decode")


def as_code(given: Any) -> Code:
    """Accept a `Code`, or any object with `k`, `n`, `encode` and `decode`."""
    check_initialised("code", given)
    if missing := [name for name in _PlainCode.taken_over if not hasattr(given, name)]:
        raise InputError(
            f"code must have k, n, encode(bits) and decode(llr), and {name_of(given)} lacks "
            + ", ".join(missing)
        )
    check_sizes(given.k, given.n)
    return given if isinstance(given, Code) else _PlainCode(given)


def check_sizes(k: int, n: int) -> None:
    check_count("code.k", k, 1)
    check_count("code.n", n, 1, limits.FRAME_BITS)
    if k > n:
        raise InputError(f"code.k={k} is more than code.n={n}")


def encoded(code: Code, bits: Tensor) -> Tensor:
    return _bits(code, "encode", code.encode(bits.clone()), len(bits), code.n).to(bits.device)


def decoded(code: Code, llr: Tensor) -> Tensor:
    return _bits(code, "decode", code.decode(llr), len(llr), code.k).to(llr.device)


def _bits(code: Code, method: str, bits: object, *shape: int) -> Tensor:
    name = f"the output of {name_of(code)}.{method}"
    if not isinstance(bits, Tensor) or bits.shape != shape:
        got = list(bits.shape) if isinstance(bits, Tensor) else type(bits).__name__
        raise InputError(f"{name} must be a tensor of shape {[*shape]}, got {got}")
    if ((bits != 0) & (bits != 1)).any():
        raise InputError(f"{name} must hold only 0 and 1")
    return bits.long()


def try_code(code: Code, dtype: torch.dtype, device: torch.device | str) -> None:
    """Refuse a code that does not get its own bits back without noise."""
    enforce("code", code, _problems(code, dtype, device))


def _problems(code: Code, dtype: torch.dtype, device: torch.device | str) -> Iterator[str]:
    bits = torch.randint(2, (_FRAMES, code.k), generator=stream("code")).to(device)
    try:
        llr = (2 * encoded(code, bits) - 1).to(dtype.to_real()) * SURE_LLR
        if torch.equal(decoded(code, llr.clone()), bits):
            return
        flipped = torch.equal(decoded(code, -llr), bits)
    except Exception as error:
        yield f"it fails on {_FRAMES} frames: {describe(error)}"
        return
    advice = "; it reads LLRs with the wrong sign, as they are positive for a 1" if flipped else ""
    yield f"decode does not return the bits that were encoded, even without noise{advice}"
