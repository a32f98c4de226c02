"""The information that one received vector carries about a uniformly chosen codeword."""

import math

import torch
from torch import Tensor

from paim_torch.analysis.distances import blocks, row_chunks
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import noise_per_row, widen


def information_samples(scheme: Scheme, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
    """Return the bits per use less the posterior's entropy, `[B]`, whose mean is `I(x; y)`.

    The entropy averages over the sent word in closed form, so it has less variance than the usual
    log ratio of likelihoods, and every sample lies between 0 and `num_bits`.
    """
    noise = noise_per_row(noise_var, widen(y), allow_zero=False)
    entropies = []
    for rows in row_chunks(scheme, h):
        masses, inner = [], []
        for block in blocks(scheme, y[rows], h[rows]):
            log_likelihood = block.log_likelihoods(noise[rows])
            masses.append(log_likelihood.logsumexp(1))
            inner.append(torch.special.entr(log_likelihood.softmax(1)).sum(1))
        share = torch.stack(masses).softmax(0)
        entropies.append((torch.special.entr(share) + share * torch.stack(inner)).sum(0))
    return scheme.num_bits - torch.cat(entropies) / math.log(2)
