"""The model-driven baseline."""

import torch
from torch import Tensor, nn

from paim_torch.detection.soft import bit_llrs
from paim_torch.learning.networks.layers import check_size, mlp
from paim_torch.learning.networks.refiner import ChannelRefiner
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2


class UnfoldedNetwork(nn.Module):
    """Unfolded soft interference cancellation, with a categorical belief per waveguide.

    Each step matches a Gaussian to the other waveguides' beliefs, scores one waveguide's words
    against it, and lets a small network correct the scores. The cost is linear in `n_wg`: the joint
    codebook is never formed.

    It is a network for `NeuralDetector`, which describes its inputs and its LLRs `[B, num_bits]`.

    Args:
        width: The width of the correcting network.
        layers: Steps of cancellation.
        refine_channel: First denoise the channel, which helps with `csi=pilots`.
    """

    thread_safe = True

    def __init__(
        self,
        scheme: Scheme,
        n_r: int,
        width: int = 24,
        layers: int = 6,
        refine_channel: bool = False,
    ) -> None:
        super().__init__()
        check_size(scheme, width, layers)
        self.scheme, self.width, self.layers = scheme, width, layers
        self.refine_channel = refine_channel
        self.corrections = nn.ModuleList(
            mlp(9, width, width, 3, silent=True) for _ in range(layers)
        )
        self.log_noise_gain = nn.Parameter(torch.zeros(layers))
        self.refiner = ChannelRefiner(n_r, scheme.num_positions) if refine_channel else None

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[B, num_bits]`, or in training those of each layer, for scaled inputs."""
        scheme = self.scheme
        if self.refiner is not None:
            h = self.refiner(h, noise_var)
        vectors, bits = scheme.word_table(h)
        # What each word of each waveguide adds to y: n_wg of [B, n_r, words].
        signals = (h.unflatten(2, (scheme.n_wg, scheme.n_t)) @ vectors.T).unbind(2)
        # The floor keeps the covariance invertible in single precision.
        floor = noise_var + 1e-6 * (abs2(h).sum((1, 2)) * scheme.n_a**2 / scheme.n_t + 1)
        identity = torch.eye(h.shape[1], dtype=h.dtype, device=h.device)

        beliefs = [y.real.new_zeros(len(y), len(vectors)).log_softmax(1)] * scheme.n_wg
        moments = [_moments(*pair) for pair in zip(signals, beliefs, strict=True)]
        fits = [torch.full_like(beliefs[0], torch.inf)] * scheme.n_wg
        outputs = []
        for correction, gain in zip(self.corrections, self.log_noise_gain.exp(), strict=True):
            for k, own in enumerate(signals):
                others = moments[:k] + moments[k + 1 :]
                offset = y[..., None] - own
                covariance = (floor * (0.5 + gain / 2))[:, None, None] * identity
                factor = torch.linalg.cholesky_ex(sum((m[1] for m in others), covariance))[0]
                residual = offset - sum(m[0] for m in others)
                distance = abs2(torch.linalg.solve_triangular(factor, residual, upper=False)).sum(1)
                # The best true metric that each word has had with the other waveguides at their
                # most likely words.
                fit = abs2(offset - sum(m[2] for m in others)).sum(1) / floor[:, None]
                fits[k] = torch.minimum(fits[k], fit)
                beliefs[k] = _update(correction, distance, fits[k], beliefs[k], floor)
                moments[k] = _moments(own, beliefs[k])
            outputs.append(torch.stack(beliefs, 1))
        return bit_llrs(torch.stack(outputs) if self.training else outputs[-1], bits)


def _moments(signals: Tensor, log_belief: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return one waveguide's mean `[B, n_r, 1]`, covariance and likeliest signal."""
    belief = log_belief.clamp(min=-30).exp()[:, None]
    mean = (signals * belief).sum(2, keepdim=True)
    spread = signals - mean
    best = log_belief.argmax(1)[:, None, None].expand_as(mean)
    return mean, (spread * belief) @ spread.mH, signals.gather(2, best)


def _update(
    correction: nn.Module, distance: Tensor, fit: Tensor, old: Tensor, noise: Tensor
) -> Tensor:
    """Return the new log belief `[B, words]`: a learned blend of two scores and the old belief."""
    least, best_fit = distance.amin(1, keepdim=True), fit.amin(1, keepdim=True)
    excess, misfit, doubt = ((v / 8).log1p() * 8 for v in (distance - least, fit - best_fit, -old))
    entropy = (old.exp() * doubt).sum(1, keepdim=True)
    shared = [least.log1p(), best_fit.log1p() / 2, entropy, noise.log()[:, None] / 5]
    own = [excess.log1p(), misfit.log1p(), doubt.log1p(), (-excess).softmax(1), old.exp()]
    features = torch.stack([*own, *(value.expand_as(old) for value in shared)], 2)
    a, b, c = correction(features).unbind(2)
    return (c - 2 * a.sigmoid() * excess - 2 * (b - 3).sigmoid() * misfit).log_softmax(1)
