"""The symbols of a scheme as a trainable part."""

import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from paim_torch.analysis.bound import APPROXIMATE_RATES, APPROXIMATE_WEIGHTS, coloured, log_mgf
from paim_torch.analysis.pairs import merged_pairs
from paim_torch.channel.distribution import Distribution, has_distribution
from paim_torch.learning.checkpoint import Header
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import Trainable
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.placement.objective import DB_PER_NEPER, TARGET_BER, solve_level
from paim_torch.support.errors import InputError, check_number, warn
from paim_torch.support.tensors import abs2

# Adam moves a weight by about the learning rate in a step, and symbols must move much further than
# a network's weights. So the weights are the symbols divided by this.
_SYMBOL_SCALE = 16.0
_TERMS = 2**16  # pairs times antennas times draws, in one step
_FEWEST_DRAWS = 8
# At the target BER, a descent keeps the labels that it starts with, and so ends in a poor minimum.
# Training therefore begins where the bound is near its limit for no signal, and raises the SNR over
# these steps. Some noise separates the words that start with the same symbol.
_ANNEALING_STEPS, _FIRST_DEPTH, _FIRST_NOISE = 1000, 0.2, 0.05


def annealing_left(step: float, last_step: float) -> float:
    """Return a share that falls from 1 to 0, at the latest by the middle of training."""
    return max(0.0, 1 - step / max(1, min(_ANNEALING_STEPS, last_step / 2)))


class LearnedScheme(Trainable):
    """A trainable symbol for every word of the given scheme. Each word keeps its pattern.

    `scheme` is the result so far, as an ordinary `Scheme` without a gradient. In your own training
    loop, call the module in each step, which gives the same scheme with a gradient.
    `LearnedScheme.load(path)` reads a checkpoint, and `save` writes one. Trained alone, it lowers
    the power at which the union bound reaches `target_ber`.

    >>> LearnedScheme(Scheme(n_t=2, m=2)).scheme.word_symbols.real.T
    tensor([[ 1., -1.,  1., -1.]], dtype=torch.float64)
    """

    role = "scheme"
    any_n_r, learns_from_power = True, False

    def __init__(self, scheme: Scheme, target_ber: float = TARGET_BER) -> None:
        super().__init__()
        check_number("scheme.target_ber", target_ber, 1e-12, 0.25)
        if scheme.tables.has_gradient:
            warn("LearnedScheme copies the symbols, so no gradient will reach those of its scheme")
        self._start, self._target_ber = scheme, target_ber
        self._annealing_left = 0.0
        # Real weights suit every optimiser and every precision.
        self.weights = nn.Parameter(torch.view_as_real(scheme.word_symbols).float() / _SYMBOL_SCALE)
        recipe = Recipe("paim_torch.LearnedScheme", {"target_ber": target_ber}, "scheme")
        self.awaits_training, self.built_as = True, Header(self.role, scheme, 1, recipe)

    @classmethod
    def described_by(cls, header: Header) -> Self:
        return cls(header.scheme, **header.recipe.arguments)

    def forward(self) -> Scheme:
        """Return the scheme with the present symbols, and with a gradient to the weights."""
        return self._scheme_for(self.weights)

    def _scheme_for(self, weights: Tensor) -> Scheme:
        return self._start.with_symbols(torch.view_as_complex(weights * _SYMBOL_SCALE))

    def note_progress(self, step: int, last_step: float) -> None:
        self._annealing_left = annealing_left(step, last_step)

    @property
    def scheme(self) -> Scheme:
        """The scheme with the present symbols, without a gradient."""
        with torch.no_grad():
            scheme: Scheme = self()
        return scheme

    def examples(self, batch: Batch) -> Sequence[Tensor | float | None]:
        """Return weighted states of the channel, its colouring, and the noise power."""
        channel, colouring, pairs = batch.channel, None, 4**self._start.num_bits // 2
        count = min(batch.size, max(_FEWEST_DRAWS, _TERMS // (pairs * channel.n_r)))
        # A distribution shows the rare fades that set the BER, but a slow channel is drawn once.
        if has_distribution(channel) and channel.draws_per_batch is None:
            distribution = Distribution(channel)
            mean, variance, weight = distribution.states(count, batch.generator)
            colouring = distribution.colouring
        else:
            mean = batch.gains[:count].to(torch.complex128)
            variance, weight = torch.zeros_like(mean.real), mean.real.new_ones(count)
        return mean, variance, weight / len(weight), colouring, batch.noise_var

    def loss(
        self,
        mean: Tensor,
        variance: Tensor,
        weight: Tensor,
        colouring: Tensor | None,
        noise_var: float,
    ) -> Tensor:
        """Return the dBm at which the union bound is `target_ber`.

        Early in training the target BER is higher. The arguments are those that `examples` returns.
        """
        left, device = self._annealing_left if self.training else 0.0, mean.device
        noise = _FIRST_NOISE * left * torch.randn_like(self.weights) * self.weights.detach().std()
        scheme = self._scheme_for(self.weights + noise)
        pairs = merged_pairs(scheme)
        d, errors = pairs.differences().to(device), pairs.weight.to(device)
        power, spread = abs2(mean @ d.T), variance @ abs2(coloured(d, colouring)).T
        # No symbols help a pair of words whose waveguide is blocked.
        weight = weight[:, None] * errors * (power + spread).sum(1).gt(0)
        if not weight.any():
            raise InputError("scheme.learned cannot train: the channel is zero in a whole batch")
        start = -(power + spread).detach().mean().log()
        # With scatter, the bound's exact form is too slow, so it has the paper's two exponentials.
        rates, shares = map(weight.new_tensor, (APPROXIMATE_RATES, APPROXIMATE_WEIGHTS))
        has_scatter = bool(variance.any())
        entries = (power, spread) if has_scatter else ((power.sum(1) + 1e-300).sqrt(),)

        def bound(log_level: Tensor, *entries: Tensor) -> Tensor:
            if has_scatter:
                t = (log_level.exp() * rates)[:, None, None, None]
                return (
                    shares @ log_mgf(t, entries[0], entries[1], 2).exp().flatten(1) @ weight.ravel()
                )
            return torch.erfc(entries[0] * (log_level / 2).exp()).ravel() @ weight.ravel() / 2

        # The depth is the log of the bound with no signal over the target. It grows geometrically.
        highest = float(weight.sum() * (shares.sum() if has_scatter else 1 / 2))
        depth = max(_FIRST_DEPTH, math.log(highest / self._target_ber))
        target = highest * math.exp(-depth * (_FIRST_DEPTH / depth) ** left)
        level = solve_level(lambda *given: (bound(*given) / target + 1e-300).log(), start, *entries)
        return DB_PER_NEPER * (level + math.log(4 * noise_var / scheme.position_power(0)))
