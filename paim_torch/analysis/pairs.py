"""Ordered pairs of codewords, merged wherever their differences agree up to a common phase."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits


class Pairs(NamedTuple):
    """One representative pair per term. Dense differences are made in chunks, on demand."""

    codebook: Tensor  # complex128 [2**num_bits, n_wg * n_t]
    first: Tensor  # [terms], codeword numbers
    second: Tensor  # [terms]
    weight: Tensor  # [terms]: bit errors of the merged pairs over num_bits * 2**num_bits

    def differences(self, terms: slice | Tensor = slice(None)) -> Tensor:
        """Return `x_i - x_j` of the chosen terms, complex128 `[..., n_wg * n_t]`."""
        return self.codebook[self.first[terms]] - self.codebook[self.second[terms]]


def merged_pairs(scheme: Scheme, n_users: int = 1) -> Pairs:
    """Return the terms of the union bound, on the CPU.

    With several users, user `k` has terms of its own, which count only the bits of waveguide `k`.
    Their differences are `[n_users * positions]`, for the users' channels `side_by_side`.
    """
    if scheme.tables.has_gradient:  # a cached result would belong to another graph, or to none
        return _pairs(scheme, n_users)
    return _stored_pairs(scheme, n_users)


def _pairs(scheme: Scheme, n_users: int) -> Pairs:
    scheme.tables.check_bits("the union bound (bound=true)", limits.PAIR_BITS)
    count = 1 << scheme.num_bits
    codebook = scheme.tables.codewords(torch.arange(count), torch.complex128)
    first, second = (index.astype(np.int32) for index in np.triu_indices(count, 1))
    starts = np.arange(len(first))
    if not scheme.tables.has_gradient:  # pairs with equal differences have different gradients
        keys = _phase_free_keys((codebook / scheme.tables.lattice).numpy(), first, second)
        order = keys.argsort(kind="stable")
        keys, first, second = keys[order], first[order], second[order]
        starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    own_bits, terms = scheme.num_bits // n_users, []
    for user in range(n_users):
        wrong = (first ^ second) >> own_bits * (n_users - 1 - user) & (1 << own_bits) - 1
        errors = np.add.reduceat(np.bitwise_count(wrong), starts, dtype=np.float64)
        weight = 2 * errors / (scheme.num_bits * count)  # each pair stands for both of its orders
        kept, offset = starts[errors > 0], user * count
        terms.append((first[kept] + offset, second[kept] + offset, weight[errors > 0]))
    fields = (torch.from_numpy(np.concatenate(field)) for field in zip(*terms, strict=True))
    return Pairs(torch.block_diag(*[codebook] * n_users), *fields)


_stored_pairs = lru_cache(maxsize=2)(_pairs)


def side_by_side(h: Tensor, n_users: int) -> Tensor:
    """Rearrange `[B, n_users * n_r, positions]` as `[B, n_r, n_users * positions]`."""
    return h.unflatten(1, (n_users, -1)).transpose(1, 2).flatten(2)


def _phase_free_keys(lattice: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Hash each difference `D` to a sum of `|r . D|**2`, for random Gaussian-integer vectors `r`.

    The arithmetic is exact modulo 2**64, so equal differences always merge, whatever their common
    phase, and no pair needs a dense vector. Two unequal ones clash about once in 2**60.
    """
    real, imag = (np.rint(part).astype(np.int64) for part in (lattice.real, lattice.imag))
    rng = np.random.default_rng(0)
    keys = np.zeros(len(first), np.int64)
    for _ in range(2):
        a, b, mix = rng.integers(2**63, size=(3, lattice.shape[1]))
        for projection in (real @ a - imag @ b, real @ b + imag @ a):
            difference = projection[first] - projection[second]
            keys += difference * difference * (mix[0] | 1)
    return keys
