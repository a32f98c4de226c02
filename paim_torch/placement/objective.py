"""What the search for positions minimises."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.bound import conditional_bound, union_bound
from paim_torch.analysis.pairs import merged_pairs
from paim_torch.channel.states import States
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, as_array

if TYPE_CHECKING:
    from paim_torch.placement.kernels.bound import Terms

#: Maps the entries' means and variances, each `[B, n_r, n_wg * n_t]`, to costs `[B]`.
Objective = Callable[[Tensor, Tensor], Tensor]
#: Maps states `[K, S, ...]`, which are `S` for each of `K` layouts, to costs `[K]`.
Cost = Callable[[States], Tensor]

TARGET_BER = 1e-3
DB_PER_NEPER = 10 / math.log(10)
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-4  # the root is then right to about the square of this


class NeededPower:
    """`power_dbm - noise_dbm` at which the union bound, averaged over states, is `target_ber`.

    The bound at a fixed power would weight the wrong pairs if that power were badly chosen. It is
    infinite if the bound levels off above the target.
    """

    def __init__(self, scheme: Scheme, target_ber: float, compiled: bool = True) -> None:
        advice = "; placement.objective can replace it"
        scheme.tables.check_bits(
            "the union bound that a placement minimises", limits.PLACEMENT_BITS, advice
        )
        self.scheme, self.target_ber, self.compiled = scheme, float(target_ber), compiled

    def __call__(self, states: States) -> Tensor:
        weight = states.weight.detach() / states.weight.shape[1]
        solve: Any = _CompiledLevel.apply if self.compiled else _autograd_level
        return self.in_db(solve(self, states.mean, states.variance, weight))

    def in_db(self, log_level: Any) -> Any:
        """Turn the logarithm of `rho / (4 N0)` into `power_dbm - noise_dbm`."""
        return DB_PER_NEPER * (log_level + math.log(4 / self.scheme.position_power(0)))

    @cached_property
    def terms(self) -> "Terms":
        from paim_torch.placement.kernels.bound import Terms

        pairs = merged_pairs(self.scheme)
        d = pairs.differences().T
        table, weight = as_array(torch.stack([d.real, d.imag, abs2(d)], 1)), as_array(pairs.weight)
        return Terms(table, weight, self.target_ber, _NEWTON_STEPS, _NEWTON_TOLERANCE)


def _autograd_level(own: NeededPower, mean: Tensor, variance: Tensor, weight: Tensor) -> Tensor:
    entries = mean.flatten(0, 1), variance.flatten(0, 1)

    def excess(log_level: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
        noise_var = ((-log_level).exp() / 4).repeat_interleave(weight.shape[1])
        if variance.any():
            bound = union_bound(own.scheme, mean, variance, noise_var)
        else:
            bound = conditional_bound(own.scheme, mean, noise_var)
        return ((bound.view_as(weight) * weight).sum(1) / own.target_ber + 1e-300).log()

    return solve_level(excess, -(abs2(mean) + variance).detach().mean((1, 2, 3)).log(), *entries)


def solve_level(excess: Callable[..., Tensor], level: Tensor, *entries: Tensor) -> Tensor:
    """Find the log level at which `excess(log_level, *entries)` is zero, with its gradient.

    `excess` is the logarithm of a bound over its target. That is convex in the level, which suits
    Newton's method. The search starts at the log level `level`.
    """
    for _ in range(_NEWTON_STEPS):
        with torch.enable_grad():
            value = excess(leaf := level.clone().requires_grad_(), *(e.detach() for e in entries))
            (slope,) = torch.autograd.grad(value.sum(), leaf)
        slope = slope.clamp(max=-1e-30)
        step = (-value.detach() / slope).clamp(-0.9, 100)
        level, found = level + step.log1p(), step.abs() < _NEWTON_TOLERANCE
        if found.all():
            break
    # One more step changes nothing, but its gradient is the root's: implicit differentiation.
    return torch.where(found, level - excess(level, *entries) / slope, math.inf)


class _CompiledLevel(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, own: NeededPower, mean: Tensor, variance: Tensor, w: Tensor) -> Tensor:
        from paim_torch.placement.kernels.bound import log_levels
        from paim_torch.support.threads import over_rows

        shape = (len(mean), mean.shape[1] * any(ctx.needs_input_grad), *mean.shape[2:])
        outputs = np.empty(len(mean)), np.zeros(shape, complex), np.zeros(shape)
        arrays, terms = (*map(as_array, (mean, variance, w)), *outputs), own.terms
        over_rows(lambda rows: log_levels(terms, *(a[rows] for a in arrays)), len(mean), 1)
        level, *ctx.slopes = map(torch.from_numpy, outputs)
        return level

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(grad[:, None, None, None] * slope for slope in ctx.slopes), None


def averaged(objective: Objective, states: States) -> Tensor:
    """Return a user's objective, as its weighted mean over the states."""
    value = objective(states.mean.flatten(0, 1), states.variance.flatten(0, 1))
    rows = (states.weight.numel(),)
    if not isinstance(value, Tensor) or value.shape != rows or not value.is_floating_point():
        raise InputError("placement.objective must return one real cost per channel")
    if value.isnan().any():
        raise InputError("placement.objective returned NaN")
    if states.mean.requires_grad and not value.requires_grad:
        raise InputError("placement.objective has no gradient; write it with torch operations")
    return (value.view_as(states.weight) * states.weight).mean(1)
