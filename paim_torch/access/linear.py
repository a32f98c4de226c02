"""The linear beamformers, and time division."""

import math

import torch
from torch import Tensor

from paim_torch.access.power_control import PowerControlled, with_powers
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, widen

#: Relative to a gain of 1, this keeps a singular system solvable in double precision.
LEAST_LOADING = 1e-13
# Zero forcing gives each user a gain of 1 before the beams are scaled, unless it is impossible.
_MOST_ZF_ERROR = 1e-3


def unit_rows(g: Tensor) -> Tensor:
    """Scale each row to unit norm. A row of zeros, as of a user who is blocked, stays so."""
    energy = abs2(g).sum(2, keepdim=True)
    return g * energy.where(energy > 0, 1).rsqrt()


def loaded_gram(g: Tensor, loading: float) -> Tensor:
    """Return `g g^H + loading I`, with a higher loading where that is needed to invert it."""
    least = LEAST_LOADING * abs2(g).sum(2, keepdim=True).amax(1, keepdim=True)
    identity = torch.eye(g.shape[1], dtype=g.real.dtype, device=g.device)
    return g @ g.mH + least.clamp(min=loading) * identity


def regularised_inverse(g: Tensor, loading: float) -> Tensor:
    """Return `(g g^H + loading I)^-1 g`, whose row `k` is the conjugate of user `k`'s beam."""
    solved: Tensor = torch.linalg.solve(loaded_gram(g, loading), g)
    return solved


class MRT(PowerControlled):
    """Maximum-ratio transmission: each beam is matched to its user, and ignores the others."""

    thread_safe = tested = True
    diagonal_loading = math.inf

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        return with_powers(self, g, unit_rows(g).mH, noise_var)


class TDMA(PowerControlled):
    """Time division: each user in turn gets a matched beam, and by default all of the power."""

    thread_safe = tested = takes_turns = True
    diagonal_loading = math.inf

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        return with_powers(self, g, unit_rows(g).mH, noise_var)


class ZF(PowerControlled):
    """Zero forcing: each beam is orthogonal to all other users.

    Where no such beam reaches a user, as when two stand in one spot, that user gets nothing. This
    is the limit as they come together.
    """

    thread_safe = tested = separates_users = True
    diagonal_loading = 0.0

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        super().check_link(scheme, n_r, n_users)
        if n_users > scheme.n_wg:
            raise InputError(
                f"access=zf cannot separate channel.n_users={n_users} with "
                f"scheme.n_wg={scheme.n_wg} waveguides. Set scheme.n_wg to at least {n_users}, or "
                "use access=mmse"
            )

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        directions = unit_rows(widen(g))  # the beams do not depend on a user's gain
        rows = regularised_inverse(directions, LEAST_LOADING)
        reached = ((directions * rows.conj()).sum(2, keepdim=True) - 1).abs() < _MOST_ZF_ERROR
        return with_powers(self, g, unit_rows(rows * reached).mH, noise_var)


class MMSE(PowerControlled):
    """Regularised zero forcing, which tends to `MRT` at a low power and to `ZF` at a high one."""

    thread_safe = tested = True
    diagonal_loading = 1.0

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        g = widen(g)
        rows = regularised_inverse(g, g.shape[1] * noise_var)
        return with_powers(self, g, unit_rows(rows).mH, noise_var)
