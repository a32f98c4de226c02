"""Maximum-likelihood detection on a link that is not linear, or whose noise is not Gaussian."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Self, TypeVar

import torch
from torch import Tensor
from torch.special import log_ndtr

from paim_torch.detection.soft import bit_llrs, clip_llr, divisor
from paim_torch.detection.words import SoftWordDetector
from paim_torch.detection.work import Work
from paim_torch.impairments.adc import ADC
from paim_torch.impairments.amplifier import Amplifier
from paim_torch.impairments.base import Impairment, ImpairmentLike, as_impairments
from paim_torch.impairments.impulses import ImpulsiveNoise
from paim_torch.modulation.scheme import Scheme
from paim_torch.modulation.signals import distorted_vectors, mean_power
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import abs2, chunks, from_db, widen

_SCORES_PER_PIECE = 2**21  # about a second's work, with a few antennas

Kind = TypeVar("Kind", bound=Impairment)


class LikelihoodDetector(SoftWordDetector):
    """True ML under an `Amplifier`, `ImpulsiveNoise` and an `ADC`, alone or together.

    It scores every codeword by the probability of `y` under the impairments' own distributions.
    The decision is the most likely codeword, and the LLRs sum over all codewords. A simulation
    tells it the link's impairments. To call it yourself, use `for_impairments`.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.

    >>> y, h = torch.tensor([[1, 1, -9 + 0j]]), torch.ones(1, 3, 1, dtype=torch.complex64)
    >>> gaussian = LikelihoodDetector(Scheme(n_t=1, m=2))
    >>> aware = gaussian.for_impairments([ImpulsiveNoise(0.1, power_db=30)])
    >>> gaussian(y, h, 0.1).item(), aware(y, h, 0.1).item()  # an impulse hit the third antenna
    (1, 0)
    """

    decides_directly = thread_safe = tested = True

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        advice = ". It scores every codeword; use fewer bits, or another detector"
        scheme.tables.check_bits("detector=likelihood", limits.ENUMERATED_BITS, advice)
        self._impairments: Sequence[Impairment] = ()

    def for_impairments(self, impairments: Sequence[ImpairmentLike]) -> Self:
        aware = copy.copy(self)
        vars(aware)["_impairments"] = as_impairments(impairments)
        return aware

    @cached_property
    def trials_per_piece(self) -> int:  # type: ignore[override]
        return _SCORES_PER_PIECE >> self.scheme.num_bits

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        scores = self._log_likelihoods(y, h, noise_var)
        numbers = torch.cat([some.argmax(1) for some in scores])
        return self.scheme.tables.split(numbers, self.scheme.n_wg), Work()

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return the exact `log P(1) / P(0)` of each bit, `[B, num_bits]`."""
        noise, bits = self.check_inputs(y, h, noise_var), self.scheme.word_table(y)[1]
        parts = [codeword_llrs(scores, bits) for scores in self._log_likelihoods(y, h, noise)]
        return clip_llr(torch.cat(parts), math.inf, y, h)

    def _log_likelihoods(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Iterator[Tensor]:
        """Yield `log p(y | x)` `[rows, codewords]` for some rows at a time, up to a constant."""
        if unknown := unmodelled(self._impairments):
            raise InputError(f"detector=likelihood cannot model {unknown[0].setting}")
        y, h, noise_var = widen(y), widen(h), divisor(noise_var, y)[:, None, None]
        sent, adc = self._sent(h), self._known(ADC)
        for rows in chunks(len(y), 32 * y.shape[1] * len(sent), like=y):
            seen, noise, signals = y[rows, :, None], noise_var[rows], h[rows] @ sent.T
            mixture = self._noise_mixture(noise)
            if adc is None:
                terms = [
                    math.log(share) - abs2(seen - signals) / variance - variance.log()
                    for share, variance in mixture
                ]
            else:
                power = mean_power(self.scheme.tables, h[rows])[..., None] + noise
                terms = [
                    math.log(share) + _log_cell_probability(adc, seen, signals, variance, power)
                    for share, variance in mixture
                ]
            yield reduce(torch.logaddexp, terms).sum(1)

    def _sent(self, like: Tensor) -> Tensor:
        """Return every codeword as it leaves the amplifiers, `[codewords, n_wg * n_t]`."""
        scheme, amplifier = self.scheme, self._known(Amplifier)
        numbers = torch.arange(1 << scheme.num_bits, device=like.device)
        words = scheme.tables.split(numbers, scheme.n_wg)
        if amplifier is None:
            return scheme.tables.vectors(words, like.dtype)
        if scheme.kind != "shared":
            raise InputError(f"the amplifier needs scheme.kind=shared, not {scheme.kind}")
        return distorted_vectors(
            scheme.tables, words, like.new_ones(1), lambda signal: amplifier.transmit(signal, None)
        )

    def _noise_mixture(self, noise_var: Tensor) -> list[tuple[float, Tensor]]:
        """Return the probability and the variance of each Gaussian that the noise may come from."""
        if (impulses := self._known(ImpulsiveNoise)) is None:
            return [(1.0, noise_var)]
        hit = impulses.rate, noise_var * (1 + from_db(impulses.power_db))
        return [hit] if impulses.rate == 1 else [(1 - impulses.rate, noise_var), hit]

    def _known(self, kind: type[Kind]) -> Kind | None:
        return next((one for one in self._impairments if isinstance(one, kind)), None)


def unmodelled(impairments: Sequence[Impairment]) -> list[Impairment]:
    """List the impairments that `LikelihoodDetector` has no likelihood for.

    The detector models at most one amplifier, one source of impulses, and after that one ADC.
    """
    found, expected = [], {Amplifier, ImpulsiveNoise, ADC}
    for impairment in impairments:
        if type(impairment) not in expected:
            found.append(impairment)
        expected.discard(type(impairment))
        if isinstance(impairment, ADC):
            expected -= {ImpulsiveNoise, ADC}
    return found


def codeword_llrs(scores: Tensor, word_bits: Tensor) -> Tensor:
    """Turn log probabilities `[B, codewords]` into LLRs, given a word's bits `[words, bits]`."""
    words, before, marginals = len(word_bits), 1, []
    while before < scores.shape[1]:
        marginals.append(scores.unflatten(1, (before, words, -1)).logsumexp((1, 3)))
        before *= words
    return bit_llrs(torch.stack(marginals, 1), word_bits)


def _log_cell_probability(
    adc: ADC, y: Tensor, signals: Tensor, variance: Tensor, power: Tensor
) -> Tensor:
    """Return the log probability that `signals` plus Gaussian noise are quantised to `y`."""
    deviation, top = (variance / 2).sqrt(), 2 ** (adc.bits - 1) - 1
    total = torch.zeros_like(signals.real)
    for level, mean in ((y.real, signals.real), (y.imag, signals.imag)):
        # Mirror the axis so that the level is positive. Only the top cell then has no upper edge.
        level, mean = level.abs(), mean * level.sign()
        cell = (level / (adc.step * power.sqrt())).floor().clamp(max=top)
        # The level gives the step itself, even where `power` comes from a channel estimate.
        step = level / (cell + 0.5)
        term = log_ndtr((mean - cell * step) / deviation)
        if top:
            # Both edges are put in the lower tail, where their probabilities do not cancel.
            centre, half = -(mean - level).abs() / deviation, step / (2 * deviation)
            near, far = log_ndtr(centre + half), log_ndtr(centre - half)
            share = (-(far - near).expm1()).clamp(min=torch.finfo(near.dtype).tiny)
            term = term.where(cell == top, near + share.log())
        total = total + term
    return total
