"""Say what each axis of a stored array is: as the user says, or as the sizes show."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paim_torch.support.errors import InputError

#: A name for each axis of an array. One of length 1 that nobody named is "-".
Axes = tuple[str, ...]

_ORDER = ("draws", "users", "rx", "tx", "parts", "-")
_SYNONYMS = {"receive": "rx", "transmit": "tx", "draw": "draws", "part": "parts"}
_SYNONYMS |= {"user": "users", "antennas": "tx"}


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """Read `channel.axes`, which may be a list or words.

    >>> parse_axes("Draws, transmit, rx")
    ('draws', 'tx', 'rx')
    """
    words = re.findall(r"\w+", str(axes).lower())
    names = tuple(_SYNONYMS.get(word, word) for word in words)
    if not names or not {*names} <= {*_ORDER} or names.count("parts") > 1:
        raise InputError(
            "channel.axes must call each axis draws, users, rx, tx or parts, as in [draws,tx,rx]. "
            f"The axis parts holds the real and the imaginary part. Got {axes!r}"
        )
    return names


class Matrix(NamedTuple):
    """The size of one draw that the link calls for."""

    rx: int
    tx: int
    users: int = 1

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis of a draw, in the usual order. A single user has no axis."""
        return ({"users": self.users} if self.users > 1 else {}) | {"rx": self.rx, "tx": self.tx}

    def named(self, shape: tuple[int, ...], names: Axes) -> list[Axes]:
        """Return `names` as a reading of `shape`, if they fit. Axes of length 1 need no name."""
        if len(names) < len(shape):
            if len(names) != sum(size != 1 for size in shape):
                return []
            names = _around_ones(shape, names)
        padded = (*shape, *[1] * (len(names) - len(shape)))  # MATLAB drops trailing ones

        def size(axis: str) -> int:
            return math.prod(n for n, name in zip(padded, names, strict=True) if name == axis)

        fits = tuple(map(size, self._fields)) == self and size("parts") == 1 + ("parts" in names)
        return [names[: len(shape)]] if fits else []

    def in_any_order(self, shape: tuple[int, ...]) -> list[Axes]:
        """Return each order of the draws and the link's axes in which `shape` would fit."""
        names = ["draws", *(name for name, size in self.sizes.items() if size > 1)]
        return [order for order in itertools.permutations(names) if self.named(shape, order)]

    def usual(self, shape: tuple[int, ...], draw_axis: str) -> list[Axes]:
        """Return the readings as one matrix, or as many along the first or last axis."""
        squeezed = {name: size for name, size in self.sizes.items() if size > 1}
        whole = tuple(self.sizes.values())
        inner = {tuple(squeezed.values()): tuple(squeezed), whole: tuple(self.sizes)}
        if shape in inner:
            return [inner[shape]]
        found = {}
        if shape[1:] in inner:
            found["first"] = ("draws", *inner[shape[1:]])
        if shape[:-1] in inner:
            found["last"] = (*inner[shape[:-1]], "draws")
        if shape in ((1, *whole), (*whole, 1)):
            return [found["first" if shape == (1, *whole) else "last"]]
        return list({axes: 0 for side, axes in found.items() if draw_axis in (side, "auto")})

    def without_ones(self, shape: tuple[int, ...], draw_axis: str) -> list[Axes]:
        """Return the usual readings once the axes of length 1 are dropped."""
        rest = tuple(size for size in shape if size != 1)
        return [_around_ones(shape, names) for names in self.usual(rest, draw_axis)]


def _around_ones(shape: tuple[int, ...], names: Axes) -> Axes:
    remaining = iter(names)
    return tuple("-" if size == 1 else next(remaining) for size in shape)


def arrange(values: np.ndarray, axes: Axes) -> tuple[np.ndarray, int]:
    """Return a view with the axes in the order of `_ORDER`, and how many of them are draws."""
    if "draws" not in axes:
        values, axes = values[None], ("draws", *axes)
    order = sorted(range(len(axes)), key=lambda axis: _ORDER.index(axes[axis]))
    return values.transpose(order), axes.count("draws")
