"""The map between bits and transmit vectors.

Internally a waveguide's bits are one integer, its *word*: `pattern * m + symbol label`. A
*codeword number* strings the words of several waveguides together, first waveguide highest.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.constellation import Grid, qam_grid, qam_lattice
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.tensors import from_db


@dataclass(frozen=True)
class Scheme:
    """Each of `n_wg` waveguides sends one `m`-QAM symbol from `n_a` of its `n_t` positions.

    Bits run waveguide by waveguide: index bits, then symbol bits, most significant first.
    A scheme holds no tensors, so casting or moving a module that owns one cannot harm it.

    >>> Scheme(n_t=4, m=2).modulate(torch.tensor([[1, 0, 1]])).real
    tensor([[ 0.,  0., -1.,  0.]])
    """

    n_t: int = 4
    n_wg: int = 1
    n_a: int = 1
    m: int = 4

    def __post_init__(self) -> None:
        highest = {"n_t": limits.POSITIONS, "n_wg": limits.WAVEGUIDES, "m": limits.QAM_ORDER}
        for name in ("n_t", "n_wg", "n_a", "m"):
            check_count(f"scheme.{name}", getattr(self, name), 1, highest.get(name, math.inf))
            object.__setattr__(self, name, int(getattr(self, name)))  # NumPy integers too
        if self.n_a > self.n_t:
            raise InputError(f"scheme.n_a={self.n_a} is more than scheme.n_t={self.n_t}")
        if self.m & (self.m - 1):
            raise InputError(f"scheme.m must be a power of two, got {self.m}")
        if self.num_positions > limits.POSITIONS:
            raise InputError(
                f"scheme.n_t * scheme.n_wg = {self.num_positions} positions "
                f"is past the limit of {limits.POSITIONS}"
            )
        if self.index_bits > limits.INDEX_BITS:
            raise InputError(
                f"scheme.n_t={self.n_t} with scheme.n_a={self.n_a} gives {self.index_bits} "
                f"index bits per waveguide, past the limit of {limits.INDEX_BITS}"
            )
        if self.num_bits == 0:
            raise InputError("scheme.m=1 with scheme.n_a equal to scheme.n_t carries no bits")

    @cached_property
    def index_bits(self) -> int:
        """Bits that choose one waveguide's pattern."""
        return math.comb(self.n_t, self.n_a).bit_length() - 1

    @property
    def symbol_bits(self) -> int:
        """Bits that choose one waveguide's symbol."""
        return self.m.bit_length() - 1

    @property
    def word_bits(self) -> int:
        """Bits per waveguide."""
        return self.index_bits + self.symbol_bits

    @property
    def num_bits(self) -> int:
        """Bits per channel use."""
        return self.n_wg * self.word_bits

    @property
    def num_patterns(self) -> int:
        """Activation patterns per waveguide."""
        return 1 << self.index_bits

    @property
    def num_positions(self) -> int:
        """Columns of the channel matrix."""
        return self.n_wg * self.n_t

    @property
    def patterns(self) -> Tensor:
        """Active positions of each pattern, int64 `[num_patterns, n_a]`."""
        return torch.tensor(self._patterns)

    @property
    def constellation(self) -> Tensor:
        """Symbols by label, complex128 `[m]`, with unit mean energy."""
        return torch.tensor(self._points)

    def modulate(self, bits: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """Bits `[..., num_bits]` to transmit vectors `[..., n_wg * n_t]`.

        Every active position has unit mean energy. Without `dtype`, the result is complex128 for
        float64 bits and complex64 for any others.
        """
        double = getattr(bits, "dtype", None) == torch.float64
        dtype = dtype or (torch.complex128 if double else torch.complex64)
        return self._vectors(self._pack(bits), dtype)

    def position_power(self, power_dbm: float) -> float:
        """The power of each active position in mW, `rho`, when `power_dbm` is sent in all."""
        return from_db(power_dbm) / (self.n_wg * self.n_a)

    def word_table(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """Everything one waveguide can send, on the device and in the precision of `like`.

        Returns vectors `[2**word_bits, n_t]` and their bits, real `[2**word_bits, word_bits]`.
        """
        words = torch.arange(1 << self.word_bits, device=like.device)[:, None]
        vectors = self._vectors(words, like.dtype.to_complex())
        return vectors, self._unpack(words).to(like.dtype.to_real())

    # What follows is shared inside the package and is not public.

    @cached_property
    def _patterns(self) -> np.ndarray:
        subsets = itertools.combinations(range(self.n_t), self.n_a)
        return np.array(list(itertools.islice(subsets, self.num_patterns)), np.int64)

    @cached_property
    def _grid(self) -> Grid:
        return qam_grid(self.m)

    @cached_property
    def _points(self) -> np.ndarray:
        return qam_lattice(self.m) * (self._grid.step / 2)

    @cached_property
    def _bit_table(self) -> np.ndarray:
        return np.arange(1 << self.word_bits)[:, None] >> np.arange(self.word_bits)[::-1] & 1

    def _pack(self, bits: Tensor, name: str = "bits") -> Tensor:
        """Checked bits `[..., num_bits]` to words `[..., n_wg]`."""
        if not isinstance(bits, Tensor) or bits.shape[-1:] != (self.num_bits,):
            got = list(bits.shape) if isinstance(bits, Tensor) else type(bits).__name__
            raise InputError(f"{name} must be a tensor of shape [B, {self.num_bits}], got {got}")
        if bits.is_complex() or ((bits != 0) & (bits != 1)).any():
            raise InputError(f"{name} must hold only 0 and 1")
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=bits.device)
        return (bits.long().unflatten(-1, (self.n_wg, -1)) << shifts).sum(-1)

    def _unpack(self, words: Tensor) -> Tensor:
        """Words `[..., k]` to int64 bits `[..., k * word_bits]`."""
        if words.device.type == "cpu" and self.word_bits <= 12:
            return torch.from_numpy(self._bit_table.take(words.numpy(), 0)).flatten(-2)
        shifts = torch.arange(self.word_bits - 1, -1, -1, device=words.device)
        return (words[..., None].long() >> shifts).bitwise_and_(1).flatten(-2)

    def _split(self, numbers: Tensor, waveguides: int) -> Tensor:
        """Codeword numbers `[...]` to words `[..., waveguides]`."""
        shifts = torch.arange(waveguides, device=numbers.device).flip(0) * self.word_bits
        return (numbers[..., None] >> shifts) & ((1 << self.word_bits) - 1)

    def _active(self, words: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """Words `[..., k]` to the channel columns in use and their symbols, `[..., k * n_a]`."""
        device, flat = words.device, words.reshape(-1)
        positions = torch.as_tensor(self._patterns, device=device)
        points = torch.as_tensor(self._points, dtype=dtype, device=device)
        columns = positions.index_select(0, flat >> self.symbol_bits).view(*words.shape, self.n_a)
        columns = columns + self.n_t * torch.arange(words.shape[-1], device=device)[:, None]
        symbols = points.index_select(0, flat & (self.m - 1)).view(*words.shape, 1)
        return columns.flatten(-2), symbols.expand_as(columns).flatten(-2)

    def _vectors(self, words: Tensor, dtype: torch.dtype) -> Tensor:
        """Words `[..., k]` to the vectors `[..., k * n_t]` that those `k` waveguides send."""
        columns, symbols = self._active(words, dtype)
        vectors = symbols.new_zeros(*words.shape[:-1], words.shape[-1] * self.n_t)
        return vectors.scatter_(-1, columns, symbols)

    def _codewords(self, numbers: Tensor, dtype: torch.dtype) -> Tensor:
        """Codeword numbers `[...]` to transmit vectors `[..., n_wg * n_t]`."""
        return self._vectors(self._split(numbers, self.n_wg), dtype)

    def _pattern_columns(self, h: Tensor) -> Tensor:
        """`[..., k * n_t]` to `[..., k, num_patterns]`: the channel that each pattern sees."""
        per_waveguide = h.unflatten(-1, (h.shape[-1] // self.n_t, self.n_t))
        positions = torch.as_tensor(self._patterns, device=h.device)
        columns = per_waveguide[..., positions[:, 0]]
        for slot in range(1, self.n_a):
            columns = columns + per_waveguide[..., positions[:, slot]]
        return columns

    def _check_receivers(self, n_r: int) -> None:
        check_count("channel.n_r", n_r, 1, limits.RECEIVERS)
        entries = n_r * self.n_wg * self.num_patterns
        if entries > limits.PATTERN_ENTRIES:
            raise InputError(
                f"channel.n_r * scheme.n_wg * patterns = {entries} "
                f"is past the limit of {limits.PATTERN_ENTRIES}"
            )

    def _check_bits(self, feature: str, limit: int, advice: str = "") -> None:
        if self.num_bits > limit:
            raise InputError(
                f"{feature} is limited to {limit} bits per use, and scheme.n_t={self.n_t} "
                f"scheme.n_wg={self.n_wg} scheme.n_a={self.n_a} scheme.m={self.m} "
                f"gives {self.num_bits}{advice}"
            )
