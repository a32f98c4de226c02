"""The union bound of a channel model, averaged over its large-scale state where that is random."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.analysis.bound import APPROXIMATE_RATES, APPROXIMATE_WEIGHTS, log_mgf, union_bound
from paim_torch.analysis.pairs import Pairs, merged_pairs
from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.law import Law
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count, warn
from paim_torch.support.levels import parse_powers
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import abs2, chunks, from_db

DRAWS = 2**16
_TERMS = 32  # per state: the state's spread dominates, so more terms buy little
_ANGLES = 2
_ROUGH = 0.25  # a relative standard error that amounts to about 16 states of equal weight


class Bounds(NamedTuple):
    """Both forms and their standard errors, which are 0 for a fixed state. Each is `[powers]`."""

    bound: Tensor
    bound_se: Tensor
    bound_approx: Tensor
    bound_approx_se: Tensor


def check_bound(scheme: Scheme, channel: Channel, draws: int) -> None:
    scheme.tables.check_bits("bound=true", limits.PAIR_BITS)
    check_count("bound_draws", draws, 2, limits.AVERAGING_DRAWS)
    try_channel(scheme, channel, with_law=True)


def channel_bound(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Bounds:
    """The union bound at each power: exact for a fixed state, else from `draws` weighted states."""
    law = Law(scheme, channel, "bound=true")
    check_bound(scheme, channel, draws)
    noise = from_db(channel.noise_dbm if noise_dbm is None else noise_dbm)
    powers = parse_powers(power_dbm)
    levels = [noise / scheme.position_power(power) for power in powers]
    noise_var = torch.tensor(levels, dtype=torch.float64)
    if not law.fixed:
        found = _average(law, channel.n_r, merged_pairs(scheme), 1 / (4 * noise_var), draws, seed)
        if (rough := found.bound_se > _ROUGH * found.bound).any():
            where = ", ".join(f"{p:g}" for p, r in zip(powers, rough, strict=True) if r)
            warn(
                f"bound=true: a few states dominate at {where} dBm, so neither the bound nor its "
                "standard error is reliable there; raise bound_draws"
            )
        return found
    mean, variance = (moment.expand(len(levels), -1, -1) for moment in law.moments())
    exact, approximate = (
        union_bound(scheme, mean, variance, noise_var, approximate=form, colouring=law.colouring)
        for form in (False, True)
    )
    return Bounds(exact, torch.zeros_like(exact), approximate, torch.zeros_like(exact))


def _average(law: Law, n_r: int, pairs: Pairs, t: Tensor, draws: int, seed: int) -> Bounds:
    """Sample the terms and Craig's angle along with the state.

    That is unbiased, the standard error covers all three, and the cost does not grow with `m`.
    """
    chance = _term_chances(pairs, n_r)
    cumulative = chance.cumsum(0)
    positions = pairs.codebook.shape[1]
    sums = torch.zeros(2, len(t), 2, dtype=torch.float64)  # moment, power, form
    for rows in chunks(draws, 16 * _TERMS * max(positions, (_ANGLES + 2) * n_r)):
        generator, batch = stream(seed, rows.start, "bound"), rows.stop - rows.start
        states = law.states(batch, generator)
        terms = torch.searchsorted(cumulative, _strata(batch, _TERMS, generator))
        terms = terms.clamp(max=len(chance) - 1)
        weight = states.weight[:, None] * pairs.weight[terms] / (chance[terms] * _TERMS)
        d = pairs.differences(terms).mT
        power, spread = abs2(states.mean @ d)[:, None], (states.variance @ abs2(d))[:, None]
        craig = torch.sin(math.pi / 2 * _strata(batch, _ANGLES, generator)) ** -2
        rates = torch.cat([craig, craig.new_tensor(APPROXIMATE_RATES).expand(batch, 2)], 1)
        forms = torch.block_diag(
            craig.new_full((_ANGLES, 1), 0.5 / _ANGLES),
            craig.new_tensor(APPROXIMATE_WEIGHTS)[:, None],
        )
        for index, level in enumerate(t):
            mgf = log_mgf(level * rates[..., None, None], power, spread, 2).exp_()
            values = (mgf * weight[:, None]).sum(2) @ forms
            sums[0, index] += values.sum(0)
            sums[1, index] += values.square().sum(0)
    mean = sums[0] / draws
    error = ((sums[1] / draws - mean**2).clamp(min=0) / (draws - 1)).sqrt()
    return Bounds(mean[:, 0], error[:, 0], mean[:, 1], error[:, 1])


def _strata(batch: int, count: int, generator: torch.Generator) -> Tensor:
    """`[batch, count]` uniform draws in (0, 1], one from each of `count` equal strata."""
    uniform = torch.rand(batch, count, generator=generator, dtype=torch.float64)
    return (torch.arange(1, count + 1) - uniform) / count


def _term_chances(pairs: Pairs, n_r: int) -> Tensor:
    """Half by weight, which suits low power, and half by the share of errors at high power."""
    parts = chunks(len(pairs.weight), 16 * pairs.codebook.shape[1])
    energy = torch.cat([abs2(pairs.differences(terms)).sum(1) for terms in parts])
    at_high_power = (pairs.weight.log() - n_r * energy.log()).softmax(0)
    return (pairs.weight / pairs.weight.sum() + at_high_power) / 2
