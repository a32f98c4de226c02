"""Power-domain non-orthogonal multiple access."""

import math
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.tensors import abs2, as_python

_SUM_SLACK = 2e-3  # forgives thirds that were typed to three digits


class NOMA(Access):
    """One waveguide sends the sum of all symbols, and a user cancels those of weaker users.

    Args:
        shares: The users' parts of the power, from the weakest user of a draw to the strongest.
            They add up to 1, and are by default `(2K - 1, ..., 3, 1) / K**2` for `K` users.
    """

    thread_safe = tested = True

    def __init__(self, shares: Sequence[float] | None = None) -> None:
        self._shares = None if shares is None else _checked(as_python(shares))

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        super().check_link(scheme, n_r, n_users)
        if scheme.n_wg > 1:
            raise InputError(f"access=noma uses one waveguide: scheme.n_wg=1, not {scheme.n_wg}")
        if self._shares is not None and len(self._shares) != n_users:
            raise InputError(
                f"access.shares has {len(self._shares)} values, but channel.n_users={n_users}"
            )

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        n_users = g.shape[1]
        shares = self._shares or [odd / n_users**2 for odd in range(2 * n_users - 1, 0, -2)]
        return g.real.new_tensor(shares).sqrt()[_ranks(g)][:, None].to(g.dtype)

    def interferers(self, g: Tensor) -> Tensor:
        ranks = _ranks(g)
        return ranks[:, None, :] > ranks[:, :, None]


def _ranks(g: Tensor) -> Tensor:
    """Number the users `[B, K]` from the weakest, who is 0. Of two equals, the first is weaker."""
    return torch.argsort(abs2(g).sum(2), dim=1, stable=True).argsort(1)


def _checked(shares: object) -> list[float]:
    if isinstance(shares, str) or not isinstance(shares, Iterable):
        raise InputError(f"access.shares must be a list, as in [0.8,0.2]; got {shares!r}")
    values = list(shares)
    for share in values:
        check_number("access.shares", share, 0)
    if abs((total := math.fsum(values)) - 1) > _SUM_SLACK:
        raise InputError(f"access.shares must add up to 1, and {values} gives {total:g}")
    return [share / total for share in values]
