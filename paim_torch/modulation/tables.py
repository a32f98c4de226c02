"""The tables and integer arithmetic behind a `Scheme`, which the other layers share.

Every scheme is a table of rows, each a few weighted positions, times a constellation. Symbols that
cannot be sliced in closed form are multiplied into the rows, which leaves the single point 1.

A waveguide's bits are one integer, its *word*: `row * points + symbol label`. A *codeword number*
strings the words of several waveguides together, first waveguide highest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.constellation import Grid, first_repeat, qam_grid
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.threads import VALUES_PER_THREAD, over_rows

Shape = Literal["qam", "psk"]
#: Stands in for the lattice of vectors that have none. Rounding to it loses nothing that matters.
#: With a power of two, the hashes of `analysis.pairs` would overflow to zero.
FINE_LATTICE = 3.0**-25


class Rows(NamedTuple):
    """A sparse matrix `[rows, n_t]`, in a form that kernels take."""

    positions: np.ndarray  # int64 [rows, slots]; weights on one position add
    weights: np.ndarray  # complex [rows, slots]; with no rows if all are 1, which is faster

    @property
    def all_weights(self) -> np.ndarray:
        return self.weights if self.weights.size else np.ones(self.positions.shape, complex)

    def times(self, symbols: np.ndarray) -> "Rows":
        """Return a row for each row and each of `symbols`, which are `[count, 1 or slots]`."""
        positions = self.positions.repeat(len(symbols), 0)
        weights = (self.all_weights[:, None] * symbols).reshape(positions.shape)
        return Rows(positions, np.ascontiguousarray(weights))


@dataclass(frozen=True, eq=False)
class Tables:
    """Converts between bits, words, codeword numbers and transmit vectors."""

    n_t: int
    n_wg: int
    rows: Rows
    points: np.ndarray  # complex, by label
    shape: Shape  # of those points
    lattice: float  # every vector's coordinates are whole multiples of this
    sizes: str  # the scheme's keys, for messages
    patterns: Rows  # the rows before any symbols are multiplied into them
    symbols: np.ndarray  # the scheme's own constellation by label, or its symbol table

    #: True if the tensors that it returns have a gradient. Kernels then cannot stand in for those.
    has_gradient: ClassVar[bool] = False
    #: False if there are too many words to list in `rows`.
    is_listed: ClassVar[bool] = True

    def symbol_tensor(self, like: Tensor) -> Tensor:
        """Return `symbols` on the device and in the precision of the complex tensor `like`."""
        return torch.as_tensor(self.symbols).to(like)

    def _weights(self, dtype: torch.dtype, device: torch.device | str) -> Tensor:
        return torch.as_tensor(self.rows.weights, dtype=dtype, device=device)

    @cached_property
    def num_rows(self) -> int:
        return len(self.rows.positions)

    @cached_property
    def slots(self) -> int:
        return int(self.rows.positions.shape[1])

    @cached_property
    def row_bits(self) -> int:
        return self.num_rows.bit_length() - 1

    @cached_property
    def point_bits(self) -> int:
        return len(self.points).bit_length() - 1

    @cached_property
    def word_bits(self) -> int:
        return self.row_bits + self.point_bits

    @cached_property
    def num_bits(self) -> int:
        return self.n_wg * self.word_bits

    @cached_property
    def grid(self) -> Grid:
        """The grid that the points lie on, unless they are PSK's."""
        return qam_grid(len(self.points) if self.shape == "qam" else 1)

    @cached_property
    def gridded(self) -> "Tables":
        """The same words, for a search that needs a grid."""
        if self.shape == "qam":
            return self
        rows = self.rows.times(self.points[:, None])
        return replace(self, rows=rows, points=np.ones(1, complex), shape="qam")

    @cached_property
    def unmodulated(self) -> "Tables":
        """The tables of the patterns alone, as if each carried the symbol 1."""
        one = np.ones(1, complex)
        return Tables(self.n_t, self.n_wg, self.patterns, one, "qam", 1.0, "", self.patterns, one)

    @property
    def dense_rows(self) -> Tensor:
        """The rows with their zeros, complex128 `[num_rows, n_t]`."""
        positions, weights = map(torch.from_numpy, (self.rows.positions, self.rows.all_weights))
        return weights.new_zeros(self.num_rows, self.n_t).scatter_add_(1, positions, weights)

    @property
    def position_energy(self) -> Tensor:
        """What all the rows together put on each column of the channel, float64 `[n_wg * n_t]`."""
        energy = np.abs(self.rows.all_weights.ravel()) ** 2
        energy = np.bincount(self.rows.positions.ravel(), energy, self.n_t)
        return torch.from_numpy(np.tile(energy, self.n_wg))

    @cached_property
    def peak_energy(self) -> float:
        """The largest energy of any codeword."""
        row = np.square(np.abs(self.rows.all_weights)).sum(1).max()
        return float(self.n_wg * row * np.abs(self.points).max() ** 2)

    @cached_property
    def _bit_table(self) -> np.ndarray:
        return np.arange(1 << self.word_bits)[:, None] >> np.arange(self.word_bits)[::-1] & 1

    def pack(self, bits: Tensor, name: str = "bits") -> Tensor:
        """Check bits `[..., num_bits]`, and pack them into words `[..., n_wg]`."""
        if not isinstance(bits, Tensor) or bits.shape[-1:] != (self.num_bits,):
            got = list(bits.shape) if isinstance(bits, Tensor) else type(bits).__name__
            raise InputError(f"{name} must be a tensor of shape [B, {self.num_bits}], got {got}")
        if bits.is_complex() or ((bits != 0) & (bits != 1)).any():
            raise InputError(f"{name} must hold only 0 and 1")
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=bits.device)
        return (bits.long().unflatten(-1, (self.n_wg, -1)) << shifts).sum(-1)

    def unpack(self, words: Tensor) -> Tensor:
        """Unpack words `[..., k]` into int64 bits `[..., k * word_bits]`."""
        if words.device.type == "cpu" and self.word_bits <= 12:
            flat, table = words.numpy().reshape(-1), self._bit_table
            bits = np.empty((len(flat), self.word_bits), np.int64)
            least = VALUES_PER_THREAD // max(1, self.word_bits)
            over_rows(lambda r: table.take(flat[r], 0, bits[r], "clip"), len(flat), least)
            return torch.from_numpy(bits).view(*words.shape, self.word_bits).flatten(-2)
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=words.device)
        return (words[..., None].long() >> shifts).bitwise_and_(1).flatten(-2)

    def split(self, numbers: Tensor, waveguides: int) -> Tensor:
        """Split codeword numbers `[...]` into words `[..., waveguides]`."""
        shifts = torch.arange(waveguides, device=numbers.device).flip(0) * self.word_bits
        return (numbers[..., None] >> shifts) & ((1 << self.word_bits) - 1)

    def vectors(self, words: Tensor, dtype: torch.dtype) -> Tensor:
        """Map words `[..., k]` to the vectors `[..., k * n_t]` that `k` waveguides send."""
        device, row = words.device, (words >> self.point_bits).long()
        points = torch.as_tensor(self.points, dtype=dtype, device=device)
        positions = torch.as_tensor(self.rows.positions, device=device)[row]
        values = points[words.long() & len(points) - 1][..., None].expand_as(positions)
        if self.rows.weights.size:
            values = values * self._weights(dtype, device)[row]
        vectors = values.new_zeros(*words.shape, self.n_t)
        return vectors.scatter_add_(-1, positions, values).flatten(-2)

    def codewords(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """Map codeword numbers `[...]` to transmit vectors `[..., n_wg * n_t]`."""
        return self.vectors(self.split(numbers, self.n_wg), dtype)

    def row_columns(self, h: Tensor) -> Tensor:
        """Map `[..., k * n_t]` to `[..., k, num_rows]`, the channel that each row sees."""
        per_waveguide = h.unflatten(-1, (h.shape[-1] // self.n_t, self.n_t))
        positions = torch.as_tensor(self.rows.positions, device=h.device)
        weights = self._weights(h.dtype, h.device)

        def part(slot: int) -> Tensor:
            column = per_waveguide[..., positions[:, slot]]
            return column * weights[:, slot] if len(weights) else column

        return sum(map(part, range(1, self.slots)), part(0))

    def check_distinct(self, blame: str) -> None:
        """Refuse two words with one vector, which no receiver could tell apart."""
        probe = np.random.default_rng(0).normal(size=(self.n_t, 2)).view(complex)[:, 0]
        seen = (self.rows.all_weights * probe[self.rows.positions]).sum(1)[:, None] * self.points
        if repeat := first_repeat(seen.ravel()):
            first, second = (f"{word:0{self.word_bits}b}" for word in repeat)
            raise InputError(
                f"{blame} repeats a transmit vector: the bits {first} and {second} send the same "
                "vector. Note that a symbol of 0 hides its position. In qsm, so does a real or an "
                "imaginary part of 0"
            )

    def check_receivers(self, n_r: int) -> None:
        check_count("channel.n_r", n_r, 1, limits.RECEIVERS)
        entries = n_r * self.n_wg * len((self.rows if self.is_listed else self.patterns).positions)
        if entries > limits.PATTERN_ENTRIES:
            raise InputError(
                f"channel.n_r * scheme.n_wg * patterns = {entries} "
                f"is past the limit of {limits.PATTERN_ENTRIES}"
            )

    def check_bits(self, feature: str, limit: int, advice: str = "") -> None:
        """Refuse a `feature` that goes through all the codewords, if they have too many bits."""
        if limit > limits.LISTED_BITS:
            self.check_listed(feature)
        if self.num_bits > limit:
            raise InputError(
                f"{feature} is limited to {limit} bits per use, and {self.sizes} "
                f"gives {self.num_bits}{advice}"
            )

    def check_listed(self, feature: str) -> None:
        """Refuse a `feature` that needs `rows`, if there are too many words to list."""
        if not self.is_listed:
            raise InputError(
                f"{feature} needs a list of all words, which is limited to {limits.LISTED_BITS} "
                f"bits, and {self.sizes} gives {self.word_bits}. Use fewer bits, or detector=auto "
                "on channel=ofdm"
            )


class UnlistedTables(Tables):
    """The tables of one waveguide of `gsm`, whose words are too many to list.

    A word is still the number of a row. It is split into a pattern and its symbols when it is sent.
    """

    is_listed = False

    def __init__(
        self, n_t: int, patterns: Rows, symbols: np.ndarray, lattice: float, sizes: str
    ) -> None:
        vars(self).update(n_t=n_t, n_wg=1, points=np.ones(1, complex), shape="qam", sizes=sizes)
        vars(self).update(lattice=lattice, patterns=patterns, symbols=symbols)

    @property
    def rows(self) -> Rows:
        self.check_listed("this part of the link")
        raise AssertionError

    @cached_property
    def slots(self) -> int:
        return self.unmodulated.slots

    @cached_property
    def num_rows(self) -> int:
        return int(self.unmodulated.num_rows * len(self.symbols) ** self.slots)

    @property
    def position_energy(self) -> Tensor:
        return self.unmodulated.position_energy * len(self.symbols) ** self.slots

    def vectors(self, words: Tensor, dtype: torch.dtype) -> Tensor:
        device, label_bits = words.device, len(self.symbols).bit_length() - 1
        patterns = (words >> self.slots * label_bits).long()
        positions = torch.as_tensor(self.patterns.positions, device=device)[patterns]
        shifts = torch.arange(self.slots, device=device).flip(0) * label_bits
        labels = (words[..., None].long() >> shifts) % len(self.symbols)
        values = torch.as_tensor(self.symbols, dtype=dtype, device=device)[labels]
        vectors = values.new_zeros(*words.shape, self.n_t)
        return vectors.scatter_add_(-1, positions, values).flatten(-2)


@dataclass(frozen=True, eq=False)
class TablesWithGradient(Tables):
    """Tables whose `rows.weights` and `symbols` are also held as tensors with a gradient."""

    weights_with_gradient: Tensor
    symbols_with_gradient: Tensor

    has_gradient = True

    def symbol_tensor(self, like: Tensor) -> Tensor:
        return self.symbols_with_gradient.to(like)

    def _weights(self, dtype: torch.dtype, device: torch.device | str) -> Tensor:
        return self.weights_with_gradient.to(device, dtype)
