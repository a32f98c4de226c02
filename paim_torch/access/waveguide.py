"""A waveguide for each user, which alone can carry index bits."""

from dataclasses import replace
from types import MappingProxyType

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.analysis.rate import rates
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError


class Waveguide(Access):
    """Waveguide `k` sends user `k`'s whole word, with an equal share of the power.

    A single user gets the words of all waveguides, which is the link of the paper.
    """

    thread_safe = tested = True
    unused_overrides = MappingProxyType({"beams": "received", "interferers": "rates"})

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        if n_users not in (1, scheme.n_wg):
            raise InputError(
                f"access=waveguide gives each user a waveguide, so channel.n_users={n_users} needs "
                f"scheme.n_wg={n_users}, not {scheme.n_wg}. Change scheme.n_wg, or choose another "
                "access scheme"
            )

    def streams(self, scheme: Scheme, n_users: int) -> Scheme:
        return scheme if n_users == scheme.n_wg else replace(scheme, n_wg=n_users)

    def received(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        return h

    def rates(self, scheme: Scheme, h: Tensor, noise_var: float) -> Tensor:
        """Return `log2(1 + SINR)` after MMSE combining, averaged over all waveguides' patterns.

        By the chain rule, that is the rate of all streams less the rate of the others alone.
        """
        h, snr = self.received(scheme, h, noise_var), h.real.new_tensor([1 / noise_var])
        if h.shape[1] == 1:
            return rates(scheme, h[:, 0], snr).T
        others = ~torch.eye(scheme.n_wg, dtype=torch.bool, device=h.device)
        without_own = h * others.repeat_interleave(scheme.n_t, 1)[:, None]
        every, rest = (rates(scheme, one.flatten(0, 1), snr)[0] for one in (h, without_own))
        return (every - rest).clamp(min=0).view(h.shape[:2])
