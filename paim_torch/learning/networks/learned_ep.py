"""Expectation propagation with a learned correction that passes messages between waveguides."""

import math

import torch
from torch import Tensor, nn

from paim_torch.detection.ep import EP
from paim_torch.detection.gaussians import (
    Gaussians,
    Observation,
    bytes_per_trial,
    check_words,
    real_words,
)
from paim_torch.detection.sites import first_sites, moved_sites
from paim_torch.detection.soft import bit_llrs
from paim_torch.learning.networks.layers import check_layers, mlp
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2, widen

_FEATURES = 12
# Plain EP becomes confident too early, so training starts from flatter beliefs and longer steps.
# Started from plain EP, some seeds stay there. The values are a logarithm and a logit.
_FIRST_SHARPNESS, _FIRST_STEP = -0.4, -0.5
_SHOWN_LAYERS = 3  # to the loss, which gives earlier ones next to no weight
_HARD_SHARE = 1 / 4
_KNEE = 16.0  # nepers; a larger doubt grows only as its logarithm


class LearnedEPNetwork(nn.Module):
    """`EP` unrolled `layers` times, and steered by a graph network with a node for each waveguide.

    It is in the spirit of GEPNet (Kosasih and others, 2022), but a node holds a whole word, so it
    works with index bits. Each node sends the others a summary of its beliefs, weighted by how
    alike their channels are, and keeps a state in a recurrent cell. It also sees the best true
    likelihood that each of its words has had so far with the other waveguides at their most likely
    words, which shows when EP has converged to a wrong word. From its state it sharpens or flattens
    its belief, sets its damping, and scales its LLRs.

    It is a network for `NeuralDetector`, which describes its inputs and its LLRs `[B, num_bits]`.

    Args:
        width: The size of a node's state.
        layers: Iterations of EP.
    """

    thread_safe = any_n_r = True
    # A few trials defeat any detector, and a few make the iterations unstable. Unless both the loss
    # and the gradient are bounded, those trials drown out all the others.
    loss_floor, gradient_norm = 0.01, 1e-3
    trains_below_db = 6.0  # where EP rarely fails, a batch holds nothing to learn from

    def __init__(self, scheme: Scheme, n_r: int, width: int = 32, layers: int = 10) -> None:
        super().__init__()
        check_layers(width, layers)
        check_words("network=learned_ep", scheme)
        self.scheme, self.width, self.layers = scheme, width, layers
        self.values_per_trial = bytes_per_trial(scheme, max(n_r, scheme.num_positions))
        self.message = mlp(_FEATURES, width, width)
        self.memory = nn.GRUCell(3 * width, width)
        self.steering = mlp(width, width, 3, silent=True)

    @torch.no_grad()
    def training_rows(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return the trials where plain EP's decision fits `y` worst, and so may be wrong.

        The other trials add almost no gradient. The choice never sees the bits, so it biases no
        LLR.
        """
        sent = self.scheme.modulate(EP(self.scheme)(y, h, noise_var)).to(h)
        misfit = abs2(y - (h @ sent[..., None])[..., 0]).sum(1) / noise_var
        return misfit.topk(math.ceil(_HARD_SHARE * len(y))).indices

    def forward(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[B, num_bits]`, or in training the last few layers', for scaled inputs."""
        n_wg, seen = self.scheme.n_wg, Observation(self.scheme, y, h, noise_var)
        words, bits = real_words(self.scheme, widen(h[:0]))
        sites, likeness = first_sites(words, len(y), n_wg), _likeness(seen).to(noise_var)
        state = noise_var.new_zeros(len(y) * n_wg, self.width)
        belief = words.new_zeros(len(y), n_wg, len(words))
        best_fit, outputs = torch.full_like(belief, -math.inf), []
        for layer in range(self.layers):
            cavities = seen.cavities(sites)
            scores = -_doubt(cavities.scores(words))
            with torch.no_grad():
                fit = _fit(seen, words, scores.argmax(2))
                best_fit = torch.maximum(best_fit, fit)
                features = [
                    *_disagreements(scores, belief, fit, best_fit),
                    *_misfits(fit.gather(2, scores.argmax(2, keepdim=True)), best_fit, y.shape[1]),
                    *(_log_precision(gaussians) for gaussians in (cavities, sites)),
                    noise_var.log()[:, None, None] / 4,
                    scores.new_tensor(layer / self.layers),
                ]
            sent = self.message(torch.cat(torch.broadcast_tensors(*features), 2).to(state))
            heard = [sent, likeness @ sent, sent.mean(1, keepdim=True).expand_as(sent)]
            state = self.memory(torch.cat(heard, 2).flatten(0, 1), state).to(state)
            sharpen, step, trust = self.steering(state).view(-1, n_wg, 3).to(words).split(1, 2)

            belief = scores * _factor(sharpen + _FIRST_SHARPNESS)
            if layer >= self.layers - _SHOWN_LAYERS:
                outputs.append(-_softened(-scores * _factor(trust)))
            if layer < self.layers - 1:
                share = (step + _FIRST_STEP).sigmoid()[..., None]
                sites = moved_sites(sites, cavities, belief, words, share)
        return bit_llrs(torch.stack(outputs) if self.training else outputs[-1], bits).to(noise_var)


def _doubt(scores: Tensor) -> Tensor:
    """Return how far each word's score is under that of its waveguide's best word."""
    return scores.amax(2, keepdim=True) - scores


def _factor(logarithm: Tensor) -> Tensor:
    """Return its exponential, held within a factor of about 20 of one."""
    return (3 * (logarithm / 3).tanh()).exp()


def _softened(doubt: Tensor) -> Tensor:
    return _KNEE * (doubt / _KNEE).log1p()


def _likeness(seen: Observation) -> Tensor:
    """Return the squared correlation `[B, n_wg, n_wg]` of different waveguides' channels."""
    overlap = seen.gram.square().sum((2, 4))
    size = (overlap.diagonal(dim1=1, dim2=2) + 1e-200).sqrt()
    others = 1 - torch.eye(size.shape[1], dtype=size.dtype, device=size.device)
    return others * overlap / size[:, None] / size[..., None]


def _fit(seen: Observation, words: Tensor, favourites: Tensor) -> Tensor:
    """Return each word's true log likelihood, if the others send their `favourites` `[B, n_wg]`."""
    x, matrix, gram = words[favourites][..., None], seen.matrix.flatten(2), seen.own_grams
    residual = seen.target - matrix @ x.flatten(1, 2)
    scores = Gaussians(gram, (matrix.mT @ residual).view_as(x) + gram @ x).scores(words)
    of_favourites = -residual.square().sum(1, keepdim=True) / 2
    return scores - scores.gather(2, favourites[..., None]) + of_favourites


def _disagreements(scores: Tensor, belief: Tensor, fit: Tensor, best_fit: Tensor) -> list[Tensor]:
    """Return how sure each waveguide is, and what the other evidence thinks of its favourite."""
    favourite, own_best = scores.argmax(2, keepdim=True), best_fit.amax(2, keepdim=True)
    gaps = [-ranked.topk(2).values.diff() for ranked in (scores, best_fit)]
    gaps += [_doubt(other).gather(2, favourite) for other in (belief, fit, best_fit)]
    gaps.append(own_best.amax(1, keepdim=True) - own_best)
    return [gap.log1p() / 2 for gap in gaps]


def _misfits(of_favourites: Tensor, best_fit: Tensor, n_r: int) -> list[Tensor]:
    """Return the log of the residual over the noise, for the favourites and for the best so far."""
    fits = of_favourites, best_fit.amax((1, 2), keepdim=True)
    return [((-fit / n_r).clamp(min=0) + 0.1).log() for fit in fits]


def _log_precision(gaussians: Gaussians) -> Tensor:
    mean = gaussians.precision.diagonal(dim1=2, dim2=3).mean(2, keepdim=True)
    return mean.clamp(min=1e-3).log() / 4
