"""Linear detection in real form: what `y` says of each waveguide, if the others are Gaussian.

A waveguide's vector has `d = 2 * n_t` real numbers, its real parts first. All is in double
precision, since at a high SNR the matrices span more digits than single precision has.
"""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, widen

_LEAST_NOISE = 1e-10  # of the channel's energy: below it, the solves would lose all their digits
_MOST_MAGNIFIED = 1e12  # rounding that grows by more leaves under four digits


class Gaussians(NamedTuple):
    """For each waveguide, the log density `x' shift - x' precision x / 2`."""

    precision: Tensor  # [B, n_wg, d, d]
    shift: Tensor  # [B, n_wg, d, 1]

    def scores(self, words: Tensor) -> Tensor:
        """Return the log density `[B, n_wg, words]` of each of the real `words` `[words, d]`."""
        return self.shift[..., 0] @ words.T - self.precision.flatten(2) @ squares(words).T / 2


def squares(words: Tensor) -> Tensor:
    """Return the outer product of each of `words` `[words, d]` with itself, as `[words, d * d]`."""
    return (words[:, :, None] * words[:, None]).flatten(1)


def real_words(scheme: Scheme, like: Tensor) -> tuple[Tensor, Tensor]:
    """Return what a waveguide can send as `[words, d]`, and the bits `[words, word_bits]`."""
    vectors, bits = scheme.word_table(like)
    return torch.cat([vectors.real, vectors.imag], 1), bits


def real_form(blocks: Tensor) -> Tensor:
    """Map a channel `[B, rows, n_wg, n_t]` to `[B, 2 * rows, n_wg, d]`, its real rows first."""
    return torch.cat([torch.cat([b.real, b.imag], 1) for b in (blocks, 1j * blocks)], 3)


def check_words(feature: str, scheme: Scheme) -> None:
    """Refuse a waveguide with too many words to score, or with too large a block to invert."""
    if scheme.word_bits > limits.NETWORK_WORD_BITS or scheme.n_t > limits.EP_POSITIONS:
        raise InputError(
            f"{feature} is limited to {limits.NETWORK_WORD_BITS} bits and {limits.EP_POSITIONS} "
            f"positions per waveguide, and {scheme.tables.sizes} gives {scheme.word_bits} and "
            f"{scheme.n_t}"
        )


def bytes_per_trial(scheme: Scheme, n_r: int) -> int:
    """Return the size of the largest temporary of one trial."""
    per_word = scheme.n_wg * max(2 * scheme.n_t, scheme.word_bits)
    return 8 * max(per_word << scheme.word_bits, 4 * scheme.num_positions * max(n_r, scheme.n_t))


