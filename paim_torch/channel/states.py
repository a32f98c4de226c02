"""The forms in which a channel states its distribution."""

from typing import NamedTuple

import torch
from torch import Tensor


class States(NamedTuple):
    """Large-scale states in double precision. A fixed state is one row of weight 1."""

    mean: Tensor  # [B, n_r, n_wg * n_t]
    variance: Tensor  # [B, n_r, n_wg * n_t]
    weight: Tensor  # [B], true density over the density drawn from


class Prior(NamedTuple):
    """What a receiver can know of a channel before any pilot. Tensors are `[n_r, n_wg * n_t]`.

    Before shadowing, each entry is Gaussian with `mean` and `variance` with probability `chance`,
    and otherwise Gaussian about zero with `other_variance`.
    """

    mean: Tensor
    variance: Tensor
    chance: Tensor
    other_variance: Tensor
    #: The covariances of log amplitude, over the antennas and over the positions, which add.
    shadowing: tuple[Tensor, Tensor] | None = None
    #: Unitary `U` and `V`, if the entries meant are those of `U^H H V`.
    bases: tuple[Tensor, Tensor] | None = None

    @classmethod
    def gaussian(cls, mean: Tensor, variance: Tensor) -> "Prior":
        """Return the prior of entries that are plainly Gaussian."""
        return cls(mean, variance, torch.ones_like(variance), variance)
