"""Constellations with unit mean energy: Gray-coded QAM and PSK, and points that a user lists."""

import cmath
import re
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.support.errors import InputError, warn
from paim_torch.support.tensors import as_python


class Grid(NamedTuple):
    """A constellation as two axes, real then imaginary. Level `k` of an axis is `top - k * step`.

    A tuple of plain numbers, so that compiled kernels can take it.
    """

    sizes: tuple[int, int]
    tops: tuple[float, float]
    step: float


def qam_grid(m: int) -> Grid:
    """Return the grid of `m`-QAM. `m=1` is the single point 1, and `m=2` is BPSK."""
    if m == 1:
        return Grid((1, 1), (1.0, 0.0), 2.0)
    n_real = 1 << (m.bit_length() // 2)
    n_imag = m // n_real
    half_step = (3 / (n_real**2 + n_imag**2 - 2)) ** 0.5
    tops = ((n_real - 1) * half_step, (n_imag - 1) * half_step)
    return Grid((n_real, n_imag), tops, 2 * half_step)


def qam_lattice(m: int) -> np.ndarray:
    """Return unscaled points with whole coordinates, complex `[m]`, indexed by label.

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


def psk_points(m: int) -> np.ndarray:
    """Return the points `[m]` by label. The one at angle `2 pi k / m` has the Gray label of `k`.

    >>> psk_points(4).round() + 0
    array([ 1.+0.j,  0.+1.j,  0.-1.j, -1.+0.j])
    """
    k = np.arange(m)
    return np.exp(2j * np.pi * k / m)[np.argsort(k ^ (k >> 1))]


def read_numbers(key: str, values: Any) -> tuple[complex, ...]:
    """Read a list of numbers, of text such as `1-1j`, or of pairs `[real, imaginary]`."""
    warn_of_gradient(key, values)
    try:
        if isinstance(values, str | Mapping):
            raise TypeError
        numbers = tuple(map(_number, as_python(values)))
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must list numbers, each like 0.5, 1-1j or [real, imaginary]; "
            f"got {reprlib.repr(values)}"
        ) from None
    if not all(map(cmath.isfinite, numbers)):
        raise InputError(f"{key} holds NaN or infinite values")
    return numbers


def warn_of_gradient(key: str, values: Any) -> None:
    """Say that a tensor's gradient is about to be lost, if it has one."""
    items = values if isinstance(values, list | tuple) else [values]
    if torch.is_grad_enabled() and any(isinstance(v, Tensor) and v.requires_grad for v in items):
        warn(
            f"{key} keeps only the values of its tensor, so no gradient will reach that tensor. "
            "To train the symbols, use scheme.with_symbols(tensor). Otherwise pass tensor.detach()"
        )


def _number(value: Any) -> complex:
    if isinstance(value, str):  # MATLAB writes 1 - 1i
        return complex(re.sub("i$", "j", value.replace(" ", "").replace("\N{MINUS SIGN}", "-")))
    if isinstance(value, list | tuple):
        real, imaginary = map(float, value)
        return complex(real, imaginary)
    return complex(value)


def unit_energy(key: str, values: np.ndarray) -> np.ndarray:
    """Scale points `[m]` or vectors `[m, n]` so that their mean energy is 1."""
    if not values.any():
        raise InputError(f"{key} is all zero, so it sends nothing")
    values = values / np.abs(values).max()  # or the squares could overflow
    return values / np.sqrt(np.square(np.abs(values)).sum() / len(values))


def first_repeat(values: np.ndarray) -> tuple[int, int] | None:
    """Find two of `values`, which are of size about 1, that are equal but for rounding."""
    order = (values.real + np.sqrt(2) * values.imag).argsort(kind="stable")
    repeats = np.flatnonzero(np.abs(np.diff(values[order])) < 1e-12)
    if not len(repeats):
        return None
    first, second = sorted(order[repeats[0] : repeats[0] + 2].tolist())
    return first, second
