"""Channels with a finite set of draws, which a simulation visits in turn.

Such a channel has a `len`, and `take(rows, dtype)` for the matrices with those numbers.
"""

import math
from typing import Any

import numpy as np

from paim_torch.support.parts import describes
from paim_torch.support.seeds import derive_seed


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
