"""Run the compiled searches on CPU tensors. Importing this imports numba."""

import numpy as np
import torch
from torch import Tensor

from paim_torch.detection.search.box import SWEEPS
from paim_torch.detection.search.limit import over_trials
from paim_torch.detection.work import Work
from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import as_array

_NO_BOX_BOUNDS = -1  # in place of the number of sweeps that tighten them


def sliced_search(tables: Tables, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
    """Return the ML words `[..., B, n_wg]`, and the work of the search at one SNR.

    The search tries every choice but the last waveguide's symbol, and finds that symbol by rounding
    to the constellation. `y` is `[B, n_r]`, or `[S, B, n_r]` for `S` SNRs on each channel.
    """
    received, channels = as_array(y if y.ndim == 3 else y[None]), as_array(h)
    words = np.empty((*received.shape[:2], tables.n_wg), np.int32)

    def search(rows: slice, stop: np.ndarray) -> None:
        words[:, rows] = _decide_in_two_passes(tables, received[:, rows], channels[rows], stop)

    over_trials(search, tables.num_bits, len(h))
    return torch.from_numpy(words if y.ndim == 3 else words[0]), _slicing_work(tables, *h.shape[:2])


def _decide_in_two_passes(
    tables: Tables, y: np.ndarray, h: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Decide all trials with a fast metric, and then the near ties with the exact distance.

    `y` is `[S, B, n_r]`, and the words are `[S, B, n_wg]`.
    """
    from paim_torch.detection.kernels.slicer import slice_trials

    def one_pass(
        y: np.ndarray, h: np.ndarray, points: np.ndarray, *, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        words = np.empty((*y.shape[:2], tables.n_wg), np.int32)
        near_ties = slice_trials(y, h, tables.rows, points, tables.grid, exact, words, stop)
        return words, near_ties

    # The kernel computes in the precision of the points, which it takes as `[m, 2]` reals.
    points = tables.points[:, None].view(np.float64)
    is_psk = tables.shape == "psk"  # the fast metric needs a QAM grid
    # Adding or scaling columns of h would round them, so single precision needs one plain column.
    is_one_column = tables.n_wg == tables.slots == 1 and not tables.rows.weights.size
    fast_points = points.astype(h.real.dtype) if is_one_column and not is_psk else points

    words, near_ties = one_pass(np.ascontiguousarray(y), h, fast_points, exact=is_psk)
    if len(near_ties):
        snr, trial = near_ties.T
        exact_words, _ = one_pass(y[snr, trial][None], h[trial], points, exact=True)
        words[snr, trial] = exact_words[0]
    return words


def _slicing_work(tables: Tables, batch: int, n_r: int) -> Work:
    """Count the nodes and flops. A prefix is a choice of words for all waveguides but the last."""
    n_wg, patterns = tables.n_wg, tables.num_rows
    prefixes = 1 << (n_wg - 1) * tables.word_bits
    summing_columns = 2 * n_r * n_wg * patterns * (tables.slots - 1)
    column_energies = patterns * (4 * n_r + 2)
    subtracting_prefix = n_r * (8 * n_wg - 4)
    slicing_patterns = patterns * (8 * n_r + 18)
    flops = summing_columns + column_energies + prefixes * (subtracting_prefix + slicing_patterns)
    return Work(batch * prefixes * patterns, batch * flops)


def sphere_search(tables: Tables, y: Tensor, h: Tensor, box_bounds: bool) -> tuple[Tensor, Work]:
    """Return the ML words `[B, n_wg]` by the sphere search. One waveguide needs only slicing."""
    if tables.n_wg == 1:
        return sliced_search(tables, y, h)
    from paim_torch.detection.kernels.sphere import search_trials

    received, channels = as_array(y), as_array(h)
    patterns, grid = tables.gridded.rows, tables.gridded.grid
    sweeps = SWEEPS if box_bounds else _NO_BOX_BOUNDS
    # A trial whose every metric overflows keeps these zeros.
    words = np.zeros((len(h), tables.n_wg), np.int64)

    def search(rows: slice, stop: np.ndarray) -> Work:
        nodes, flops = search_trials(
            received[rows], channels[rows], patterns, grid, sweeps, words[rows], None, stop
        )
        return Work(nodes, flops)

    work = sum(over_trials(search, tables.num_bits, len(h)), Work())
    return torch.from_numpy(words), work
