"""Share the power among fixed beams, so that all users get the same SINR."""

from typing import Literal, get_args

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.support.errors import check_choice
from paim_torch.support.tensors import abs2, widen

PowerControl = Literal["equal", "max_min"]

# Each round takes the eighth power of a matrix, so 20 rounds stand for 1e18 power iterations.
_ROUNDS, _EXPONENT = 20, 8
_TOLERANCE = 1e-9


class PowerControlled(Access):
    """A scheme that chooses its beams' directions first, and then their powers.

    Args:
        power_control: `equal` gives every user the same power, or under `noma` its share. `max_min`
            chooses the powers of each draw so that all users have the same rate.
    """

    power_control: PowerControl = "equal"

    def __init__(self, power_control: PowerControl = "equal") -> None:
        check_choice("access.power_control", power_control, get_args(PowerControl))
        self.power_control = power_control
        if power_control != "equal":
            self.diagonal_loading = None


def with_powers(access: PowerControlled, g: Tensor, directions: Tensor, noise_var: float) -> Tensor:
    """Turn unit-norm `directions` `[B, n_wg, K]` into beams, under the scheme's power control."""
    n_users = g.shape[1]
    if access.power_control == "equal":
        return directions if access.takes_turns else directions / n_users**0.5
    coupling = abs2(widen(g) @ widen(directions)) / noise_var
    leakage = coupling * (0 if access.takes_turns else access.interferers(g))
    powers = balanced_powers(coupling.diagonal(dim1=1, dim2=2), leakage)
    return directions * amplitudes(powers * n_users if access.takes_turns else powers)[:, None]


def amplitudes(powers: Tensor) -> Tensor:
    """Return the square roots, with a finite gradient where a power is zero."""
    return powers.where(powers > 0, 1).sqrt() * (powers > 0)


def balanced_powers(own: Tensor, leakage: Tensor) -> Tensor:
    """Return the powers `p` `[B, K]` that add up to 1 and maximise the smallest SINR.

    User `k` has the SINR `own[k] p[k] / (sum_j leakage[k, j] p[j] + 1)`. These are equal when `p`
    is the Perron vector of `(leakage + 1) / own`. A user with no gain at all gets no power.

    >>> balanced_powers(torch.tensor([[1.0, 3.0]]), torch.zeros(1, 2, 2))
    tensor([[0.7500, 0.2500]])
    """
    served = own > 0
    matrix = (leakage + 1) * (served / own.where(served, 1))[:, :, None]
    # Powers of a positive matrix need no subtraction, so even a tiny share is accurate.
    raised = matrix
    for _ in range(_ROUNDS):
        raised = torch.linalg.matrix_power(to_unit_sum(raised, (1, 2)), _EXPONENT)
        powers = to_unit_sum(raised.sum(2), 1)
        again = to_unit_sum((matrix * powers[:, None]).sum(2), 1)
        if ((again - powers).abs() <= _TOLERANCE * powers).all():
            break
    return powers


def to_unit_sum(values: Tensor, dim: int | tuple[int, ...]) -> Tensor:
    """Scale values that are not negative so that they add up to 1. All zeros stay zeros."""
    total = values.sum(dim, keepdim=True)
    return values / total.where(total > 0, 1)
