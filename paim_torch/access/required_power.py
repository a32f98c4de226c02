"""The minimum transmit power at which every user of a draw reaches a target rate."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.support import limits
from paim_torch.support.tensors import abs2

#: Maps powers in dBm `[R]`, and the numbers `[R]` of some draws, to those draws' rates `[R, K]`.
RatesAt = Callable[[Tensor, Tensor], Tensor]

_LARGEST_STEP_DB, _TOLERANCE_DB = 10.0, 1e-6
_SECANT_STEPS, _MOST_STEPS = 25, 100  # a rate that jumps needs bisection, which takes the rest


@torch.no_grad()
def least_power(
    rates_at: RatesAt, access: Access, gains: Tensor, noise_var: float, target_bits: float
) -> tuple[Tensor, Tensor]:
    """Return each draw's power in dBm `[B]`, and whether that power reaches `target_bits`.

    `gains` is `[B, K, n_r, positions]`, without the power. The search rises from the power that the
    weakest user would need alone, and gives up `limits.REQUIRED_POWER_DB` above that.
    """
    slots = gains.shape[1] if access.takes_turns else 1

    def sinr_db(bits: Tensor) -> Tensor:
        """Return the SINR that gives this rate, in a form that cannot overflow."""
        nats = (bits * (slots * math.log(2))).clamp(min=1e-100)
        return (nats + (-nats).expm1().neg().log()) * (10 / math.log(10))

    weakest = abs2(gains).sum((2, 3)).amin(1).double()
    target_db = sinr_db(weakest.new_tensor(target_bits))
    power = target_db + 10 * (noise_var / slots / weakest.where(weakest > 0, 1)).log10()
    ceiling, reached = power + limits.REQUIRED_POWER_DB, torch.zeros_like(weakest, dtype=torch.bool)
    # The highest power that has missed the target so far, and the lowest that has met it.
    low, high = torch.full_like(power, -math.inf), torch.full_like(power, math.inf)
    last_power, last_excess = torch.full_like(power, math.nan), torch.full_like(power, math.nan)
    rows = (weakest > 0).nonzero()[:, 0]
    for step in range(_MOST_STEPS):
        if not len(rows):
            break
        now = power[rows]
        # In dB the SINR is nearly linear in the power, so the secant method needs few steps.
        excess = sinr_db(rates_at(now, rows).amin(1).double()) - target_db
        below = low[rows] = now.where(excess < 0, low[rows])
        above = high[rows] = now.where(excess >= 0, high[rows])
        slope = ((excess - last_excess[rows]) / (now - last_power[rows])).nan_to_num(1.0)
        move = (-excess / slope.clamp(min=1e-12)).clamp(-_LARGEST_STEP_DB, _LARGEST_STEP_DB)
        last_power[rows], last_excess[rows] = now, excess
        settled = (move.abs() < _TOLERANCE_DB) & (excess.abs() < _TOLERANCE_DB)
        # Where the rate jumps past the target, only the bracket converges.
        closed = above - below < _TOLERANCE_DB
        # A secant step that leaves the bracket is replaced by bisection.
        strays = (now + move <= below) | (now + move >= above) | (step >= _SECANT_STEPS)
        following = ((below + above) / 2).where(strays & (above - below).isfinite(), now + move)
        power[rows] = now.where(settled, above.where(closed, following.minimum(ceiling[rows])))
        reached[rows] = settled | above.isfinite()
        rows = rows[~(settled | closed | (below >= ceiling[rows]))]
    return power, reached
