"""Power-domain non-orthogonal multiple access."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import ranks_by_gain
from paim_torch.access.power_control import PowerControl, PowerControlled, with_powers
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.tensors import as_python

_SUM_SLACK = 2e-3  # forgives thirds that were typed to three digits
_MOST_POINTS = 2**16  # of the superposed constellation that are compared
# These are shares of the minimum distance that the weakest stream would have alone.
_COINCIDING, _TOO_CLOSE = 1e-4, 0.1


class NOMA(PowerControlled):
    """One waveguide sends the sum of all symbols, and a user cancels those of weaker users.

    Args:
        shares: The users' parts of the power, from the weakest user of a draw to the strongest.
            They add up to 1, and are by default `(2K - 1, ..., 3, 1) / K**2` for `K` users.
        power_control: `equal` gives every user the same power, or under `noma` its share. `max_min`
            chooses the powers of each draw so that all users have the same rate.
        residual: The share of a cancelled stream's power that stays as interference in the rates.
    """

    thread_safe = tested = True
    residual = 0.0

    def __init__(
        self,
        shares: Sequence[float] | None = None,
        *,
        power_control: PowerControl = "equal",
        residual: float = 0.0,
    ) -> None:
        super().__init__(power_control)
        check_number("access.residual", residual, 0, 1)
        if shares is not None and power_control != "equal":
            raise InputError(
                f"access.power_control={power_control} chooses the shares of the power itself; "
                "leave out access.shares"
            )
        self._shares = None if shares is None else _checked(as_python(shares))
        self.residual = residual

    def check_link(self, scheme: Scheme, n_r: int, n_users: int) -> None:
        super().check_link(scheme, n_r, n_users)
        if scheme.n_wg > 1:
            raise InputError(
                f"access=noma uses one waveguide, but scheme.n_wg={scheme.n_wg}. Set scheme.n_wg=1"
            )
        if self._shares is not None and len(self._shares) != n_users:
            raise InputError(
                f"access.shares has {len(self._shares)} values, but channel.n_users={n_users}"
            )

    def _shares_of(self, n_users: int) -> list[float]:
        return self._shares or [odd / n_users**2 for odd in range(2 * n_users - 1, 0, -2)]

    def beams(self, g: Tensor, noise_var: float) -> Tensor:
        if self.power_control != "equal":
            return with_powers(self, g, torch.ones_like(g.mT), noise_var)
        shares = g.real.new_tensor(self._shares_of(g.shape[1]))
        return shares.sqrt()[ranks_by_gain(g)][:, None].to(g.dtype)

    def interferers(self, g: Tensor) -> Tensor:
        ranks = ranks_by_gain(g)
        stronger, weaker = ranks[:, None] > ranks[:, :, None], ranks[:, None] < ranks[:, :, None]
        return stronger + self.residual * weaker.to(g.real.dtype) if self.residual else stronger

    def error_caveats(self, scheme: Scheme, n_users: int) -> Iterator[str]:
        if self.residual:
            yield (
                "access.residual adds interference to the rates, but not to the error rates. Each "
                "user's detector decides all the streams jointly, so it cancels no stream"
            )
        if self.power_control != "equal" or scheme.m == 1:
            return
        shares = self._shares_of(n_users)
        distance = _relative_distance(np.asarray(scheme.tables.symbols), shares)
        if distance >= _TOO_CLOSE:
            return
        effect = "coincide, so the BER has an error floor at every power"
        if distance > _COINCIDING:
            effect = f"nearly coincide, which costs up to {-20 * math.log10(distance):.0f} dB"
        yield (
            f"with access.shares=[{','.join(f'{share:.3g}' for share in shares)}] and scheme.m="
            f"{scheme.m}, some points of the superposed constellation {effect}. Give each user "
            f"about {scheme.m} times the power of the next, or lower scheme.m"
        )


def _relative_distance(symbols: np.ndarray, shares: Sequence[float]) -> float:
    """Return the minimum distance of the sum of streams, over that of the weakest stream alone.

    If the sum has too many points, only the streams with the most power are added.
    """
    from scipy.spatial import KDTree

    def minimum_distance(points: np.ndarray) -> float:
        plane = np.stack([points.real, points.imag], 1)
        return float(KDTree(plane).query(plane, k=2)[0][:, 1].min())

    count = max(1, int(math.log2(_MOST_POINTS) / math.log2(len(symbols))))
    added, points = sorted(shares, reverse=True)[:count], np.zeros(1, complex)
    for share in added:
        points = np.add.outer(points, math.sqrt(share) * symbols).ravel()
    alone = math.sqrt(added[-1]) * minimum_distance(symbols)
    return minimum_distance(points) / alone if alone else 0.0


def _checked(shares: object) -> list[float]:
    if isinstance(shares, str) or not isinstance(shares, Iterable):
        raise InputError(f"access.shares must be a list, as in [0.8,0.2]; got {shares!r}")
    values = list(shares)
    for share in values:
        check_number("access.shares", share, 0)
    if abs((total := math.fsum(values)) - 1) > _SUM_SLACK:
        raise InputError(f"access.shares must add up to 1, and {values} gives {total:g}")
    return [share / total for share in values]
