"""The error counts of one point, which add over batches."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# A reused channel file is tallied in this many groups of rows. The groups share no channel, so
# they are independent, and the state stays small however long the file is.
GROUPS = 256


@dataclass(frozen=True)
class Counts:
    """Everything known about one point. The sums run over channel draws, the independent unit.

    Under importance sampling the `*_sum` fields are weighted and the error counts are not. With a
    code, a draw is a block of frames, bits are information bits, and a vector is a frame.
    """

    draws: int = 0
    trials: int = 0
    bit_errors: int = 0
    vector_errors: int = 0
    error_sum: float = 0.0
    square_sum: float = 0.0
    index_sum: float = 0.0
    symbol_sum: float = 0.0
    nodes: int = 0
    flops: int = 0
    detector_seconds: float = 0.0
    seconds: float = 0.0
    group_errors: Sequence[int] = ()
    group_draws: Sequence[int] = ()
    frame_square_sum: float = 0.0
    group_frame_errors: Sequence[int] = ()
    abandoned: int = 0  # the searches that were given up at the time limit
    #: The draws whose wrong waveguide words were counted too. Run formats up to 5 counted none.
    word_draws: int = 0
    word_sum: float = 0.0
    word_square_sum: float = 0.0
    group_word_errors: Sequence[int] = ()
    #: With several users, each one's part of `error_sum`, and its own sum of squares.
    user_sums: Sequence[int] = ()
    user_square_sums: Sequence[float] = ()

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(_add, vars(self).values(), vars(other).values()))


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, int | float):
        return a + b
    return tuple(map(sum, itertools.zip_longest(a, b, fillvalue=0)))
