"""Squared distances from received vectors to every codeword, by matrix products in bounded memory.

A small codebook takes one product: `|y - H x|**2` is linear in the Gram matrix of `[H | y]`. A
large one is split between two groups of waveguides. With `a = y - H1 x1` and `b = H2 x2`, all of
`|a|**2 - 2 a.b + |b|**2` is a batched product, and the joint codebook is never stored.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import chunks, widen

_GRAM_BITS = 12
_GRAM_FEATURES = 128


class _GramTable(NamedTuple):
    left: Tensor  # [pairs], the columns of [H | y] whose products matter
    right: Tensor
    weights: Tensor  # [2 * pairs, codewords], for the products' real and imaginary parts


def _gram_table(scheme: Scheme) -> _GramTable | None:
    return None if scheme.tables.has_gradient else _stored_gram_table(scheme)


@lru_cache(maxsize=8)
def _stored_gram_table(scheme: Scheme) -> _GramTable | None:
    if scheme.num_bits > _GRAM_BITS or 4 * scheme.num_positions > _GRAM_FEATURES:
        return None
    with torch.inference_mode(False):
        x = scheme.tables.codewords(torch.arange(1 << scheme.num_bits), torch.complex128)
        x = torch.cat([x, -torch.ones_like(x[:, :1])], 1)
        left, right = (x.abs().T @ x.abs()).triu().nonzero().unbind(1)
        if 2 * len(left) > _GRAM_FEATURES:
            return None
        products = (x[:, left].conj() * x[:, right] * (2 - (left == right).double())).T
        return _GramTable(left, right, torch.cat([products.real, -products.imag]))


def group_bits(scheme: Scheme) -> tuple[int, int]:
    """Return how many bits the first and the second group of waveguides carry."""
    second = scheme.n_wg // 2 * scheme.word_bits
    return scheme.num_bits - second, second


def flops_per_row(scheme: Scheme, n_r: int) -> int:
    """Count the real operations that `Block.expanded` spends on the codewords of one trial."""
    first, second = (1 << bits for bits in group_bits(scheme))
    if (table := _gram_table(scheme)) is not None:
        return 8 * n_r * len(table.left) + 2 * table.weights.numel()
    columns = scheme.n_wg // 2 * scheme.n_t
    signals = 8 * n_r * (first * (scheme.num_positions - columns) + second * columns)
    return signals + 6 * n_r * (first + second) + (4 * n_r + 4) * first * second


class Block(NamedTuple):
    """Distances to the codewords whose first group sends one of `numbers`, in codeword order."""

    scheme: Scheme
    y: Tensor
    h: Tensor
    numbers: slice

    @property
    def offset(self) -> int:
        """The number of the block's first codeword."""
        return int(self.numbers.start) << group_bits(self.scheme)[1]

    def expanded(self) -> tuple[Tensor, Tensor]:
        """Return the distances `[B, codewords]`, and a bound `[B]` on their rounding error."""
        scheme, n_r = self.scheme, self.y.shape[1]
        eps = torch.finfo(self.y.dtype).eps
        if (table := _gram_table(scheme)) is not None:
            left, right = table.left.to(self.y.device), table.right.to(self.y.device)
            columns = torch.cat([self.h.permute(2, 1, 0), self.y.T[None]])
            gram = (columns[left].conj() * columns[right]).sum(1)
            distance = torch.cat([gram.real, gram.imag]).T @ table.weights.to(gram.real)
            # By Cauchy and Schwarz, this bounds the sum of the terms' magnitudes.
            size = gram.real[left == right].sum(0) * (scheme.tables.peak_energy + 1)
            return distance, size * (eps * (len(table.weights) + 2 * n_r))
        a, b = self._groups(slice(None))
        a2, b2 = (torch.linalg.vector_norm(v, dim=2, keepdim=True).square() for v in (a, b))
        if scheme.n_wg == 1:
            return a2[..., 0], torch.zeros_like(b2[:, 0, 0])
        a = torch.cat([a, a2, torch.ones_like(a2)], 2)
        b = torch.cat([-2 * b, torch.ones_like(b2), b2], 2)
        return (a @ b.mT).flatten(1), (a2.amax((1, 2)) + b2.amax((1, 2))) * (8 * eps * (n_r + 1))

    def direct(self, rows: Tensor) -> Tensor:
        """Return distances `[len(rows), codewords]` by subtraction, which does not cancel."""
        mode = "donot_use_mm_for_euclid_dist"
        return torch.cdist(*self._groups(rows), compute_mode=mode).square().flatten(1)

    def log_likelihoods(self, noise_var: Tensor) -> Tensor:
        """Return `-distance / noise_var`, with the rounding of the product kept under 1e-7."""
        distance, error = self.expanded()
        rough = (error > 1e-7 * noise_var).nonzero()[:, 0]
        if len(rough):
            distance = distance.index_put((rough,), self.direct(rough))
        return distance / -noise_var[:, None]

    def _groups(self, rows: Tensor | slice) -> tuple[Tensor, Tensor]:
        """Return `a` and `b` as real vectors, each `[rows, its codewords, 2 n_r]`."""
        scheme, h = self.scheme, self.h[rows]
        split = (scheme.n_wg - scheme.n_wg // 2) * scheme.n_t

        def received(part: Tensor, start: int, stop: int) -> Tensor:
            numbers = torch.arange(start, stop, device=h.device)
            words = scheme.tables.split(numbers, part.shape[2] // scheme.n_t)
            return (part @ scheme.tables.vectors(words, h.dtype).T).mT

        a = self.y[rows][:, None] - received(h[..., :split], self.numbers.start, self.numbers.stop)
        b = received(h[..., split:], 0, 1 << group_bits(scheme)[1])
        return torch.view_as_real(a.contiguous()).flatten(2), torch.view_as_real(
            b.contiguous()
        ).flatten(2)


def row_chunks(scheme: Scheme, h: Tensor) -> Iterator[slice]:
    """Yield slices of a batch that are small enough for `blocks`."""
    table = _gram_table(scheme)
    vectors = 1 << group_bits(scheme)[0] if table is None else len(table.left)
    return chunks(len(h), max(8 << scheme.num_bits, 16 * h.shape[1] * vectors), like=h)


def blocks(scheme: Scheme, y: Tensor, h: Tensor) -> list[Block]:
    """Return the whole table for `y` `[B, n_r]` and `h` `[B, n_r, n_wg * n_t]`, in float64."""
    y, h = widen(y), widen(h)
    first, second = group_bits(scheme)
    size = max(len(h) * max(8 << second, 16 * h.shape[1]), 16 * h.shape[2])
    parts = (
        chunks(1 << first, size, like=h) if _gram_table(scheme) is None else [slice(0, 1 << first)]
    )
    return [Block(scheme, y, h, numbers) for numbers in parts]
