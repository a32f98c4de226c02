"""Max-log LLRs from the compiled searches, on CPU tensors. Importing this imports numba."""

import math

import numpy as np
import torch
from torch import Tensor

from paim_torch.detection.search.limit import over_trials
from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import as_array

# The slices of an enumeration from which the tree is quicker: a rough fit to CPU timings.
_TREE_SLICES, _CLIPPED_TREE_SLICES = 16384, 4096


def max_log_llr(tables: Tables, y: Tensor, h: Tensor, noise: Tensor, clip: float) -> Tensor:
    """Return clipped LLRs `[B, num_bits]` in the precision of `y` and `h`. `noise` is float64."""
    targets, channels, variances = as_array(y), as_array(h), as_array(noise)
    in_tree = tree_wins(tables, y.shape[1], clip)

    llr = np.empty((len(y), tables.num_bits), targets.real.dtype)
    largest = min(clip, float(np.finfo(llr.dtype).max))

    def search(rows: slice, stop: np.ndarray) -> None:
        if in_tree:
            sides = _searched(tables, targets[rows], channels[rows], clip * variances[rows], stop)
        else:
            sides = _enumerated(tables, targets[rows], channels[rows], stop)
        if stop[0]:
            return
        with np.errstate(over="ignore"):
            ratios = (sides[..., 0] - sides[..., 1]) / variances[rows, None]
        np.clip(ratios, -largest, largest, llr[rows])

    over_trials(search, tables.num_bits, len(y))
    return torch.from_numpy(llr)


def _has_grid(tables: Tables) -> bool:
    return tables.shape == "qam" and tables.point_bits > 0


def tree_wins(tables: Tables, n_r: int, clip: float) -> bool:
    """Whether the tree is expected to beat enumeration."""
    if not _has_grid(tables):
        return False  # the tree would have nothing to search
    m, n, n_p, clipped = len(tables.points), tables.n_wg, tables.num_rows, clip < math.inf
    if n <= 2 and not (clipped and n_p > 1):
        return False  # such a shallow tree can skip only whole patterns, and needs a clip for that
    slices = m * n_p if n == 1 else 2 * (m * n_p) ** (n - 1) * n_p
    # Waveguides beyond the antennas have no metric of their own, so the tree enumerates them too.
    return bool(
        slices >= m ** max(0, n - n_r) * (_CLIPPED_TREE_SLICES if clipped else _TREE_SLICES)
    )


def _enumerated(tables: Tables, y: np.ndarray, h: np.ndarray, stop: np.ndarray) -> np.ndarray:
    from paim_torch.detection.kernels.soft_slicer import enumerate_sides

    sides = np.empty((len(y), tables.n_wg, tables.word_bits, 2))
    slices = _has_grid(tables) and tables.n_wg > 1
    enumerate_sides(y, h, tables.rows, tables.points, tables.grid, slices, sides, stop)
    return sides.reshape(len(y), tables.num_bits, 2)


def _searched(
    tables: Tables, y: np.ndarray, h: np.ndarray, window: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    from paim_torch.detection.kernels.soft_tree import FREE, Soft
    from paim_torch.detection.kernels.sphere import search_trials

    bits, n = tables.num_bits, tables.n_wg
    sides = np.full((len(y), bits, 3), np.inf)
    soft = Soft(sides, window, np.full(bits, FREE), np.empty(2 * n, np.int64))
    search_trials(y, h, tables.rows, tables.grid, -1, np.empty((0, n), np.int64), soft, stop)
    return sides
