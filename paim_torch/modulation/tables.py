"""The tables and integer arithmetic behind a `Scheme`, which the other layers share.

A waveguide's bits are one integer, its *word*: `pattern * m + symbol label`. A *codeword number*
strings the words of several waveguides together, first waveguide highest.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.constellation import Grid, qam_grid, qam_lattice
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count


@dataclass(frozen=True)
class Tables:
    """Converts between bits, words, codeword numbers and transmit vectors.

    Its fields are the sizes of the `Scheme` that owns it, under the same names.
    """

    n_t: int
    n_wg: int
    n_a: int
    m: int
    num_patterns: int
    symbol_bits: int
    word_bits: int
    num_bits: int

    @cached_property
    def patterns(self) -> np.ndarray:
        subsets = itertools.combinations(range(self.n_t), self.n_a)
        return np.array(list(itertools.islice(subsets, self.num_patterns)), np.int64)

    @property
    def position_use(self) -> Tensor:
        """How many patterns use each column of the channel, int64 `[n_wg * n_t]`."""
        use = np.bincount(self.patterns.ravel(), minlength=self.n_t)
        return torch.from_numpy(np.tile(use, self.n_wg))

    @cached_property
    def grid(self) -> Grid:
        return qam_grid(self.m)

    @cached_property
    def points(self) -> np.ndarray:
        return qam_lattice(self.m) * (self.grid.step / 2)

    @cached_property
    def _bit_table(self) -> np.ndarray:
        return np.arange(1 << self.word_bits)[:, None] >> np.arange(self.word_bits)[::-1] & 1

    def pack(self, bits: Tensor, name: str = "bits") -> Tensor:
        """Checked bits `[..., num_bits]` to words `[..., n_wg]`."""
        if not isinstance(bits, Tensor) or bits.shape[-1:] != (self.num_bits,):
            got = list(bits.shape) if isinstance(bits, Tensor) else type(bits).__name__
            raise InputError(f"{name} must be a tensor of shape [B, {self.num_bits}], got {got}")
        if bits.is_complex() or ((bits != 0) & (bits != 1)).any():
            raise InputError(f"{name} must hold only 0 and 1")
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=bits.device)
        return (bits.long().unflatten(-1, (self.n_wg, -1)) << shifts).sum(-1)

    def unpack(self, words: Tensor) -> Tensor:
        """Words `[..., k]` to int64 bits `[..., k * word_bits]`."""
        if words.device.type == "cpu" and self.word_bits <= 12:
            return torch.from_numpy(self._bit_table.take(words.numpy(), 0)).flatten(-2)
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=words.device)
        return (words[..., None].long() >> shifts).bitwise_and_(1).flatten(-2)

    def split(self, numbers: Tensor, waveguides: int) -> Tensor:
        """Codeword numbers `[...]` to words `[..., waveguides]`."""
        shifts = torch.arange(waveguides, device=numbers.device).flip(0) * self.word_bits
        return (numbers[..., None] >> shifts) & ((1 << self.word_bits) - 1)

    def active(self, words: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """Words `[..., k]` to the channel columns in use and their symbols, `[..., k * n_a]`."""
        device, flat = words.device, words.reshape(-1)
        positions = torch.as_tensor(self.patterns, device=device)
        points = torch.as_tensor(self.points, dtype=dtype, device=device)
        columns = positions.index_select(0, flat >> self.symbol_bits).view(*words.shape, self.n_a)
        columns = columns + self.n_t * torch.arange(words.shape[-1], device=device)[:, None]
        symbols = points.index_select(0, flat & (self.m - 1)).view(*words.shape, 1)
        return columns.flatten(-2), symbols.expand_as(columns).flatten(-2)

    def vectors(self, words: Tensor, dtype: torch.dtype) -> Tensor:
        """Words `[..., k]` to the vectors `[..., k * n_t]` that those `k` waveguides send."""
        columns, symbols = self.active(words, dtype)
        vectors = symbols.new_zeros(*words.shape[:-1], words.shape[-1] * self.n_t)
        return vectors.scatter_(-1, columns, symbols)

    def codewords(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """Codeword numbers `[...]` to transmit vectors `[..., n_wg * n_t]`."""
        return self.vectors(self.split(numbers, self.n_wg), dtype)

    def pattern_columns(self, h: Tensor) -> Tensor:
        """`[..., k * n_t]` to `[..., k, num_patterns]`: the channel that each pattern sees."""
        per_waveguide = h.unflatten(-1, (h.shape[-1] // self.n_t, self.n_t))
        positions = torch.as_tensor(self.patterns, device=h.device)
        columns = per_waveguide[..., positions[:, 0]]
        for slot in range(1, self.n_a):
            columns = columns + per_waveguide[..., positions[:, slot]]
        return columns

    def check_receivers(self, n_r: int) -> None:
        check_count("channel.n_r", n_r, 1, limits.RECEIVERS)
        entries = n_r * self.n_wg * self.num_patterns
        if entries > limits.PATTERN_ENTRIES:
            raise InputError(
                f"channel.n_r * scheme.n_wg * patterns = {entries} "
                f"is past the limit of {limits.PATTERN_ENTRIES}"
            )

    def check_bits(self, feature: str, limit: int, advice: str = "") -> None:
        if self.num_bits > limit:
            names = ("n_t", "n_wg", "n_a", "m")
            sizes = " ".join(f"scheme.{name}={getattr(self, name)}" for name in names)
            raise InputError(
                f"{feature} is limited to {limit} bits per use, and {sizes} "
                f"gives {self.num_bits}{advice}"
            )
