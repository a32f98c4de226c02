"""Tables of the positions that are active together. A table is a tuple of rising tuples."""

import itertools
import numbers
import reprlib
from typing import Any

from paim_torch.support.errors import InputError
from paim_torch.support.tensors import as_python

Table = tuple[tuple[int, ...], ...]

_KEY = "scheme.pattern_table"


def lexicographic(n_t: int, n_a: int, size: int) -> Table:
    return tuple(itertools.islice(itertools.combinations(range(n_t), n_a), size))


def check_power_of_two(what: str, count: int) -> None:
    if count < 1 or count & (count - 1):
        raise InputError(f"{what} must be a power of two, got {count}")


def read_table(given: Any, n_t: int, n_a: int) -> Table:
    """Read and check a user's table. With `n_a=1`, a pattern may be a single number."""
    rows = as_python(given)
    if not isinstance(rows, list | tuple):
        raise InputError(
            f"{_KEY} must be lexicographic, balanced or lists of positions, such as "
            f"[[0,1],[2,3]]; got {reprlib.repr(given)}"
        )
    check_power_of_two(f"the number of patterns in {_KEY}", len(rows))
    table: dict[tuple[int, ...], None] = {}
    for row in rows:
        if (pattern := _read_pattern(row, n_t, n_a)) in table:
            raise InputError(f"{_KEY} repeats the pattern {list(pattern)}")
        table[pattern] = None
    return tuple(table)


def _read_pattern(row: Any, n_t: int, n_a: int) -> tuple[int, ...]:
    row = as_python(row)
    row = list(row) if isinstance(row, list | tuple) else [row]
    if len(row) != n_a:
        raise InputError(f"{_KEY} has the pattern {row}, but scheme.n_a={n_a} positions are active")
    for position in row:
        number = isinstance(position, numbers.Real) and not isinstance(position, bool)
        if not number or position not in range(n_t):
            raise InputError(
                f"{_KEY} has the position {position!r}, which is out of range. With "
                f"scheme.n_t={n_t}, positions are whole numbers from 0 to {n_t - 1}"
            )
    if len(set(row)) < n_a:
        raise InputError(f"{_KEY} repeats a position in the pattern {row}")
    return tuple(sorted(map(int, row)))
