"""Channels with a finite set of draws, which a simulation visits in turn."""

import hashlib
import math
from collections.abc import Iterable, Sized

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import unwrapped
from paim_torch.support.seeds import derive_seed, device_of

_VALIDATION_SHARE, _HELD_OUT_SHARE = 0.1, 0.3  # the rest trains
_FINGERPRINT_ROWS = 16


def stored_draws(channel: Channel) -> int:
    """Return how many draws the channel holds, or 0 if they never run out."""
    holder = unwrapped(channel)
    return len(holder) if channel.has_stored_draws and isinstance(holder, Sized) else 0


def rows_in_turn(total: int, turns: np.ndarray, seed: int) -> np.ndarray:
    """Return the rows for the draws numbered `turns`, using each of `total` rows once per pass.

    A golden-ratio stride spreads any prefix over the set, which may be sorted.
    """
    stride = round(0.618 * total)
    while math.gcd(stride, total) != 1:
        stride += 1
    return (derive_seed(seed, "file") % total + turns % total * stride) % total


def at_random(
    channel: Channel, total: int, batch: int, generator: torch.Generator | None, dtype: torch.dtype
) -> Tensor:
    """Pick `batch` of the `total` stored matrices with replacement, on the generator's device."""
    device = device_of(generator)
    rows = torch.randint(total, (batch,), generator=generator, device=device)
    return channel.take(rows.cpu().numpy(), dtype).to(device)


def dataset_fingerprint(channel: Channel) -> str | None:
    """Return text that tells one set of draws from another, or None if there is none to split.

    A single matrix is a fixed channel rather than a sample of channels, so it is not split.
    """
    if (total := stored_draws(channel)) < 2:
        return None
    rows = np.linspace(0, total - 1, _FINGERPRINT_ROWS).astype(int)
    values = channel.take(rows, torch.complex64).cpu().contiguous().numpy()
    return f"{total} draws, {hashlib.sha256(values.tobytes()).hexdigest()[:16]}"


class DatasetSplit(Channel):
    """The draws of a channel that serve one `purpose`: "train", "validation" or "held out".

    The three are disjoint, spread over the whole set, and the same for every seed. Checkpoints rely
    on this split.
    """

    thread_safe = tested = True

    def __init__(self, whole: Channel, purpose: str) -> None:
        super().__init__(whole.scheme, whole.n_r)
        if (total := stored_draws(whole)) < 3:
            raise InputError(
                "training on a channel file, and held_out=true, need at least 3 stored draws, to "
                "divide between training, validation and the test. This channel has "
                f"{total or 'none'}"
            )
        first = math.ceil(_HELD_OUT_SHARE * total)
        second = first + math.ceil(_VALIDATION_SHARE * total)
        ends = {"held out": (0, first), "validation": (first, second), "train": (second, total)}
        self.whole, self.made_of, self._turns = whole, (whole,), range(*ends[purpose])
        self.noise_dbm, self.unit_gain = whole.noise_dbm, whole.unit_gain
        self.downlink_users = whole.downlink_users
        self.fingerprint, self.draws_per_batch = whole.fingerprint, whole.draws_per_batch

    def __len__(self) -> int:
        return len(self._turns)

    def take(self, rows: np.ndarray, dtype: torch.dtype = torch.complex64) -> Tensor:
        turns = self._turns.start + rows
        return self.whole.take(rows_in_turn(stored_draws(self.whole), turns, 0), dtype)

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        return at_random(self, len(self), batch, generator, dtype)

    def caveats_with(self, scheme: Scheme) -> Iterable[str]:
        return self.whole.caveats_with(scheme)


def unsplit(channel: Channel) -> Channel:
    """Return the whole channel that a split was taken from, and any other channel as it is."""
    return channel.whole if isinstance(channel, DatasetSplit) else channel
