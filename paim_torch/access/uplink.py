"""The uplink: the users send, and the waveguides are the antennas of one receiver."""

import math
from collections.abc import Iterator
from types import MappingProxyType
from typing import Literal, get_args

import torch
from torch import Tensor

from paim_torch.access.base import Access, check_single_gains, ranks_by_gain, waveguide_gains
from paim_torch.access.linear import ZF, loaded_gram, regularised_inverse
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.tensors import abs2, widen

Receiver = Literal["sic", "mmse", "zf", "mrc"]


class Uplink(Access):
    """Each user sends its own symbol with all of the power, over the transposed channel.

    Each waveguide is one receive chain, and one detector decides all the users' symbols.

    Args:
        receiver: The uplink receiver whose rates are reported. `sic` decodes the users of a draw
            from the strongest to the weakest. The `detector` sets the error rates.
    """

    thread_safe = tested = True
    unused_overrides = MappingProxyType({"rates": "beams"})

    def __init__(self, receiver: Receiver = "sic") -> None:
        check_choice("access.receiver", receiver, get_args(Receiver))
        self.receiver = receiver

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        check_single_gains("access=uplink", scheme, n_r)
        if self.receiver == "zf" and n_users > scheme.n_wg:
            raise InputError(
                f"access.receiver=zf cannot separate channel.n_users={n_users} with "
                f"scheme.n_wg={scheme.n_wg} waveguides. Set scheme.n_wg to at least {n_users}, or "
                "use access.receiver=mmse"
            )

    def error_caveats(self, scheme: Scheme, n_users: int) -> Iterator[str]:
        if self.receiver != "sic":
            yield (
                f"access.receiver={self.receiver} sets only the rates. The error rates are those "
                "of the detector. For a linear detector, set detector=lmmse or detector=zf"
            )

    def received(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        """Return the channel from the users to the one receiver, `[B, 1, n_wg, K]`."""
        return waveguide_gains(scheme, h).mT[:, None].contiguous()

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        """Return the combiners `[B, n_wg, K]`, at any scale. Column `k` estimates user `k`."""
        if self.receiver == "mrc":
            return g.mH
        if self.receiver == "zf":
            return ZF().beams(g, noise_var)
        if self.receiver == "mmse":
            return regularised_inverse(g, noise_var).mH
        # Row k of L^-1 g is the MMSE combiner of row k, if only the rows above it interfere.
        ranks = ranks_by_gain(g)[..., None].expand_as(g)
        rising = torch.empty_like(g).scatter(1, ranks, g)
        lower = torch.linalg.cholesky(loaded_gram(rising, noise_var))
        return torch.linalg.solve_triangular(lower, rising, upper=False).gather(1, ranks).mH

    def interferers(self, g: Tensor) -> Tensor:
        if self.receiver != "sic":
            return super().interferers(g)
        ranks = ranks_by_gain(g)
        return ranks[:, None] < ranks[:, :, None]

    def rates(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        return combined_rates(self, scheme, h, h, noise_var)


def combined_rates(
    uplink: Uplink, scheme: Scheme, h: Tensor, known: Tensor, noise_var: float
) -> Tensor:
    """Return the rates `[B, K]` over the true channel `h`, of a receiver that assumes `known`.

    The receiver cancels a decoded user with `known`, so the estimation error stays as interference.
    """
    g = widen(waveguide_gains(scheme, h))
    assumed = g if known is h else widen(waveguide_gains(scheme, known))
    combiners = uplink.beams(assumed, noise_var)
    # Entry [k, j] is the power of user j after the combiner of user k.
    power, interferes = abs2(g @ combiners).mT, uplink.interferers(assumed)
    noise = (power * interferes).sum(2) + noise_var * abs2(combiners).sum(1)
    if known is not h:
        cancelled = ~interferes & ~torch.eye(g.shape[1], dtype=torch.bool, device=g.device)
        noise = noise + (abs2((g - assumed) @ combiners).mT * cancelled).sum(2)
    # A user who is blocked has a combiner of zeros.
    sinr = power.diagonal(dim1=1, dim2=2) / noise.where(noise > 0, 1)
    return (sinr.log1p() / math.log(2)).to(h.real.dtype)
