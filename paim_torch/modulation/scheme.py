"""The map between bits and transmit vectors."""

import math
from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Tensor

from paim_torch.modulation.tables import Tables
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
        for name in ("patterns", "constellation", "modulate", "word_table"):
            if getattr(type(self), name) is not getattr(Scheme, name):
                raise InputError(
                    f"{type(self).__name__} overrides Scheme.{name}, which would have no effect: "
                    "the link and the detectors work from tables that the scheme's arguments set"
                )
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
        return torch.tensor(self.tables.patterns)

    @property
    def constellation(self) -> Tensor:
        """Symbols by label, complex128 `[m]`, with unit mean energy."""
        return torch.tensor(self.tables.points)

    def modulate(self, bits: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """Bits `[..., num_bits]` to transmit vectors `[..., n_wg * n_t]`.

        Every active position has unit mean energy. Without `dtype`, the result is complex128 for
        float64 bits and complex64 for any others.
        """
        double = getattr(bits, "dtype", None) == torch.float64
        dtype = dtype or (torch.complex128 if double else torch.complex64)
        return self.tables.vectors(self.tables.pack(bits), dtype)

    def position_power(self, power_dbm: float) -> float:
        """The power of each active position in mW, `rho`, when `power_dbm` is sent in all."""
        return from_db(power_dbm) / (self.n_wg * self.n_a)

    def word_table(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """Everything one waveguide can send, on the device and in the precision of `like`.

        Returns vectors `[2**word_bits, n_t]` and their bits, real `[2**word_bits, word_bits]`.
        """
        words = torch.arange(1 << self.word_bits, device=like.device)[:, None]
        vectors = self.tables.vectors(words, like.dtype.to_complex())
        return vectors, self.tables.unpack(words).to(like.dtype.to_real())

    @cached_property
    def tables(self) -> Tables:
        """The package's own view of the scheme. It is not part of the public API."""
        return Tables(*(getattr(self, size.name) for size in fields(Tables)))
