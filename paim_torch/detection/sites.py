"""The step of expectation propagation that fits a Gaussian, a *site*, to each waveguide's prior."""

from typing import Any

import torch
from torch import Tensor

from paim_torch.detection.gaussians import Gaussians, inverse, squares

LEAST_VARIANCE = 1e-6  # of a belief, so that a sure one can still be inverted
LEAST_PRECISION = 1e-4  # of a site, likewise
HORIZON = 37.0  # a word this many nepers under the best weighs less than rounding


def first_sites(words: Tensor, batch: int, n_wg: int) -> Gaussians:
    """Return the sites that have the mean and covariance of all `words` `[words, d]`."""
    mean, covariance = _moments(words.new_zeros(len(words)), words)
    precision = inverse(covariance)
    return Gaussians(*(part.expand(batch, n_wg, -1, -1) for part in (precision, precision @ mean)))


def moved_sites(
    sites: Gaussians, cavities: Gaussians, scores: Tensor, words: Tensor, step: float | Tensor
) -> Gaussians:
    """Move the sites by the share `step` of the way to matching the beliefs' mean and covariance.

    `scores` `[B, n_wg, words]` are the logarithms of the beliefs.
    """
    mean, covariance = _moments(scores, words)
    # A site must stay a Gaussian, so it cannot widen the belief. It still moves its mean.
    precision = _PositivePart.apply(inverse(covariance) - cavities.precision)
    shift = (precision + cavities.precision) @ mean - cavities.shift
    return Gaussians(sites.precision.lerp(precision, step), sites.shift.lerp(shift, step))


def _moments(scores: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean `[..., d, 1]` and covariance `[..., d, d]` of words under log beliefs."""
    belief = scores.softmax(-1)
    mean = (belief @ words)[..., None]
    second = (belief @ squares(words)).unflatten(-1, (words.shape[1], -1))
    floor = LEAST_VARIANCE * torch.eye(words.shape[1], dtype=words.dtype, device=words.device)
    return mean, second - mean * mean.mT + floor


class _PositivePart(torch.autograd.Function):
    """Raises the eigenvalues of symmetric matrices to `LEAST_PRECISION`.

    Autograd through `eigh` divides by the gaps between eigenvalues, and a sure belief has none.
    """

    @staticmethod
    def forward(ctx: Any, matrix: Tensor) -> Tensor:
        values, vectors = _eigen(matrix)
        ctx.save_for_backward(values, vectors)
        return (vectors * values.clamp(min=LEAST_PRECISION)[..., None, :]) @ vectors.mT

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        """Apply the formula of Daleckii and Krein, with the divided differences of the clamp."""
        values, vectors = ctx.saved_tensors
        above, distance = (values - LEAST_PRECISION).clamp(min=0), (values - LEAST_PRECISION).abs()
        span = distance[..., None] + distance[..., None, :]
        slopes = (above[..., None] + above[..., None, :]) / span.clamp(min=1e-300)
        found: Tensor = vectors @ (slopes * (vectors.mT @ grad @ vectors)) @ vectors.mT
        return found


def _eigen(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Do as `eigh` does. Without index bits the matrices are 2 by 2, and one rotation does it."""
    if matrix.shape[-1] != 2:
        values, vectors = torch.linalg.eigh(matrix)
        return values, vectors
    a, _, b, d = matrix.flatten(-2).unbind(-1)
    angle, middle, radius = torch.atan2(2 * b, a - d) / 2, (a + d) / 2, torch.hypot((a - d) / 2, b)
    cos, sin = angle.cos(), angle.sin()
    vectors = torch.stack([cos, -sin, sin, cos], -1).view_as(matrix)
    return torch.stack([middle + radius, middle - radius], -1), vectors
