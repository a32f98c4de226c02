"""What the precoder minimises."""

import math

import torch
from torch import Tensor

from paim_torch.analysis.bound import APPROXIMATE_RATES, APPROXIMATE_WEIGHTS
from paim_torch.analysis.pairs import merged_pairs, side_by_side
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import Objective
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, chunks


class LogUnionBound:
    """The logarithm of the two-exponential union bound. The bound itself underflows at high SNR."""

    def __init__(self, scheme: Scheme, n_users: int = 1) -> None:
        scheme.tables.check_bits("the precoder's bound", limits.PRECODER_BITS)
        self.scheme, self.n_users = scheme, n_users

    def __call__(self, h: Tensor, noise_var: Tensor) -> Tensor:
        pairs, h = merged_pairs(self.scheme, self.n_users), side_by_side(h, self.n_users)
        parts = []
        for terms in chunks(len(pairs.weight), 16 * h.shape[2], like=h):
            energy = abs2(h @ pairs.differences(terms).to(h).T).sum(1) / (4 * noise_var[:, None])
            log_weight = pairs.weight[terms].log().to(energy)
            for rate, weight in zip(APPROXIMATE_RATES, APPROXIMATE_WEIGHTS, strict=True):
                parts.append((log_weight - rate * energy).logsumexp(1) + math.log(weight))
        return torch.stack(parts).logsumexp(0)


def checked_costs(objective: Objective, h: Tensor, noise_var: Tensor) -> Tensor:
    """Return an objective's costs `[B]` for the precoded channels `h`, or refuse its output."""
    value = objective(h, noise_var)
    if not isinstance(value, Tensor) or value.shape != (len(h),) or value.is_complex():
        raise InputError("precoder.objective must return one real cost per channel")
    return value
