"""The union bound of a channel model, averaged over its large-scale state where that is random."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from paim_torch.analysis.bound import APPROXIMATE_RATES, APPROXIMATE_WEIGHTS, log_mgf, union_bound
from paim_torch.analysis.pairs import merged_pairs
from paim_torch.channel.distribution import Distribution
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.tensors import abs2, chunks

_TERMS = 32  # per state: the state's spread dominates, so more terms buy little
_ANGLES = 2


def fixed_state_bounds(
    scheme: Scheme, distribution: Distribution, noise_var: Tensor
) -> list[Tensor]:
    """Return the bound and its approximation for each of `noise_var`, at unit transmit power."""
    mean, variance = (moment.expand(len(noise_var), -1, -1) for moment in distribution.moments())
    return [
        union_bound(
            scheme, mean, variance, noise_var, approximate=form, colouring=distribution.colouring
        )
        for form in (False, True)
    ]


def states_per_batch(scheme: Scheme, n_r: int) -> int:
    """Return how many states one `SampledBound` holds within the memory budget."""
    state_bytes = 16 * _TERMS * max(scheme.num_positions, (_ANGLES + 2) * n_r)
    return max(1, limits.CHUNK_BYTES // state_bytes)


class SampledBound:
    """Draws `batch` large-scale states, and with each some of the bound's terms and Craig's angles.

    That is unbiased, the standard error covers all three, and the cost does not grow with `m`.
    """

    def __init__(
        self,
        scheme: Scheme,
        n_r: int,
        distribution: Distribution,
        batch: int,
        generator: torch.Generator,
    ) -> None:
        pairs, chance = merged_pairs(scheme), _term_chances(scheme, n_r)
        states = distribution.states(batch, generator)
        terms = torch.searchsorted(chance.cumsum(0), _strata(batch, _TERMS, generator))
        terms = terms.clamp(max=len(chance) - 1)
        self._weight = states.weight[:, None] * pairs.weight[terms] / (chance[terms] * _TERMS)
        differences = pairs.differences(terms).mT
        self._power = abs2(states.mean @ differences)[:, None]
        self._spread = (states.variance @ abs2(differences))[:, None]
        craig = torch.sin(math.pi / 2 * _strata(batch, _ANGLES, generator)) ** -2
        self._rates = torch.cat([craig, craig.new_tensor(APPROXIMATE_RATES).expand(batch, 2)], 1)
        self._forms = torch.block_diag(
            craig.new_full((_ANGLES, 1), 0.5 / _ANGLES),
            craig.new_tensor(APPROXIMATE_WEIGHTS)[:, None],
        )

    def at(self, noise_var: float) -> Tensor:
        """Return each state's sample of the bound and of its approximation, `[batch, 2]`."""
        t = self._rates[..., None, None] / (4 * noise_var)
        mgf = log_mgf(t, self._power, self._spread, 2).exp_()
        return (mgf * self._weight[:, None]).sum(2) @ self._forms


def _strata(batch: int, count: int, generator: torch.Generator) -> Tensor:
    """Draw `[batch, count]` uniform values in (0, 1], one from each of `count` equal strata."""
    uniform = torch.rand(batch, count, generator=generator, dtype=torch.float64)
    return (torch.arange(1, count + 1) - uniform) / count


@lru_cache(maxsize=2)
def _term_chances(scheme: Scheme, n_r: int) -> Tensor:
    """Choose terms half by weight, which suits low power, and half by their share at high power."""
    pairs = merged_pairs(scheme)
    parts = chunks(len(pairs.weight), 16 * pairs.codebook.shape[1])
    energy = torch.cat([abs2(pairs.differences(terms)).sum(1) for terms in parts])
    at_high_power = (pairs.weight.log() - n_r * energy.log()).softmax(0)
    return (pairs.weight / pairs.weight.sum() + at_high_power) / 2
