"""The built-in networks of the neural placement and the neural precoder.

The bound has many local minima, and which is best jumps from one input to the next. One output can
follow only one of them, so each network makes several proposals, which start far apart.
"""

import math

import torch
from torch import Tensor, nn

from paim_torch.learning.networks.layers import check_layers, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.tensors import abs2

_START_DEVIATION = 0.7  # of the proposals' first places and weights
_FAINTEST = 1e-4  # of the mean power: fainter gains all look alike
_TYPICAL_ANGLE = 0.75  # radians from the user to either end of a waveguide


def _check_sizes(width: int, layers: int, proposals: int) -> None:
    check_layers(width, layers)
    check_count("network.proposals", proposals, 1, limits.NETWORK_PROPOSALS)


class PlacementNetwork(nn.Module):
    """A perceptron that proposes several layouts, and estimates the cost of each.

    It is the built-in network of `NeuralPlacement`, which describes its input and output.

    Args:
        width: The width of the perceptron.
        layers: Its hidden layers.
        proposals: The layouts that it proposes.
        downlink_users: The users who share a layout.
    """

    thread_safe = True

    def __init__(
        self,
        scheme: Scheme,
        width: int = 128,
        layers: int = 3,
        proposals: int = 32,
        downlink_users: int = 1,
    ) -> None:
        super().__init__()
        _check_sizes(width, layers, proposals)
        self.width, self.layers, self.proposals = width, layers, proposals
        positions, inputs = scheme.num_positions, 3 * downlink_users * scheme.n_wg
        self.body = mlp(inputs, *[width] * layers, proposals * (2 * positions + 1))
        places = _START_DEVIATION * torch.randn(proposals, positions)
        phases = math.pi * (2 * torch.rand(proposals, positions) - 1)
        self.starts = nn.Parameter(torch.stack([places, phases], 2))

    def forward(self, view: Tensor) -> tuple[Tensor, Tensor]:
        """Map `view` `[B, users * n_wg, 3]` to layouts `[B, proposals, positions, 2]` and costs."""
        to_feed, to_end, log_distance = view.unbind(2)
        features = [2 * (to_feed + _TYPICAL_ANGLE), 2 * (to_end - _TYPICAL_ANGLE), log_distance + 1]
        found = self.body(torch.cat(features, 1))
        costs, moves = found[:, : self.proposals], found[:, self.proposals :]
        return self.starts + moves.unflatten(1, self.starts.shape), costs


class PrecoderNetwork(nn.Module):
    """A perceptron on the gains, their logarithms and the SNR, that proposes several precoders.

    It is the built-in network of `NeuralPrecoder`, which describes its input and output.

    Args:
        n_weights: The weights in a proposal: `n_wg`, or `n_wg * n_t`.
        width: The width of the perceptron.
        layers: Its hidden layers.
        proposals: The sets of weights that it proposes.
    """

    thread_safe = True

    def __init__(
        self,
        scheme: Scheme,
        n_r: int,
        n_weights: int,
        width: int = 128,
        layers: int = 3,
        proposals: int = 32,
    ) -> None:
        super().__init__()
        _check_sizes(width, layers, proposals)
        entries = n_r * scheme.num_positions
        check_count("the precoder's channel.n_r * positions", entries, 1, limits.NETWORK_INPUTS)
        self.width, self.layers, self.proposals = width, layers, proposals
        self.body = mlp(3 * entries + 1, *[width] * layers, proposals * n_weights * 2)
        self.starts = nn.Parameter(_START_DEVIATION * torch.randn(proposals, n_weights, 2))

    def forward(self, h: Tensor, noise_var: Tensor) -> Tensor:
        """Map `h` `[B, n_r, positions]` and `noise_var` `[B]` to `[B, proposals, n_weights]`."""
        h = h.flatten(1)
        power = abs2(h).mean(1, keepdim=True).clamp(min=1e-20)
        h = h * power.rsqrt()
        snr = ((power / noise_var[:, None]).log() / 4 - 1).clamp(-2, 2)
        features = [(abs2(h) + _FAINTEST).log() / 2, h.real, h.imag, snr]
        moves = self.body(torch.cat(features, 1)).unflatten(1, self.starts.shape)
        return torch.view_as_complex(self.starts + moves)
