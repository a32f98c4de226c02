"""Gray-coded rectangular QAM with unit mean energy."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """A constellation as two axes, real then imaginary. Level `k` of an axis is `top - k * step`.

    A tuple of plain numbers, so that compiled kernels can take it.
    """

    sizes: tuple[int, int]
    tops: tuple[float, float]
    step: float


def qam_grid(m: int) -> Grid:
    """The grid of `m`-QAM. `m=1` is the single point 1, and `m=2` is BPSK."""
    if m == 1:
        return Grid((1, 1), (1.0, 0.0), 2.0)
    n_real = 1 << (m.bit_length() // 2)
    n_imag = m // n_real
    half_step = (3 / (n_real**2 + n_imag**2 - 2)) ** 0.5
    tops = ((n_real - 1) * half_step, (n_imag - 1) * half_step)
    return Grid((n_real, n_imag), tops, 2 * half_step)


def qam_lattice(m: int) -> np.ndarray:
    """Unscaled points with whole coordinates, complex `[m]`, indexed by label.

    >>> qam_lattice(4)
    array([ 1.+1.j,  1.-1.j, -1.+1.j, -1.-1.j])
    """
    if m == 1:
        return np.ones(1, complex)
    axes = []
    for size in qam_grid(m).sizes:
        level = np.arange(size)
        axes.append((size - 1 - 2 * level)[np.argsort(level ^ (level >> 1))])
    return (axes[0][:, None] + 1j * axes[1]).ravel()
