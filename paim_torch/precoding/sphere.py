"""The unit sphere of complex vectors, and its map to weights that hold the transmit power."""

from typing import Literal, NamedTuple, get_args

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import check_choice

Structure = Literal["per_waveguide", "per_position"]


def inner(a: Tensor, b: Tensor) -> Tensor:
    """Return the real inner product along the last axis."""
    return (a.conj() * b).real.sum(-1)


def project(point: Tensor, vector: Tensor) -> Tensor:
    """Return the part of `vector` that is tangent to the sphere at `point`."""
    return vector - inner(point, vector)[..., None] * point


def retract(point: Tensor, tangent: Tensor) -> Tensor:
    """Step along `tangent` and fall back onto the sphere."""
    moved = point + tangent
    return moved * inner(moved, moved).rsqrt()[..., None]


class Chart(NamedTuple):
    """Weights are `point @ basis + fixed`. Every unit `point` gives the same mean power."""

    basis: Tensor  # float64 [dimension, n_wg * n_t]
    fixed: Tensor  # [n_wg * n_t]: 1 at positions that no pattern uses
    origin: Tensor  # [dimension]: the point whose weights are all 1

    def weights(self, point: Tensor) -> Tensor:
        return point @ self.basis.to(point) + self.fixed.to(point)


def chart_for(scheme: Scheme, structure: str) -> Chart:
    check_choice("precoder.weights", structure, get_args(Structure))
    if structure == "per_waveguide":
        groups = torch.eye(scheme.n_wg, dtype=torch.float64).repeat_interleave(scheme.n_t, 1)
        share = groups.new_ones(scheme.n_wg)
    else:
        # Patterns use positions unequally, so power is the sum of |w|**2 weighted by use.
        use = scheme.tables.position_energy
        groups = torch.eye(scheme.num_positions, dtype=torch.float64)[use > 0]
        share = use[use > 0]
    origin = (share / share.sum()).sqrt()
    return Chart(groups / origin[:, None], 1 - groups.sum(0), origin)
