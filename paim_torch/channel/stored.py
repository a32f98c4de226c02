"""Channels with a finite set of draws, which a simulation visits in turn.

Such a channel has a `len`, and `take(rows, dtype)` for the matrices with those numbers.
"""

import hashlib
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import describes
from paim_torch.support.seeds import derive_seed, device_of

_VALIDATION_SHARE, _HELD_OUT_SHARE = 0.1, 0.3  # the rest trains
_FINGERPRINT_ROWS = 16


def stored_draws(channel: Any) -> int:
    """How many draws the channel holds, or 0 if they never run out."""
    finite = hasattr(channel, "__len__") and describes(channel, "take", "sample")
    return len(channel) if finite else 0


def rows_in_turn(total: int, turns: np.ndarray, seed: int) -> np.ndarray:
    """Rows for the draws numbered `turns`: each of `total` rows once per pass.

    A golden-ratio stride spreads any prefix over the set, which may be sorted.
    """
    stride = round(0.618 * total)
    while math.gcd(stride, total) != 1:
        stride += 1
    return (derive_seed(seed, "file") % total + turns % total * stride) % total


def at_random(
    channel: Any, batch: int, generator: torch.Generator | None, dtype: torch.dtype
) -> Tensor:
    """Stored matrices picked with replacement, on the generator's device."""
    device = device_of(generator)
    rows = torch.randint(len(channel), (batch,), generator=generator, device=device)
    picked: Tensor = channel.take(rows.cpu().numpy(), dtype)
    return picked.to(device)


def fingerprint(channel: Any) -> str | None:
    """Tells one set of draws from another. None if there are none to share out.

    A single matrix is a fixed channel rather than a sample of channels, so it is not shared out.
    """
    if (total := stored_draws(channel)) < 2:
        return None
    rows = np.linspace(0, total - 1, _FINGERPRINT_ROWS).astype(int)
    values = channel.take(rows, torch.complex64).cpu().contiguous().numpy()
    return f"{total} draws, {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


class DatasetSplit:
    """The draws of a channel that serve one `purpose`: "train", "validation" or "held out".

    The three are disjoint, spread over the whole set, and the same for every seed. Checkpoints rely
    on this split.
    """

    thread_safe = tested = True

    def __init__(self, channel: Any, purpose: str) -> None:
        if (total := stored_draws(channel)) < 3:
            raise InputError(
                "training on a channel file, and held_out=true, need at least 3 stored draws to "
                f"share out; this channel has {total or 'none'}"
            )
        first = math.ceil(_HELD_OUT_SHARE * total)
        second = first + math.ceil(_VALIDATION_SHARE * total)
        ends = {"held out": (0, first), "validation": (first, second), "train": (second, total)}
        self.made_of, self._turns = (channel,), range(*ends[purpose])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "made_of":  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self.made_of[0], name)

    def __len__(self) -> int:
        return len(self._turns)

    def take(self, rows: np.ndarray, dtype: torch.dtype = torch.complex64) -> Tensor:
        (whole,) = self.made_of
        taken: Tensor = whole.take(rows_in_turn(len(whole), self._turns.start + rows, 0), dtype)
        return taken

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        return at_random(self, batch, generator, dtype)
