"""Run the compiled searches on CPU tensors. Importing this imports numba."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.detection.base import Work
from paim_torch.detection.box import SWEEPS
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.compiled import over_rows
from paim_torch.support.tensors import as_array


def sliced_search(scheme: Scheme, y: Tensor, h: Tensor) -> tuple[Tensor, Work]:
    """ML words `[B, n_wg]` by enumeration with the last symbol sliced."""
    from paim_torch.detection.kernels.slicer import slice_trials

    return _run(slice_trials, scheme, y, h, scheme._points, scheme._grid)


def sphere_search(scheme: Scheme, y: Tensor, h: Tensor, box_bounds: bool) -> tuple[Tensor, Work]:
    """ML words `[B, n_wg]` by the sphere search. One waveguide needs only its slicing."""
    if scheme.n_wg == 1:
        return sliced_search(scheme, y, h)
    from paim_torch.detection.kernels.sphere import search_trials

    return _run(search_trials, scheme, y, h, scheme._grid, SWEEPS if box_bounds else -1)


def _run(
    search: Callable[..., tuple[int, int]], scheme: Scheme, y: Tensor, h: Tensor, *settings: Any
) -> tuple[Tensor, Work]:
    targets, channels = as_array(y), as_array(h)
    words = np.zeros((len(y), scheme.n_wg), np.int64)

    def part(rows: slice) -> Work:
        return Work(
            *search(targets[rows], channels[rows], scheme._patterns, *settings, words[rows])
        )

    # The harder a trial, the fewer of them repay waking a thread.
    works = over_rows(part, len(y), max(1, 2**14 >> scheme.num_bits // 2))
    return torch.from_numpy(words), sum(works, Work())
