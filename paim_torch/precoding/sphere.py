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

    def points(self, weights: Tensor) -> Tensor:
        """Return the unit points whose weights are in proportion to these, on any scale.

        The last axis has a weight for each coordinate or position. All zeros give the origin.
        """
        origin = self.origin.to(weights)
        if weights.shape[-1] != len(origin):
            weights = weights[..., self.fixed.to(weights.device) == 0]
        point = weights * origin
        silent = inner(point, point) < torch.finfo(point.dtype).tiny ** 0.5
        point = torch.where(silent[..., None], origin, point)
        return point * inner(point, point).rsqrt()[..., None]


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


def structure_caveats(scheme: Scheme, structure: str) -> list[str]:
    """Say so if weights of this structure can do nothing for the scheme."""
    if scheme.n_wg > 1 or structure == "per_position":
        return []
    return [
        "precoder.weights=per_waveguide gains nothing on one waveguide. Try "
        "precoder.weights=per_position"
    ]
