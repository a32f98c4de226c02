"""The map between bits and transmit vectors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation import kinds
from paim_torch.modulation.constellation import unit_energy
from paim_torch.modulation.options import SchemeOptions, read_rows
from paim_torch.modulation.patterns import lexicographic
from paim_torch.modulation.tables import Tables
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import check_complex, from_db

# Detectors and kernels read the tables, and so would never see an override of these.
_FROM_TABLES = (
    *("patterns", "constellation", "modulate", "word_table", "num_patterns", "num_positions"),
    *("index_bits", "symbol_bits", "word_bits", "num_bits"),
)


@dataclass(frozen=True, repr=False)
class Scheme(SchemeOptions):
    """Each of `n_wg` waveguides sends one of `m` symbols from `n_a` of its `n_t` positions.

    Bits run waveguide by waveguide: index bits, then symbol bits, most significant first. A scheme
    holds no tensors, so casting or moving a module that owns one cannot harm it.

    >>> Scheme(n_t=4, m=2).modulate(torch.tensor([[1, 0, 1]])).real
    tensor([[ 0.,  0., -1.,  0.]])
    >>> Scheme(n_t=4, n_a=2, m=8, modulation="psk", kind="gsm").num_bits
    8

    Args:
        n_t: Positions on each waveguide.
        n_wg: Waveguides.
        n_a: Active positions on each waveguide.
        m: Points in the constellation, a power of two.
        kind: `shared` sends one symbol from all active positions, `gsm` a symbol from each, and
            `qsm` the real and the imaginary part from a position each.
        modulation: `qam`, `psk`, or a list of `m` points in the order of their bit labels, each
            like `1-1j` or `[1,-1]`. They are scaled to unit mean energy.
        pattern_table: `lexicographic`, `balanced`, or the positions of each pattern, counted from
            0. List the patterns in the order of their bit labels.
        table_size: Patterns on each waveguide, a power of two; by default the most that fit. Fewer
            patterns carry fewer bits, but can be easier to tell apart.
        coupling: Each active pinch radiates this fraction of the power that reaches it. By default
            the active pinches radiate equal powers.
        activation: The patterns as rows of complex weights, `[patterns, n_t]`.
        symbol_table: A symbol for each value of a waveguide's bits, in binary order, or for `gsm` a
            symbol for each active position of each value. It replaces `modulation`, and is scaled
            to unit mean energy.
    """

    def __post_init__(self) -> None:
        added = [kind for kind in type(self).__mro__ if kind not in Scheme.__mro__]
        if overridden := [name for kind in added for name in _FROM_TABLES if name in vars(kind)]:
            raise InputError(
                f"{type(self).__name__} overrides Scheme.{overridden[0]}, which would have no "
                "effect. Set scheme.modulation or scheme.pattern_table instead, or use "
                "Scheme.from_vectors"
            )
        super().__post_init__()
        if self._listed_by and self.tables.is_listed:
            self.tables.check_distinct(self._listed_by)

    @classmethod
    def from_vectors(cls, vectors: Any, n_wg: int = 1) -> Self:
        """Each waveguide sends one row of `vectors` `[2**bits, n_t]`, whose number is its label.

        The rows are scaled to unit mean energy, and all their bits count as index bits.

        >>> Scheme.from_vectors([[1, 0], [0, 1], [-1, 1j], [1j, 1]]).num_bits
        2
        """
        rows = read_rows(vectors)
        return cls(len(rows[0]), n_wg, 1, 1, activation=rows)

    @property
    def patterns(self) -> Tensor:
        """The active positions of each pattern, int64 `[num_patterns, n_a]`.

        For `qsm` a row holds the positions of the real and of the imaginary part.
        """
        if self.activation is not None:
            raise InputError("this scheme has weights in place of patterns: use word_table")
        table: Any = self.pattern_table
        if isinstance(table, str):
            table = lexicographic(self.n_t, self.n_a, self._table_length)
        rows = torch.tensor(table)
        return torch.cartesian_prod(rows[:, 0], rows[:, 0]) if self.kind == "qsm" else rows

    @property
    def constellation(self) -> Tensor:
        """The symbols by label, complex128 `[m]`, with unit mean energy."""
        if self.symbol_table is not None:
            raise InputError("each pattern of this scheme has symbols of its own: use word_symbols")
        return self.tables.symbol_tensor(torch.empty(0, dtype=torch.complex128)).clone()

    @property
    def word_symbols(self) -> Tensor:
        """The symbols of each word, complex128 `[2**word_bits, 1]`, or `[..., n_a]` for `gsm`."""
        if self.word_bits > limits.LISTED_BITS:
            raise InputError(
                f"a symbol for each word is limited to {limits.LISTED_BITS} bits per waveguide, "
                f"and {self.tables.sizes} gives {self.word_bits}"
            )
        if self.symbol_table is not None:
            table = self.tables.symbol_tensor(torch.empty(0, dtype=torch.complex128))
            return table.reshape(1 << self.word_bits, -1).clone()
        each = torch.cartesian_prod(*[torch.arange(self.m)] * self._symbols_per_word)
        return self.constellation[each].reshape(len(each), -1).repeat(self.num_patterns, 1)

    def with_symbols(self, symbols: Tensor) -> Self:
        """Return the scheme in which each word keeps its pattern, and sends its row of `symbols`.

        `symbols` is complex, in the shape of `word_symbols`, and is scaled to unit mean energy. If
        it requires a gradient, that flows through `modulate`, `transmit`, the detectors' `llr` and
        the union bounds. Call this again after each step of the optimiser.

        >>> start = Scheme(n_t=2, m=2)
        >>> symbols = start.word_symbols.requires_grad_()
        >>> start.with_symbols(symbols).modulate(torch.tensor([[1, 0]])).requires_grad
        True
        """
        check_complex("symbols", symbols, 1 << self.word_bits, self._symbols_per_word)
        scheme = replace(self, modulation="qam", symbol_table=symbols.detach().flatten().tolist())
        if symbols.requires_grad and torch.is_grad_enabled():
            layout = self.n_t, self.n_wg, scheme.tables.sizes
            rows, symbols = scheme.tables.patterns, symbols.to(torch.complex128)
            vars(scheme)["tables"] = kinds.word_tables(self.kind, rows, symbols, *layout)
        return scheme

    def modulate(self, bits: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """Map bits `[..., num_bits]` to transmit vectors `[..., n_wg * n_t]`.

        A waveguide's mean energy is `n_a`, less what `coupling` loses. Without `dtype`, the result
        is complex128 for float64 bits and complex64 for any others.
        """
        double = isinstance(bits, Tensor) and bits.dtype == torch.float64
        dtype = dtype or (torch.complex128 if double else torch.complex64)
        return self.tables.vectors(self.tables.pack(bits), dtype)

    def position_power(self, power_dbm: float) -> float:
        """Return each active position's power in mW, `rho`, when `power_dbm` is sent in all."""
        return from_db(power_dbm) / (self.n_wg * self.n_a)

    def word_table(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """Return all that one waveguide can send, on the device and in the precision of `like`.

        Returns vectors `[2**word_bits, n_t]` and their bits, real `[2**word_bits, word_bits]`.
        """
        self.tables.check_listed("word_table")
        words = torch.arange(1 << self.word_bits, device=like.device)[:, None]
        vectors = self.tables.vectors(words, like.dtype.to_complex())
        return vectors, self.tables.unpack(words).to(like.dtype.to_real())

    @cached_property
    def tables(self) -> Tables:
        """The package's own view of the scheme. It is not part of the public API."""
        if self.activation is None:
            rows = kinds.pattern_rows(self.patterns.numpy(), self.coupling)
        else:
            rows = kinds.weight_rows(unit_energy("scheme.activation", np.array(self.activation)))
        named = (f"scheme.{k}={v}" for k, v in self.arguments().items() if not isinstance(v, list))
        layout = self.n_t, self.n_wg, " ".join(named)
        if self.symbol_table is None:
            return kinds.tables(self.kind, rows, kinds.symbols(self.modulation, self.m), *layout)
        table = torch.tensor(self.symbol_table, dtype=torch.complex128, device="cpu")
        return kinds.word_tables(self.kind, rows, table.view(1 << self.word_bits, -1), *layout)
