"""Write each kind of scheme in the one form that `Tables` has: rows of weights times symbols."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.constellation import (
    first_repeat,
    psk_points,
    qam_grid,
    qam_lattice,
    unit_energy,
)
from paim_torch.modulation.patterns import check_power_of_two
from paim_torch.modulation.tables import (
    FINE_LATTICE,
    Rows,
    Shape,
    Tables,
    TablesWithGradient,
    UnlistedTables,
)
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, as_array

_KEY = "scheme.modulation"


class Symbols(NamedTuple):
    points: np.ndarray  # complex [m], by label
    shape: Shape | None  # None if they cannot be sliced in closed form


def check_points(points: Sequence[complex], m: int) -> None:
    check_power_of_two(f"the number of points in {_KEY}", len(points))
    if len(points) != m:
        raise InputError(
            f"{_KEY} has {len(points)} points, but scheme.m={m}. Set scheme.m={len(points)}"
        )
    if repeat := first_repeat(unit_energy(_KEY, np.array(points))):
        raise InputError(f"{_KEY} repeats the point {points[repeat[0]]:g}")


def symbols(modulation: str | Sequence[complex], m: int) -> Symbols:
    if not isinstance(modulation, str):
        return Symbols(unit_energy(_KEY, np.array(modulation)), None)
    if modulation == "psk" and m > 2:  # BPSK is on the grid too
        return Symbols(psk_points(m), "psk")
    return Symbols(qam_lattice(m) * (qam_grid(m).step / 2), "qam")


def pattern_rows(patterns: np.ndarray, coupling: float | None) -> Rows:
    if coupling is None:
        return Rows(patterns, np.empty((0, patterns.shape[1]), complex))
    n_a = patterns.shape[1]
    amplitudes = np.sqrt(n_a * coupling * (1 - coupling) ** np.arange(n_a))
    return Rows(patterns, np.tile(amplitudes.astype(complex), (len(patterns), 1)))


def weight_rows(weights: np.ndarray) -> Rows:
    """Compress dense rows `[patterns, n_t]`, padding those with fewer active positions."""
    slots = np.count_nonzero(weights, axis=1).max()
    positions = np.ascontiguousarray((weights == 0).argsort(1, kind="stable")[:, :slots])
    return Rows(positions, np.take_along_axis(weights, positions, 1))


def tables(kind: str, rows: Rows, symbols: Symbols, n_t: int, n_wg: int, sizes: str) -> Tables:
    points, shape = symbols
    on_lattice = shape == "qam" and not rows.weights.size
    lattice = qam_grid(len(points)).step / 2 if on_lattice else FINE_LATTICE
    if kind == "shared" and shape is not None:
        return Tables(n_t, n_wg, rows, points, shape, lattice, sizes, rows, points)
    if kind == "gsm":
        patterns, n_a = rows.positions.shape
        if patterns * len(points) ** n_a > 1 << limits.LISTED_BITS:
            return UnlistedTables(n_t, rows, points, lattice, sizes)
        each = np.array(list(itertools.product(points, repeat=n_a)))
    elif kind == "qsm":
        each = np.stack([points.real, 1j * points.imag], 1)
    else:
        each = points[:, None]
    one = np.ones(1, complex)
    return Tables(n_t, n_wg, rows.times(each), one, "qam", lattice, sizes, rows, points)


def word_tables(kind: str, rows: Rows, symbols: Tensor, n_t: int, n_wg: int, sizes: str) -> Tables:
    """Return the tables in which each word has its own `symbols`, complex128 `[words, count]`.

    The symbols are scaled so that the words have the mean energy of their patterns `rows`.
    """
    if not symbols.any():
        raise InputError("scheme.symbol_table is all zero, so it sends nothing")
    repeats = len(symbols) // len(rows.positions)
    patterns = torch.from_numpy(rows.all_weights.repeat(repeats, 0)).to(symbols)
    symbols = symbols / symbols.detach().abs().max()  # or the squares could overflow
    energy = abs2(patterns).sum(1)
    symbols = symbols * (energy.sum() / (energy @ abs2(symbols).mean(1))).sqrt()
    each = torch.cat([symbols.real, 1j * symbols.imag], 1) if kind == "qsm" else symbols
    weights, listed = patterns * each, symbols.flatten()
    words = Rows(rows.positions.repeat(repeats, 0), as_array(weights.cpu()))
    shared = n_t, n_wg, words, np.ones(1, complex)
    if weights.requires_grad:
        return TablesWithGradient(
            *shared, "qam", FINE_LATTICE, sizes, rows, as_array(listed.cpu()), weights, listed
        )
    return Tables(*shared, "qam", FINE_LATTICE, sizes, rows, as_array(listed.cpu()))
