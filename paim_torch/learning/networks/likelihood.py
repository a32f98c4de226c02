"""A network that learns the likelihood of what one antenna receives."""

import torch
from torch import Tensor, nn

from paim_torch.detection.likelihood import codeword_llrs
from paim_torch.learning.networks.layers import check_layers, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.modulation.signals import mean_power
from paim_torch.support import limits
from paim_torch.support.tensors import abs2

_FEATURES, _GAIN_WIDTH = 9, 16
_SCORE_SCALE = 8.0  # log-likelihoods are large, and a perceptron takes long to grow its outputs


class LikelihoodNetwork(nn.Module):
    """Learns the log-likelihood `log p(y_r | (H x)_r)` from data. It is not told the impairments.

    One perceptron scores each pair of a codeword and an antenna, and the scores are added over the
    antennas. So the same weights serve any number of antennas. A second, small perceptron learns a
    complex gain for each word from its energy, which lets the codewords follow an amplifier.

    A sum over antennas cannot fully describe an impairment that they share, such as phase noise.

    It is a network for `NeuralDetector`, which describes its inputs and its LLRs `[B, num_bits]`.

    Args:
        width: The width of the perceptron.
        layers: The perceptron's hidden layers.
    """

    thread_safe = any_n_r = True
    trains_below_db = 6.0  # where errors are rare, a batch holds little to learn from

    def __init__(self, scheme: Scheme, n_r: int, width: int = 16, layers: int = 2) -> None:
        super().__init__()
        check_layers(width, layers)
        advice = ". It scores every codeword; use fewer bits, or network=unfolded"
        scheme.tables.check_bits("network=likelihood", limits.LEARNED_LIKELIHOOD_BITS, advice)
        self.scheme, self.width, self.layers = scheme, width, layers
        self.values_per_trial = 2 * n_r * width << scheme.num_bits
        self.score = mlp(_FEATURES, *[width] * layers, 1, activation=nn.ReLU)
        self.gain = mlp(1, _GAIN_WIDTH, 2, silent=True)

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[B, num_bits]`, for normalised inputs."""
        scheme, noise = self.scheme, noise_var[:, None, None]
        vectors, bits = scheme.word_table(y)
        energy = abs2(vectors).sum(1, keepdim=True) / scheme.n_a - 1
        vectors = vectors * (1 + torch.complex(*self.gain(energy).to(noise).split(1, 1)))
        numbers = torch.arange(1 << scheme.num_bits, device=y.device)
        words = scheme.tables.split(numbers, scheme.n_wg)
        seen, signals = y[..., None], h @ vectors[words].flatten(1).T  # [B, n_r, codewords]

        deviation, rms = noise.sqrt(), (mean_power(scheme.tables, h)[..., None] + noise).sqrt()
        misfit = (abs2(seen - signals) / noise).log1p()
        # The offsets bring the features near zero at the usual SNRs.
        features = [misfit - 2, (rms / deviation).log() - 1, energy[words, 0].mean(1)]
        for got, expected in ((seen.real / rms, signals.real), (seen.imag / rms, signals.imag)):
            features += [got, expected / rms, _compressed(got * expected / deviation)]
        pairs = torch.stack(torch.broadcast_tensors(*features)).flatten(1).T
        scores = self.score(pairs).view_as(misfit).to(noise)
        return codeword_llrs(_SCORE_SCALE * scores.sum(1), bits)


def _compressed(values: Tensor) -> Tensor:
    """Keep small values as they are, and let large ones grow only as their square root."""
    return values * (1 + values.abs()).rsqrt()
