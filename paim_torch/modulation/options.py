"""The arguments of a `Scheme`: their checks, their one written form, and the bits they give."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, get_args

from paim_torch.modulation import kinds
from paim_torch.modulation.balanced import balanced
from paim_torch.modulation.constellation import read_numbers, warn_of_gradient
from paim_torch.modulation.patterns import check_power_of_two, read_table
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, check_number
from paim_torch.support.tensors import as_python

Kind = Literal["shared", "gsm", "qsm"]
_SIZES = ("n_t", "n_wg", "n_a", "m")


@dataclass(frozen=True, repr=False)
class SchemeOptions:
    """`Scheme` describes the fields."""

    n_t: int = 4
    n_wg: int = 1
    n_a: int = 1
    m: int = 4
    _: KW_ONLY
    kind: Kind = "shared"
    # Long tables are left out of the hash, which caches ask for at every batch.
    modulation: Literal["qam", "psk"] | Sequence[Any] = field(default="qam", hash=False)
    pattern_table: Literal["lexicographic", "balanced"] | Sequence[Any] = field(
        default="lexicographic", hash=False
    )
    table_size: int | None = None
    coupling: float | None = None
    activation: Sequence[Any] | None = field(default=None, hash=False)
    symbol_table: Sequence[Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        self._read_sizes()
        self._read_symbols()
        self._read_patterns()
        self._check_bits()
        if self.symbol_table is not None:
            self._read_symbol_table()
        if self.pattern_table == "balanced":
            self._balance()

    def _set(self, **values: Any) -> None:
        """Equal schemes must compare equal, however their arguments were written."""
        vars(self).update(values)

    def _read_sizes(self) -> None:
        highest = {"n_t": limits.POSITIONS, "n_wg": limits.WAVEGUIDES, "m": limits.QAM_ORDER}
        for name in _SIZES:
            size = vars(self)[name]
            check_count(f"scheme.{name}", size, 1, highest.get(name, math.inf))
            self._set(**{name: int(size)})
        if self.n_a > self.n_t:
            raise InputError(f"scheme.n_a={self.n_a} is more than scheme.n_t={self.n_t}")
        if self.num_positions > limits.POSITIONS:
            raise InputError(
                f"scheme.n_t * scheme.n_wg = {self.num_positions} positions "
                f"is past the limit of {limits.POSITIONS}"
            )

    def _read_symbols(self) -> None:
        check_choice("scheme.kind", self.kind, get_args(Kind))
        if not isinstance(self.modulation, str):
            self._set(modulation=(points := read_numbers("scheme.modulation", self.modulation)))
            kinds.check_points(points, self.m)
        elif self.modulation not in ("qam", "psk"):
            raise InputError(
                f"scheme.modulation must be qam, psk or a list of points; got {self.modulation!r}"
            )
        check_power_of_two("scheme.m", self.m)
        if self.kind == "qsm" and self.n_a != 1:
            raise InputError(f"scheme.kind=qsm needs scheme.n_a=1, got {self.n_a}")
        if self.coupling is not None:
            check_number("scheme.coupling", self.coupling, 1e-6, 1)
            self._set(coupling=float(self.coupling))
            if self.kind != "shared":
                raise InputError(
                    f"scheme.coupling is for a waveguide, not scheme.kind={self.kind}. Leave out "
                    "one of those keys"
                )
            if self.coupling == 1 and self.n_a > 1:
                raise InputError(
                    "scheme.coupling=1 leaves no power for the second active pinch. Lower it, or "
                    "set scheme.n_a=1"
                )

    def _read_patterns(self) -> None:
        size, table = self.table_size, self.pattern_table
        if self.activation is not None:
            self._read_activation()
        if size is not None:
            check_count("scheme.table_size", size, 1)
            check_power_of_two("scheme.table_size", size)
            if size > (most := math.comb(self.n_t, self.n_a)):
                raise InputError(
                    f"scheme.table_size={size} is more than the {most} patterns that "
                    f"scheme.n_t={self.n_t} and scheme.n_a={self.n_a} have. Lower scheme.table_size"
                )
            self._set(table_size=int(size))
        if not (isinstance(table, str) and table in ("lexicographic", "balanced")):
            self._set(pattern_table=read_table(table, self.n_t, self.n_a), table_size=None)
            if size not in (None, len(table)):
                raise InputError(
                    f"scheme.table_size={size}, but scheme.pattern_table has {len(table)} "
                    "patterns. Leave out scheme.table_size"
                )

    def _read_activation(self) -> None:
        self._set(activation=(rows := read_rows(self.activation)))
        if len(rows[0]) != self.n_t:
            raise InputError(
                f"scheme.activation needs scheme.n_t={len(rows[0])}, which is the length of its "
                "rows"
            )
        for name in ("n_a", "kind", "pattern_table", "table_size", "coupling"):
            if repr(vars(self)[name]) != repr(vars(SchemeOptions)[name]):
                raise InputError(f"scheme.activation sets the patterns, so leave out scheme.{name}")

    def _read_symbol_table(self) -> None:
        key, words = "scheme.symbol_table", 1 << self.word_bits
        symbols, wanted = read_numbers(key, self.symbol_table), words * self._symbols_per_word
        if self.modulation != "qam":
            raise InputError(f"{key} sets the symbols, so leave out scheme.modulation")
        if len(symbols) != wanted:
            raise InputError(
                f"{key} needs {self._symbols_per_word} for each of the {words} words, which is "
                f"{wanted} symbols; it has {len(symbols)}"
            )
        if self.kind == "shared" and not self.index_bits:  # one pattern has a plain constellation
            kinds.check_points(symbols, self.m)
            self._set(modulation=symbols, symbol_table=None)
        else:
            self._set(symbol_table=symbols)

    @property
    def _symbols_per_word(self) -> int:
        return self.n_a if self.kind == "gsm" else 1

    def _check_bits(self) -> None:
        if self.index_bits > limits.INDEX_BITS:
            raise InputError(
                f"scheme.n_t={self.n_t} with scheme.n_a={self.n_a} gives {self.index_bits} index "
                f"bits per waveguide, past the limit of {limits.INDEX_BITS}. Use fewer patterns "
                "with scheme.table_size"
            )
        limit = f"{limits.LISTED_BITS} bits per waveguide"
        most = limits.LISTED_BITS if self._listed_by else math.inf
        if self._listed_by == "scheme.kind=gsm" and self.n_wg == 1:  # the link checks the channel
            limit, most = (
                f"{limit}, or {limits.SUBBLOCK_BITS} on channel=ofdm",
                limits.SUBBLOCK_BITS,
            )
        if self.word_bits > most:
            raise InputError(
                f"{self._listed_by} is limited to {limit}, and scheme.n_t, scheme.n_a and scheme.m "
                f"give {self.word_bits}"
            )
        if self.num_bits == 0:
            raise InputError(
                "scheme.m=1 with a single pattern carries no bits. Raise scheme.m, or set "
                "scheme.n_a below scheme.n_t"
            )

    def _balance(self) -> None:
        """The table takes the name's place, so that a checkpoint holds the table itself."""
        key = "with scheme.pattern_table=balanced,"
        check_count(f"{key} scheme.n_t", self.n_t, 1, limits.BALANCED_POSITIONS)
        check_count(f"{key} scheme.table_size", self._table_length, 1, limits.BALANCED_PATTERNS)
        self._set(pattern_table=balanced(self.n_t, self.n_a, self._table_length), table_size=None)

    @property
    def _listed_by(self) -> str:
        """The keys, if any, under which every transmit vector has to be listed."""
        keys = {
            f"scheme.kind={self.kind}": self.kind != "shared",
            "a list in scheme.modulation": not isinstance(self.modulation, str),
            "scheme.activation": self.activation is not None,
            "scheme.symbol_table": self.symbol_table is not None,
        }
        return " with ".join(key for key, present in keys.items() if present)

    def __repr__(self) -> str:
        shown = (f"{name}={reprlib.repr(value)}" for name, value in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def arguments(self) -> dict[str, Any]:
        """Return the sizes and all else that is not at its default, as numbers, text and lists."""
        found = {}
        for entry in fields(SchemeOptions):
            value = vars(self)[entry.name]
            if entry.name in _SIZES or value != entry.default:
                found[entry.name] = _plain(value)
        return found

    @cached_property
    def _table_length(self) -> int:
        listed = self.activation or self.pattern_table
        if not isinstance(listed, str):
            return len(listed)
        return self.table_size or 1 << math.comb(self.n_t, self.n_a).bit_length() - 1

    @property
    def index_bits(self) -> int:
        """The bits that choose one waveguide's pattern."""
        return (self._table_length.bit_length() - 1) * (2 if self.kind == "qsm" else 1)

    @property
    def symbol_bits(self) -> int:
        """The bits that choose one waveguide's symbol, or for `gsm` all of its symbols."""
        return (self.m.bit_length() - 1) * self._symbols_per_word

    @property
    def word_bits(self) -> int:
        """The bits that one waveguide sends in a channel use."""
        return self.index_bits + self.symbol_bits

    @property
    def num_bits(self) -> int:
        """The bits that all waveguides send in a channel use."""
        return self.n_wg * self.word_bits

    @property
    def num_patterns(self) -> int:
        """The number of activation patterns on each waveguide."""
        return 1 << self.index_bits

    @property
    def num_positions(self) -> int:
        """The number of columns of the channel matrix."""
        return self.n_wg * self.n_t


def read_rows(given: Any) -> tuple[tuple[complex, ...], ...]:
    """Read and check a table of complex weights."""
    key, rows = "scheme.activation", as_python(given)
    if rows is not given:  # the rows of a list are checked one by one
        warn_of_gradient(key, given)
    rows = [read_numbers(key, row) for row in rows] if isinstance(rows, list | tuple) else []
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{key} must be a table of vectors of one length, [patterns, n_t]")
    check_power_of_two(f"the number of rows in {key}", len(rows))
    return tuple(rows)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return [value.real, value.imag] if isinstance(value, complex) else value
