"""The built-in network of the neural channel estimator."""

import torch
from torch import Tensor, nn

from paim_torch.learning.networks.layers import check_layers, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.tensors import abs2

_CONTEXT = 4  # numbers that the first step hands to every entry
_MOST_SHAPES = 128


class EstimatorNetwork(nn.Module):
    """Fits learned matrices to the estimate, and then corrects each entry with that fit.

    The first step projects the estimate on each learned matrix, and a perceptron weighs the
    projections by their sizes. That finds what entries share, such as a line of sight. In the
    second, one small perceptron shrinks each entry towards that fit, or towards zero for a blocked
    link.

    Args:
        width: The width of the second perceptron. The first is four times as wide.
        layers: The hidden layers of each perceptron.
    """

    thread_safe = True

    def __init__(self, scheme: Scheme, n_r: int, width: int = 24, layers: int = 2) -> None:
        super().__init__()
        check_layers(width, layers)
        entries = n_r * scheme.num_positions
        check_count("the estimator's channel.n_r * positions", entries, 1, limits.NETWORK_INPUTS)
        self.width, self.layers, shapes = width, layers, min(2 * entries, _MOST_SHAPES)
        # Stored as real and imaginary parts, so that casts and optimisers treat them rightly.
        self.shapes = nn.Parameter(torch.randn(entries, shapes, 2) / (2 * entries) ** 0.5)
        self.weigh = mlp(shapes + 1, *[4 * width] * layers, shapes + _CONTEXT)
        # Checkpoints store the weights under this name.
        self.pulls = mlp(6 + _CONTEXT, *[width] * layers, 3, silent=True)

    def forward(self, h: Tensor, error_var: Tensor) -> Tensor:
        """Improve the estimate `h` `[B, n_r, positions]`. It and `error_var` `[B]` are scaled."""
        shapes, x, noise = torch.view_as_complex(self.shapes), h.flatten(1), error_var[:, None]
        level, along = noise.log() / 4, x @ shapes.conj()
        found = self.weigh(torch.cat([(abs2(along) + noise).log() / 2, level], 1))
        weights, context = found.to(noise).split([shapes.shape[1], _CONTEXT], 1)
        guess = (along * weights.sigmoid()) @ shapes.T

        own, size, misfit = abs2(x), abs2(guess), abs2(x - guess)
        features = [*((part + noise).log() / 2 for part in (own, size, misfit)), own, misfit]
        shared = torch.cat([level, context], 1)[:, None].expand(-1, x.shape[1], -1)
        outputs = self.pulls(torch.cat([torch.stack(features, 2), shared], 2)).to(noise)
        # Both corrections fade with the noise, so a good estimate is left alone.
        to_guess, to_zero = ((outputs[..., k] + 4 * level).clamp(max=20).exp() for k in (0, 1))
        kept = 1 / (1 + to_guess + to_zero)
        return (x * kept + guess * (to_guess * kept * (1 + outputs[..., 2]))).view_as(h)
