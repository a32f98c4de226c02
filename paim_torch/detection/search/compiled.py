"""Run the compiled searches on CPU tensors. Importing this imports numba."""

import numpy as np
import torch
from torch import Tensor

from paim_torch.detection.search.box import SWEEPS
from paim_torch.detection.search.limit import over_trials
from paim_torch.detection.work import Work
from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import as_array


def sliced_search(tables: Tables, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
    """Return the ML words `[..., B, n_wg]`, by enumeration with the last symbol sliced.

    `y` is `[B, n_r]`, or `[S, B, n_r]` for `S` SNRs on each channel. The work is that of one SNR.
    """
    from paim_torch.detection.kernels.slicer import slice_trials

    targets, channels = as_array(y if y.ndim == 3 else y[None]), as_array(h)
    points = tables.points[:, None].view(np.float64)
    # A sum or a multiple would be rounded, so only a bare column is scored in single precision.
    ring, bare = tables.shape == "ring", tables.n_wg * tables.slots + tables.rows.weights.size == 1
    quick = points.astype(channels.real.dtype) if bare and not ring else points
    words = np.empty((*targets.shape[:2], tables.n_wg), np.int32)

    def one_pass(
        y: np.ndarray, h: np.ndarray, points: np.ndarray, direct: bool, stop: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        found = np.empty((*y.shape[:2], tables.n_wg), np.int32)
        return found, *slice_trials(y, h, tables.rows, points, tables.grid, direct, found, stop).T

    def search(rows: slice, stop: np.ndarray) -> None:
        received, some = np.ascontiguousarray(targets[:, rows]), channels[rows]
        found, snr, row = one_pass(received, some, quick, ring, stop)
        if len(row):  # rounding could have changed these decisions
            again = one_pass(received[snr, row][None], some[row], points, True, stop)
            found[snr, row] = again[0][0]
        words[:, rows] = found

    over_trials(search, tables.num_bits, len(h))
    return torch.from_numpy(words if y.ndim == 3 else words[0]), _slicing_work(tables, *h.shape[:2])


def _slicing_work(tables: Tables, batch: int, n_r: int) -> Work:
    n_wg, n_p = tables.n_wg, tables.num_rows
    prefixes = 1 << (n_wg - 1) * tables.word_bits
    setup = 2 * n_r * n_wg * n_p * (tables.slots - 1) + n_p * (4 * n_r + 2)
    flops = setup + prefixes * (n_r * (8 * n_wg - 4) + n_p * (8 * n_r + 18))
    return Work(batch * prefixes * n_p, batch * flops)


def sphere_search(tables: Tables, y: Tensor, h: Tensor, box_bounds: bool) -> tuple[Tensor, Work]:
    """Return the ML words `[B, n_wg]` by the sphere search. One waveguide needs only slicing."""
    if tables.n_wg == 1:
        return sliced_search(tables, y, h)
    from paim_torch.detection.kernels.sphere import search_trials

    targets, channels = as_array(y), as_array(h)
    tables = tables.gridded
    shared = tables.rows, tables.grid, SWEEPS if box_bounds else -1
    words = np.empty((len(h), tables.n_wg), np.int64)

    def search(rows: slice, stop: np.ndarray) -> Work:
        words[rows] = 0  # for a trial whose every metric overflows
        return Work(*search_trials(targets[rows], channels[rows], *shared, words[rows], None, stop))

    work = sum(over_trials(search, tables.num_bits, len(h)), Work())
    return torch.from_numpy(words), work