class Observation:
    """`y` `[B, n_r]` and `h` `[B, n_r, n_wg * n_t]`, scaled to real noise of unit variance."""

    def __init__(self, scheme: Scheme, y: Tensor, h: Tensor, noise_var: Tensor) -> None:
        self._n_wg, y, h = scheme.n_wg, widen(y), widen(h)
        floor = _LEAST_NOISE * abs2(h).sum((1, 2))
        scale = (2 / torch.maximum(noise_var.to(floor), floor).clamp(min=1e-300)).sqrt()[:, None]
        self._y, self._h = y * scale, h * scale[..., None]
        #: True with at least as many antennas as positions.
        self.is_tall = h.shape[1] >= h.shape[2]
        #: The number of antennas or of positions, whichever is less.
        self.rank = min(h.shape[1:])
        self.requires_grad = self._y.requires_grad or self._h.requires_grad

    @cached_property
    def matrix(self) -> Tensor:
        """The channel, `[B, 2 * n_r, n_wg, d]`."""
        return real_form(self._h.unflatten(2, (self._n_wg, -1)))

    @cached_property
    def target(self) -> Tensor:
        """What was received, `[B, 2 * n_r, 1]`."""
        return torch.cat([self._y.real, self._y.imag], 1)[..., None]

    def compressed(self) -> tuple[Tensor, Tensor]:
        """Return `matrix` and `target` `[B, 2 * rank]`, turned so that no more rows are needed."""
        if self._h.shape[1] == self.rank:
            return self.matrix, self.target[..., 0]
        both = torch.linalg.qr(torch.cat([self._h, self._y[..., None]], 2), mode="r").R
        h, y = both[:, : self.rank, :-1], both[:, : self.rank, -1]
        return real_form(h.unflatten(2, (self._n_wg, -1))), torch.cat([y.real, y.imag], 1)

    @cached_property
    def gram(self) -> Tensor:
        """The channel's Gram matrix, `[B, n_wg, d, n_wg, d]`."""
        gram = (self._h.mH @ self._h).unflatten(2, (self._n_wg, -1)).unflatten(1, (self._n_wg, -1))
        return torch.cat([torch.cat([g.real, g.imag], 2) for g in (gram, 1j * gram)], 4)

    @property
    def own_grams(self) -> Tensor:
        """The diagonal blocks of the Gram matrix, `[B, n_wg, d, d]`."""
        return _blocks(self.gram)

    @cached_property
    def matched(self) -> Tensor:
        """The output of the matched filter, `[B, n_wg, d, 1]`."""
        matched = (self._h.mH @ self._y[..., None]).unflatten(1, (self._n_wg, -1))
        return torch.cat([matched.real, matched.imag], 2)

    @property
    def alone(self) -> Gaussians:
        """Each waveguide's likelihood if nothing interferes, which is exact for one waveguide."""
        return Gaussians(self.own_grams, self.matched)

    def cavities(self, sites: Gaussians) -> Gaussians:
        """Return each waveguide's likelihood, with the other waveguides drawn from their `sites`.

        One inverse serves them all, over the positions or the antennas, whichever are fewer.
        """
        if self._n_wg == 1:
            return self.alone
        return self._over_positions(sites) if self.is_tall else self._over_antennas(sites)

    def _over_positions(self, sites: Gaussians) -> Gaussians:
        """Find the joint posterior, and take each waveguide's own site out of its marginal."""
        joint = self.gram.clone()
        _blocks(joint).add_(sites.precision)
        covariance = inverse(joint.flatten(3).flatten(1, 2))
        mean = (covariance @ (self.matched + sites.shift).flatten(1, 2)).view_as(sites.shift)
        precision = inverse(_blocks(covariance.reshape(joint.shape)))
        return Gaussians(precision - sites.precision, precision @ mean - sites.shift)

    def _over_antennas(self, sites: Gaussians) -> Gaussians:
        """Whiten by the covariance of `y`, and take each waveguide's own share out of that."""
        a, covariance = self.matrix, inverse(sites.precision)
        mean, by_waveguide = covariance @ sites.shift, a.transpose(1, 2)
        total = (by_waveguide @ covariance).transpose(1, 2).flatten(2) @ a.flatten(2).mT
        total.diagonal(dim1=1, dim2=2).add_(1)
        whitened = torch.linalg.solve(total, a.flatten(2)).reshape(a.shape).permute(0, 2, 3, 1)
        residual = self.target - a.flatten(2) @ mean.flatten(1, 2)
        gram = whitened @ by_waveguide
        match = whitened @ residual[:, None] + gram @ mean
        identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
        restore = inverse(identity - gram @ covariance)
        precision, shift = restore @ gram, restore @ match
        # At a high SNR, a share can be so nearly all of the covariance that only rounding is left.
        magnified = total.amax((1, 2)) * restore.abs().amax((1, 2, 3))
        if (lost := ~(magnified < _MOST_MAGNIFIED)).any():
            again = _leaving_out(a[lost], self.target[lost], mean[lost], covariance[lost])
            precision = precision.index_put((lost,), again.precision)
            shift = shift.index_put((lost,), again.shift)
        return Gaussians((precision + precision.mT) / 2, shift)


def _leaving_out(matrix: Tensor, target: Tensor, mean: Tensor, covariance: Tensor) -> Gaussians:
    """Whiten for each waveguide by the others alone, which costs more but cancels nothing."""
    blocks = matrix.transpose(1, 2)
    coloured, signals, found = (blocks @ covariance).transpose(1, 2), blocks @ mean, []
    others = 1 - torch.eye(blocks.shape[1], dtype=matrix.dtype, device=matrix.device)
    for own, is_other in zip(blocks.unbind(1), others[..., None], strict=True):
        total = (coloured * is_other).flatten(2) @ matrix.flatten(2).mT
        total.diagonal(dim1=1, dim2=2).add_(1)
        whitened = torch.linalg.solve(total, own).mT
        found.append((whitened @ own, whitened @ (target - (signals * is_other[..., None]).sum(1))))
    return Gaussians(*(torch.stack(parts, 1) for parts in zip(*found, strict=True)))


def _blocks(matrix: Tensor) -> Tensor:
    """Return a view `[B, n_wg, d, d]` of the diagonal blocks of `[B, n_wg, d, n_wg, d]`."""
    return matrix.diagonal(dim1=1, dim2=3).permute(0, 3, 1, 2)


def inverse(matrix: Tensor) -> Tensor:
    """Invert `[..., d, d]`. Without index bits `d` is 2, and a formula is far quicker."""
    if matrix.shape[-1] != 2:
        found: Tensor = torch.linalg.inv(matrix)
        return found
    a, b, c, d = matrix.flatten(-2).unbind(-1)
    return (torch.stack([d, -b, -c, a], -1) / (a * d - b * c)[..., None]).view_as(matrix)
