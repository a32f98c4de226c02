"""The error counts of one point, keyed by name, which add over batches."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# A reused channel file is tallied in this many groups of rows. The groups share no channel, so
# they are independent, and the state stays small however long the file is.
GROUPS = 256


class Errors(NamedTuple):
    """One kind of error, such as wrong bits, summed over the draws in which it was counted."""

    draws: int = 0
    total: float = 0.0
    squares: float = 0.0  # the sum of the square of each draw's errors
    groups: Sequence[int] = ()  # the total in each group of a channel file's rows


@dataclass(frozen=True)
class Counts:
    """Everything known about one point. A draw is the independent unit: with a code, a block.

    `totals` holds numbers, lists of them and `Errors`, by any name. Under importance sampling the
    `Errors` are weighted, while `bit_errors` and `vector_errors` are not.
    """

    draws: int = 0
    trials: int = 0
    seconds: float = 0.0
    abandoned: int = 0  # the searches that were given up at the time limit
    totals: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.totals.get(name, 0)

    def errors(self, name: str) -> Errors:
        return Errors(*self.totals.get(name, ()))

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(_add, vars(self).values(), vars(other).values()))


def _add(a: Any, b: Any) -> Any:
    """Add two numbers, lists or mappings, where 0 stands for one that is absent."""
    if not (a and b):
        return b if a == 0 or b else a
    if isinstance(a, dict):
        return {name: _add(a.get(name, 0), b.get(name, 0)) for name in a | b}
    if isinstance(a, int | float):
        return a + b
    return [_add(*pair) for pair in itertools.zip_longest(a, b, fillvalue=0)]
