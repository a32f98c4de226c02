"""OAMP-Net, after He, Wen, Jin and Li (2018, arXiv 1809.09336)."""

import torch
from torch import Tensor, nn

from paim_torch.detection.gaussians import bytes_per_trial, real_form, real_words
from paim_torch.detection.soft import bit_llrs
from paim_torch.learning.networks.layers import check_size
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2, widen

_LEAST_VARIANCE = 1e-9  # the paper's floor, since its estimate of the error can be negative
_ROUNDING = 1e-15  # a mode this much weaker than the strongest is not there
_TINY = 1e-30  # keeps the quotients defined for a channel that is all zero


class OAMPNetwork(nn.Module):
    """Orthogonal approximate message passing, unrolled, with two learned numbers in each layer.

    A layer estimates its error variance `v` from the residual, takes the step
    `r = x + gamma W (y - H x)` with the LMMSE filter `W` scaled to `tr(W H) = positions`, and then
    replaces `r` by its posterior mean under Gaussian noise of variance

        tau = (v |I - theta W H|**2 + theta**2 noise_var |W|**2) / positions

    That mean is over a waveguide's whole words, so it allows for index bits. Before training, with
    `gamma = theta = 1`, it is plain OAMP. One eigendecomposition serves all layers.

    It is a network for `NeuralDetector`, which describes its inputs and its LLRs `[B, num_bits]`.

    Args:
        layers: Steps of message passing.
    """

    thread_safe = any_n_r = True

    def __init__(self, scheme: Scheme, n_r: int, layers: int = 10) -> None:
        super().__init__()
        check_size(scheme, 1, layers)
        self.scheme, self.layers = scheme, layers
        self.values_per_trial = bytes_per_trial(scheme, n_r)
        self.gamma, self.theta = nn.Parameter(torch.ones(layers)), nn.Parameter(torch.ones(layers))

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[B, num_bits]` for scaled inputs."""
        scheme, (n_r, positions), given = self.scheme, h.shape[1:], noise_var
        matrix, target, modes, unexplained = _in_modes(widen(y), widen(h))
        noise_var, (words, bits) = noise_var.to(modes)[:, None], real_words(scheme, modes)
        # In real form, with the positions in the order of `words`, and each mode twice.
        blocks, modes = matrix.unflatten(2, (scheme.n_wg, scheme.n_t)), modes.repeat(1, 2)
        matrix = real_form(blocks).flatten(2)
        target, unseen = torch.cat([target.real, target.imag], 1), positions - target.shape[1]

        x = words.mean(0).repeat(len(y), scheme.n_wg)
        for gamma, theta in zip(self.gamma, self.theta, strict=True):
            residual = target - (x[:, None] @ matrix.mT)[:, 0]
            excess = unexplained + residual.square().sum(1, keepdim=True) - n_r * noise_var
            error = (excess / _trace(modes)).clamp(min=_LEAST_VARIANCE)
            gain = error / (error * modes + noise_var)  # W is H' times this, in each mode
            gain = gain * positions / _trace(gain * modes)
            r = x + gamma * ((gain * residual)[:, None] @ matrix)[:, 0]
            leaked = _trace((1 - theta * gain * modes).square()) + unseen
            tau = (error * leaked + theta**2 * noise_var * _trace(gain**2 * modes)) / positions
            match = r.unflatten(1, (scheme.n_wg, -1)) @ words.T
            scores = (2 * match - words.square().sum(1)) / tau[..., None]
            x = (scores.softmax(2) @ words).flatten(1)
        return bit_llrs(scores, bits).to(given)


def _in_modes(y: Tensor, h: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Turn the antennas so that the rows of `h` are orthogonal, and keep no more than it needs.

    Returns that `h` and `y`, the rows' energies, and the energy `[B, 1]` of the rest of `y`.
    """
    is_wide = h.shape[1] <= h.shape[2]
    modes, basis = torch.linalg.eigh(h @ h.mH if is_wide else h.mH @ h)
    modes = torch.maximum(modes, _ROUNDING * modes[:, -1:] + _TINY)
    if is_wide:
        matrix, target = basis.mH @ h, (basis.mH @ y[..., None])[..., 0]
    else:
        matrix = modes.sqrt()[..., None] * basis.mH
        target = (basis.mH @ (h.mH @ y[..., None]))[..., 0] / modes.sqrt()
    unexplained = abs2(y).sum(1, keepdim=True) - abs2(target).sum(1, keepdim=True)
    return matrix, target, modes, unexplained


def _trace(twice: Tensor) -> Tensor:
    """Return the sum `[B, 1]` over the modes, of values that list each mode twice."""
    return twice.sum(1, keepdim=True) / 2
