"""The signals between a word and an antenna: that of each RF chain, and the mean power received."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.tables import Tables
from paim_torch.support.tensors import abs2

#: Maps the RF chains' signals `[..., n_wg]`, of nominal power 1, to what the chains really send.
Distortion = Callable[[Tensor], Tensor]


def distorted_vectors(
    tables: Tables, words: Tensor, weights: Tensor, distort: Distortion
) -> Tensor:
    """Map words `[..., n_wg]` to transmit vectors `[..., n_wg * n_t]`, through imperfect chains.

    A chain supplies all the power that the active positions of its waveguide radiate, so its signal
    includes the precoder's `weights` `[..., n_wg * n_t]`. The scheme's kind must be `shared`.
    """
    rows, symbol_bits = tables.patterns, tables.word_bits - tables.unmodulated.word_bits
    symbols = tables.symbol_tensor(weights)[words.long() % len(tables.symbols)]
    patterns = tables.unmodulated.vectors(words >> symbol_bits, weights.dtype)
    fed = (patterns * weights).unflatten(-1, (tables.n_wg, -1))
    patterns = patterns.unflatten(-1, (tables.n_wg, -1))
    # Split what is fed into a complex gain for the chain, and shares of nominal energy.
    nominal = float(np.square(np.abs(rows.all_weights)).sum(1).mean())
    size = torch.linalg.vector_norm(fed, dim=-1) / nominal**0.5
    turn = (patterns.conj() * fed).sum(-1).sgn()
    gain = size * turn.where(turn != 0, 1)
    shares = fed / gain.where(size > 0, 1)[..., None]
    return (shares * distort(symbols * gain)[..., None]).flatten(-2)


def mean_power(tables: Tables, h: Tensor) -> Tensor:
    """Return `|h x|**2` as a mean over all codewords `x`, `[...]` for `h` `[..., k * n_t]`."""
    mean, covariance = (torch.as_tensor(moment).to(h) for moment in _moments(tables))
    by_waveguide = h.unflatten(-1, (-1, tables.n_t))
    varying = ((by_waveguide @ covariance) * by_waveguide.conj()).real.sum((-2, -1))
    return varying.clamp(min=0) + abs2((by_waveguide @ mean).sum(-1))


@lru_cache(maxsize=16)
def _moments(tables: Tables) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean `[n_t]` and the covariance `[n_t, n_t]` of one waveguide's vector."""
    from scipy import sparse  # a table can be too large to hold with its zeros

    weights, count = tables.rows.all_weights, tables.num_rows
    places = np.arange(count).repeat(tables.slots), tables.rows.positions.ravel()
    rows = sparse.csr_array((weights.ravel(), places), (count, tables.n_t))
    mean = rows.sum(0) / count * tables.points.mean()
    second = (rows.T @ rows.conj()).toarray() / count * np.square(np.abs(tables.points)).mean()
    return mean, second - np.outer(mean, mean.conj())
