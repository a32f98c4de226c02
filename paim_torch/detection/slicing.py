"""Closed-form nearest symbols, batched in torch."""

import math

import torch
from torch import Tensor

from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import abs2


def safe_ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """Return the quotient, or 0 where a zero column makes every answer equally good."""
    return torch.where(denominator > 0, numerator / denominator, 0)


def nearest_symbol(tables: Tables, z: Tensor) -> tuple[Tensor, Tensor]:
    """Return the label and the value of the constellation point nearest each entry of `z`."""
    if tables.shape == "psk":
        m = len(tables.points)
        k = (z.angle().nan_to_num() * (m / (2 * math.pi))).round().long() % m
        return k ^ k >> 1, torch.from_numpy(tables.points).to(z)[k ^ k >> 1]
    sizes, tops, step = tables.grid
    labels, values = [], []
    for part, size, top in zip((z.real, z.imag), sizes, tops, strict=True):
        level = ((top - part) / step).round().nan_to_num().clamp(0, size - 1)
        values.append(top - step * level)
        labels.append(level.long() ^ (level.long() >> 1))
    return labels[0] * sizes[1] + labels[1], torch.complex(*values)


def nearest_word(tables: Tables, target: Tensor, columns: Tensor) -> Tensor:
    """Return the word `[...]` nearest `target` `[..., n]`, from each row's column `[..., n, P]`."""
    target = target[..., None]
    estimate = safe_ratio((columns.conj() * target).sum(-2), abs2(columns).sum(-2))
    label, symbol = nearest_symbol(tables, estimate)
    pattern = abs2(target - columns * symbol[..., None, :]).sum(-2).argmin(-1, keepdim=True)
    return (pattern * len(tables.points) + label.gather(-1, pattern))[..., 0]
