"""The very numbers of `torch.rand` and `torch.randn`, several times as fast.

Stored runs rest on those numbers, so they cannot be exchanged for a quicker generator's. On the CPU
torch makes them one at a time. Here its generator's state is borrowed, and advanced in bulk.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from paim_torch.support.seeds import device_of

#: The start of what `torch.Generator.get_state` returns on the CPU. `left` counts one too many.
_STATE = np.dtype(
    [("seed", "u8"), ("left", "i4"), ("on", "i4"), ("next", "u8"), ("words", "u8", 624)]
)
_GROUP = 16  # torch pairs each of eight uniform numbers with the one eight places on
_FEWEST = 2**14  # numbers, for which borrowing the state pays


def rand(shape: Sequence[int], generator: torch.Generator | None, dtype: torch.dtype) -> Tensor:
    if generator is not None and _applies(shape, generator, dtype):
        return torch.from_numpy(_uniform(math.prod(shape), generator)).view(*shape)
    return torch.rand(shape, generator=generator, dtype=dtype, device=device_of(generator))


def randn(shape: Sequence[int], generator: torch.Generator | None, dtype: torch.dtype) -> Tensor:
    """Equal to torch's up to the rounding of a logarithm, a sine and a cosine."""
    if generator is not None and _applies(shape, generator, dtype):
        return torch.from_numpy(_normal(math.prod(shape), generator)).view(*shape)
    return torch.randn(shape, generator=generator, dtype=dtype, device=device_of(generator))


def _applies(shape: Sequence[int], generator: torch.Generator, dtype: torch.dtype) -> bool:
    count, usual = math.prod(shape), generator.device.type == "cpu" and dtype == torch.float32
    return usual and count >= _FEWEST and count % _GROUP == 0 and agrees_with_torch()


@cache
def agrees_with_torch() -> bool:
    """torch does not promise how it draws, so a release that does it otherwise is left to it."""
    ours, theirs = (torch.Generator().manual_seed(0) for _ in range(2))
    if len(ours.get_state()) < _STATE.itemsize:
        return False
    expected = torch.randn(2048, dtype=torch.float32, generator=theirs, device="cpu")
    same = np.allclose(_normal(2048, ours), expected.numpy(), atol=1e-5)
    return same and torch.equal(ours.get_state(), theirs.get_state())


def _uniform(count: int, generator: torch.Generator) -> np.ndarray:
    from paim_torch.support.draw_kernels import fill_uniform

    saved, out = generator.get_state(), np.empty(count, np.float32)
    state = saved.numpy()[: _STATE.itemsize].view(_STATE)[0]
    words = state["words"].astype(np.uint32)
    used = fill_uniform(out, words, 625 - int(state["left"]))
    state["words"], state["next"], state["left"] = words, used, 625 - used
    generator.set_state(saved)
    return out


def _normal(count: int, generator: torch.Generator) -> np.ndarray:
    from paim_torch.support.draw_kernels import to_normal

    out = _uniform(count, generator)
    to_normal(out)
    return out
