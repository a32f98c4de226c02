"""The data-driven baseline."""

import itertools

import torch
from torch import Tensor, nn

from paim_torch.detection.soft import bit_llrs
from paim_torch.learning.networks.layers import check_size, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import check_count
from paim_torch.support.tensors import abs2

_FEATURES = 15


class PlainNetwork(nn.Module):
    """One perceptron, applied once to the normalised features of every pair of pattern columns.

    From a pair's least-squares fit it scores the first column's symbols; the scores are then pooled
    over the second column. No symbol is ever tried against `y`, and nothing is iterated.

    It is a network for `NeuralDetector`, which describes its inputs and its LLRs `[B, num_bits]`.

    Args:
        width: The width of the perceptron.
        layers: The perceptron's hidden layers.
    """

    thread_safe = True

    def __init__(self, scheme: Scheme, n_r: int, width: int = 64, layers: int = 3) -> None:
        super().__init__()
        check_size(scheme, width, layers)
        pairs = scheme.tables.num_rows ** min(2, scheme.n_wg) * scheme.n_wg**2
        check_count("network=plain's column pairs", pairs, 1, limits.NETWORK_INPUTS)
        self.scheme, self.width, self.layers = scheme, width, layers
        self.perceptron = mlp(_FEATURES, *[width] * layers, len(scheme.tables.points))
        self.values_per_trial = pairs * max(width, len(scheme.tables.points))

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[B, num_bits]`, for normalised inputs."""
        scheme = self.scheme
        columns = list(scheme.tables.row_columns(h).unbind(2))
        if scheme.n_wg == 1:  # a silent partner
            columns.append(torch.zeros_like(columns[0][..., :1]))
        identity = torch.eye(h.shape[1], dtype=h.dtype, device=h.device)
        # The floor keeps differences of energies meaningful in single precision.
        noise = (noise_var + 1e-5 * h.shape[1] * scheme.n_a)[:, None, None] * identity
        logits = []
        for own in range(scheme.n_wg):
            scores = []
            for other in (k for k in range(len(columns)) if k != own):
                rest = [c for k, c in enumerate(columns) if k not in (own, other)]
                covariance = sum((c @ c.mH / scheme.tables.num_rows for c in rest), noise)
                factor = torch.linalg.cholesky_ex(covariance)[0]
                white = (
                    torch.linalg.solve_triangular(factor, part, upper=False)
                    for part in (y[..., None], columns[own], columns[other])
                )
                scores.append(self.perceptron(_pair_features(*white)).logsumexp(2).flatten(1))
            logits.append(torch.stack(scores).sum(0))
        return bit_llrs(torch.stack(logits, 1), scheme.word_table(h)[1])


def _pair_features(y: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return `[B, patterns, patterns, features]`, for inputs in white noise of unit power."""
    a, d = abs2(first).sum(1)[:, :, None] + 1, abs2(second).sum(1)[:, None] + 1
    b, u, v = first.mH @ second, first.mH @ y, (second.mH @ y).mT
    determinant = torch.maximum(a * d - abs2(b), a + d - 1)
    s, t = (d * u - b * v) / determinant, (a * v - b.conj() * u) / determinant
    explained = (u.conj() * s + v.conj() * t).real
    excess = explained.amax((1, 2), keepdim=True) - explained
    ratios = itertools.chain.from_iterable((z.real, z.imag) for z in (s, t, u / a, b / a))
    levels = (a, d, determinant / d, determinant / a)
    features = [
        *((2 * ratio).asinh() for ratio in ratios),
        *(level.log() / 2 - 2 for level in levels),
        *(excess.log1p(), (-excess / 4).exp(), (b / (a * d).sqrt()).abs()),
    ]
    return torch.stack(torch.broadcast_tensors(*features), 3)
