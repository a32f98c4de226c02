"""Beams that an iteration finds: for the highest sum rate, or for the highest minimum rate.

Both work through a virtual uplink in which user `k` sends with the power `q[k]`. The MMSE receiver
of that uplink gives the directions of the downlink's beams. Inside this file, gains are in units of
the noise, and the total power is 1.
"""

import copy
from collections.abc import Iterator

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.access.linear import LEAST_LOADING, unit_rows
from paim_torch.access.power_control import amplitudes, balanced_powers, to_unit_sum
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.tensors import abs2, as_array, chunks, widen

_SINR_TOLERANCE = 1e-7


class Iterative(Access):
    """A scheme whose beams take up to `iterations` steps to find."""

    iterations: int
    #: This many steps are enough to rank the layouts of the pinches.
    ranking_iterations: int

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        parts = chunks(len(g), 128 * g.shape[1] * g.shape[2], like=g)
        return torch.cat([self._beams(widen(g[rows]), noise_var) for rows in parts])

    def _beams(self, g: Tensor, noise_var: float) -> Tensor:
        strongest = abs2(g).sum(2, keepdim=True).amax(1, keepdim=True)
        g = g * (LEAST_LOADING * strongest).clamp(min=noise_var).rsqrt()
        if g.shape[2] <= g.shape[1]:
            return self._iterate(g)
        # The best beams lie in the span of the users' channels, which has only K dimensions.
        basis = torch.linalg.qr(g.detach().mH).Q
        return basis @ self._iterate(g @ basis)

    def _iterate(self, g: Tensor) -> Tensor:
        raise NotImplementedError


def for_ranking(access: Access) -> Access:
    """Return a quicker copy of an iterative scheme, and any other scheme as it is."""
    if not isinstance(access, Iterative):
        return access
    quick = copy.copy(access)
    quick.iterations = min(access.iterations, access.ranking_iterations)
    return quick


def steps_of(access: Access) -> int:
    """Return about how many times longer the scheme takes than a linear one."""
    return 1 + access.iterations // 4 if isinstance(access, Iterative) else 1


def _uplink_receivers(g: Tensor, q: Tensor) -> Tensor:
    """Return `(I + g^H diag(q) g)^-1 g^H`, which has a column for each user."""
    identity = torch.eye(g.shape[2], dtype=g.real.dtype, device=g.device)
    return torch.linalg.solve((g.mH * q[:, None]) @ g + identity, g.mH)


def _unit_columns(beams: Tensor) -> Tensor:
    return unit_rows(beams.mT).mT


def _own_and_leakage(coupling: Tensor) -> tuple[Tensor, Tensor]:
    """Split powers `[B, users, beams]` into their diagonal and the rest."""
    others = 1 - torch.eye(coupling.shape[1], dtype=coupling.dtype, device=coupling.device)
    return coupling.diagonal(dim1=1, dim2=2), coupling * others


class WMMSE(Iterative):
    """The weighted MMSE iteration, which climbs from `MMSE` to a local maximum of the sum rate.

    It follows Shi, Razaviyayn, Luo and He (2011). The power limit is met by scaling, as in
    Christensen, Agarwal, de Carvalho and Cioffi (2008), which needs fewer steps than bisection.

    Args:
        iterations: The steps of the iteration.
    """

    thread_safe = tested = True
    ranking_iterations = 2

    def __init__(self, iterations: int = 100) -> None:
        check_count("access.iterations", iterations, 1, limits.BEAM_ITERATIONS)
        self.iterations = iterations

    def _iterate(self, g: Tensor) -> Tensor:
        equal = g.real.new_full(g.shape[:2], 1 / g.shape[1])
        beams = _unit_columns(_uplink_receivers(g, equal)) / g.shape[1] ** 0.5
        if g.device.type == "cpu" and not g.requires_grad:
            from paim_torch.access.kernels import iterate_wmmse

            rows = as_array(beams.mT)
            iterate_wmmse(as_array(g), rows, self.iterations)
            return torch.from_numpy(rows).mT
        for _ in range(self.iterations):
            arriving = g @ beams
            own, leakage = _own_and_leakage(abs2(arriving))
            disturbance = leakage.sum(2) + 1
            # With a user's MMSE receiver u and weight w = 1 + SINR, these are w |u|^2 and w u.
            uplink_powers = own / (disturbance * (own + disturbance))
            scales = arriving.diagonal(dim1=1, dim2=2) / disturbance
            beams = _uplink_receivers(g, to_unit_sum(uplink_powers, 1)) * scales[:, None]
            beams = unit_rows(beams.flatten(1)[:, None]).view(beams.shape)
        return beams

    def error_caveats(self, scheme: Scheme, n_users: int) -> Iterator[str]:
        if n_users > 1:
            yield (
                "access=wmmse gives a user no power if that raises the sum rate. The error rates "
                "still count that user's bits; access=max_min serves every user"
            )


class MaxMin(Iterative):
    """The beams and powers with the highest minimum SINR (Schubert and Boche, 2004).

    It alternates between the uplink's MMSE receivers and the uplink powers that make all SINRs
    equal. That reaches the global optimum, and by duality the downlink has the same SINR.
    """

    thread_safe = tested = True
    iterations, ranking_iterations = 50, 0

    def _iterate(self, g: Tensor) -> Tensor:
        energy = abs2(g).sum(2)
        q = to_unit_sum((energy > 0) / energy.where(energy > 0, 1), 1)
        directions = _unit_columns(_uplink_receivers(g, q))
        own, leakage = _own_and_leakage(abs2(g @ directions))
        for _ in range(self.iterations):
            q = balanced_powers(own, leakage.mT)
            before = own * q / ((leakage * q[:, :, None]).sum(1) + 1)
            directions = _unit_columns(_uplink_receivers(g, q))
            own, leakage = _own_and_leakage(abs2(g @ directions))
            after = own * q / ((leakage * q[:, :, None]).sum(1) + 1)
            # The optimum lies between the smallest and the largest of the uplink's SINRs.
            if (after <= before * (1 + _SINR_TOLERANCE)).all():
                break
        return directions * amplitudes(balanced_powers(own, leakage))[:, None]
