"""Run the compiled searches on CPU tensors. Importing this imports numba."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from paim_torch.detection.search.box import SWEEPS
from paim_torch.detection.work import Work
from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import as_array
from paim_torch.support.threads import over_rows

T = TypeVar("T")


def sliced_search(tables: Tables, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
    """ML words `[..., B, n_wg]` by enumeration with the last symbol sliced.

    `y` is `[B, n_r]`, or `[S, B, n_r]` for several looks at each channel; the work is that of one.
    """
    from paim_torch.detection.kernels.slicer import slice_trials

    targets, channels = as_array(y if y.ndim == 3 else y[None]), as_array(h)
    points = tables.points[:, None].view(np.float64)
    # A sum or a multiple would be rounded, so only a bare column is scored in single precision.
    ring, bare = tables.shape == "ring", tables.n_wg * tables.slots + tables.rows.weights.size == 1
    quick = points.astype(channels.real.dtype) if bare and not ring else points

    def search(
        y: np.ndarray, h: np.ndarray, points: np.ndarray, direct: bool
    ) -> tuple[np.ndarray, ...]:
        words = np.empty((*y.shape[:2], tables.n_wg), np.int32)
        return words, *slice_trials(y, h, tables.rows, points, tables.grid, direct, words).T

    def part(rows: slice) -> None:
        looks, some = np.ascontiguousarray(targets[:, rows]), channels[rows]
        found, look, row = search(looks, some, quick, ring)
        if len(row):
            found[look, row] = search(looks[look, row][None], some[row], points, True)[0][0]
        words[:, rows] = found

    words = np.empty((*targets.shape[:2], tables.n_wg), np.int32)
    over_trials(part, tables, len(h))
    return torch.from_numpy(words if y.ndim == 3 else words[0]), _slicing_work(tables, *h.shape[:2])


def _slicing_work(tables: Tables, batch: int, n_r: int) -> Work:
    n_wg, n_p = tables.n_wg, tables.num_rows
    prefixes = 1 << (n_wg - 1) * tables.word_bits
    setup = 2 * n_r * n_wg * n_p * (tables.slots - 1) + n_p * (4 * n_r + 2)
    flops = setup + prefixes * (n_r * (8 * n_wg - 4) + n_p * (8 * n_r + 18))
    return Work(batch * prefixes * n_p, batch * flops)


def sphere_search(tables: Tables, y: Tensor, h: Tensor, box_bounds: bool) -> tuple[Tensor, Work]:
    """ML words `[B, n_wg]` by the sphere search. One waveguide needs only its slicing."""
    if tables.n_wg == 1:
        return sliced_search(tables, y, h)
    from paim_torch.detection.kernels.sphere import search_trials

    targets, channels = as_array(y), as_array(h)
    tables = tables.gridded
    shared = tables.rows, tables.grid, SWEEPS if box_bounds else -1

    words = np.empty((len(h), tables.n_wg), np.int64)

    def part(rows: slice) -> Work:
        words[rows] = 0  # for a trial whose every metric overflows
        return Work(*search_trials(targets[rows], channels[rows], *shared, words[rows], None))

    return torch.from_numpy(words), sum(over_trials(part, tables, len(h)), Work())


def over_trials(part: Callable[[slice], T], tables: Tables, rows: int) -> list[T]:
    """`over_rows`. The harder a trial, the fewer of them repay waking a thread."""
    return over_rows(part, rows, max(1, 2**14 >> tables.num_bits // 2))
