"""Denoise an estimated channel with what training has shown of its distribution."""

import torch
from torch import Tensor, nn

from paim_torch.learning.networks.layers import mlp
from paim_torch.support.tensors import abs2

_WIDTH = 24
_MEMORY = 0.05


class ChannelRefiner(nn.Module):
    """Shrinks each entry towards the mean channel, as line of sight would have it, or towards zero.

    One small perceptron, shared by all entries, decides how far.
    """

    mean: Tensor

    def __init__(self, n_r: int, positions: int) -> None:
        super().__init__()
        # A running mean, as in batch normalisation. It is real, so that casts treat it rightly.
        self.register_buffer("mean", torch.zeros(n_r, positions, 2))
        # Checkpoints store the weights under this name.
        self.pulls = mlp(6, _WIDTH, _WIDTH, 3, silent=True)

    def forward(self, h: Tensor, noise_var: Tensor) -> Tensor:
        """Denoise the channel `h` `[B, n_r, positions]`. It and `noise_var` `[B]` are scaled."""
        if self.training:
            self.mean.lerp_(torch.view_as_real(h.detach().mean(0)), _MEMORY)
        mean = torch.view_as_complex(self.mean)
        shape = mean / (abs2(mean).mean() + 1e-12).sqrt()
        aligned = h * shape.conj()
        gain = aligned.real.mean((1, 2), keepdim=True)
        expected, noise = gain * shape, noise_var[:, None, None]
        misfits = ((abs2(part) / noise).log1p() / 2 for part in (h - expected, h))
        features = [aligned.real, aligned.imag.abs(), gain, noise.log() / 2, *misfits]
        a, b, c = self.pulls(torch.stack(torch.broadcast_tensors(*features), 3)).unbind(3)
        # Both corrections fade with the noise, so a good estimate is left alone.
        share = (torch.stack([a, b - 2]) + (10 * noise).log()).exp().clamp(max=1e6)
        return (h + share[0] * expected * (1 + c.tanh() / 2)) / (1 + share.sum(0))
