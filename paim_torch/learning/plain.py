"""The data-driven baseline."""

import torch
from torch import Tensor, nn

from paim_torch.learning.features import bit_llrs, check_size, flat, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count


class PlainNetwork(nn.Module):
    """A residual perceptron on matched and whitened products of `y` and `H`.

    Those features do not change when the receive array is rotated, which it then need not learn.
    """

    def __init__(self, scheme: Scheme, n_r: int, width: int = 256, layers: int = 4) -> None:
        super().__init__()
        check_size(scheme, width, layers)
        self.scheme, n = scheme, scheme.num_positions
        inputs = 4 * n + n * (n + 1) + 1
        check_count(
            "network=plain's inputs (scheme.n_t * scheme.n_wg)", inputs, 1, limits.NETWORK_INPUTS
        )
        self.first = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), mlp(width, width, width)) for _ in range(layers)
        )
        self.last = nn.Linear(width, scheme.n_wg << scheme.word_bits)

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """LLRs `[B, num_bits]` from normalised inputs."""
        n_r, n = h.shape[1:]
        identity = torch.eye(n_r, dtype=h.dtype, device=h.device)
        # Whitening pulls apart the nearly parallel columns of a line-of-sight channel.
        covariance = h @ h.mH * (self.scheme.n_a / self.scheme.n_t)
        covariance = covariance + (noise_var + 1e-4 * n_r)[:, None, None] * identity
        filters = torch.linalg.solve(covariance, h).mH
        row, column = torch.triu_indices(n, n, device=h.device)
        features = [
            flat(h.mH @ y[..., None]) / n_r,
            flat(filters @ y[..., None]),
            flat((filters @ h)[:, row, column]),
            noise_var.log()[:, None] / 5,
        ]
        state = self.first(torch.cat(features, 1))
        for block in self.blocks:
            state = state + block(state)
        logits = self.last(state).unflatten(1, (self.scheme.n_wg, -1))
        return bit_llrs(logits, self.scheme.word_table(h)[1])
