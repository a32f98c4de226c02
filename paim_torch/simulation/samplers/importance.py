"""Importance sampling of rare ML errors. docs/analysis.md derives the weights.

Each trial picks a second codeword, draws a channel in which the two lie close, and centres
the noise halfway between them. Everything runs in double precision whatever `precision` says: the
deep fades that matter are differences far below single precision's resolution.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.analysis.bound import coloured, log_mgf
from paim_torch.channel.distribution import Distribution
from paim_torch.link.conflicts import IMPORTANCE
from paim_torch.link.link import Link
from paim_torch.simulation.samplers.base import Evaluate
from paim_torch.simulation.samplers.plain import ErrorSampler
from paim_torch.simulation.samplers.tally import tally
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.stopping import Stop
from paim_torch.support import limits
from paim_torch.support.tensors import abs2, chunks

_CODEWORDS_PER_PIECE = 2**21  # a trial weighs every codeword, and these take about a second


class _Trials(NamedTuple):
    mean: Tensor  # [B, n_r, positions]
    variance: Tensor
    weight: Tensor  # [B], of the large-scale state
    scatter: Tensor  # like mean, CN(0, 1)
    noise: Tensor  # [B, n_r], CN(0, 1)
    sent: Tensor  # [B], codeword numbers
    pick: Tensor  # [B], uniform: chooses the rival


class ImportanceSampler(ErrorSampler):
    """Draws deep fades more often, and weights them back."""

    weighted = True

    def __init__(self, link: Link, seed: int, stop: Stop) -> None:
        super().__init__(link, seed, stop)
        self._distribution = Distribution(link.channel)
        link.scheme.tables.check_bits(IMPORTANCE, limits.ENUMERATED_BITS)

    def piece_limits(self) -> Iterator[int]:
        yield from super().piece_limits()
        yield _CODEWORDS_PER_PIECE >> self.link.scheme.num_bits

    def prepare(self, batch: int) -> Evaluate[Counts]:
        link, scheme, size = self.link, self.link.scheme, self.schedule.size(batch)
        generator, device = link.stream(self.seed, batch, "importance"), link.device
        codebook = scheme.tables.codewords(
            torch.arange(1 << scheme.num_bits, device=device), torch.complex128
        )
        states = self._distribution.states(size, generator)
        shape = (size, *states.mean.shape[1:])
        trials = _Trials(
            states.mean.expand(shape),
            states.variance.expand(shape),
            states.weight.expand(size),
            codebook.new_empty(shape).normal_(generator=generator),
            codebook.new_empty(shape[:2]).normal_(generator=generator),
            torch.randint(len(codebook), (size,), generator=generator, device=device),
            states.weight.new_empty(size).uniform_(generator=generator),
        )

        def evaluate(power_dbm: float, rows: slice) -> Counts:
            some = _Trials(*(field[rows] for field in trials))
            snr = scheme.position_power(power_dbm) / link.noise_var
            colouring = self._distribution.colouring
            parts = [
                _tilt(_Trials(*(field[part] for field in some)), codebook, snr, colouring)
                for part in chunks(len(some.sent), 16 * shape[1] * len(codebook), like=codebook)
            ]
            y, h, weight = (torch.cat(field) for field in zip(*parts, strict=True))
            sent, unit = scheme.tables.split(some.sent, scheme.n_wg)[:, None], link.noise_var**0.5
            return tally(link.streams, sent, *self.detect(y * unit, h * unit)[0], weight=weight)

        return lambda powers, rows: [evaluate(power, rows) for power in powers]


def _tilt(
    trials: _Trials, codebook: Tensor, snr: float, colouring: Tensor | None
) -> tuple[Tensor, Tensor, Tensor]:
    """Return `y`, `h` and each trial's weight, from the tilted distribution at unit noise."""
    mean, variance, sent = trials.mean * snr**0.5, trials.variance * snr, trials.sent[:, None]
    x, t = codebook[trials.sent], 0.25

    # The mean and variance of H (x - x_j) for every j, as [B, n_r, codewords].
    centre = (mean * x[:, None]).sum(2, keepdim=True) - mean @ codebook.T
    met = coloured(codebook, colouring)
    cross = ((variance * met[sent].conj()) @ met.T).real
    own = (variance * abs2(met[sent])).sum(2, keepdim=True)
    spread = (own - 2 * cross + variance @ abs2(met).T).clamp(min=0)
    log_m = log_mgf(t, abs2(centre), spread, 1).scatter(1, sent, -torch.inf)
    cumulative = log_m.softmax(1).cumsum(1)
    level = (1 - trials.pick[:, None]) * cumulative[:, -1:]
    d = (x - codebook[torch.searchsorted(cumulative, level)[:, 0]])[:, None]

    # Move each row's projection on d to its tilted distribution; conditioning carries the rest
    # along.
    back, e = None if colouring is None else colouring.T, coloured(d, colouring)
    h = mean + coloured(variance.sqrt() * trials.scatter, back)
    mu, s, drawn = (mean * d).sum(2), (variance * abs2(e)).sum(2), (h * d).sum(2)
    shrink = 1 + t * s
    tilted = mu / shrink + (drawn - mu) / shrink.sqrt()
    shift = torch.where(s > 0, (tilted - drawn) / s, 0)[..., None]
    h = h + coloured(variance * e.conj(), back) * shift

    noise = trials.noise - tilted / 2
    y = (h * x[:, None]).sum(2) + noise
    advantage = (abs2(noise).sum(1, keepdim=True) - abs2(y[..., None] - h @ codebook.T).sum(1)) / 2
    log_weight = log_m.logsumexp(1) - advantage.scatter(1, sent, -torch.inf).logsumexp(1)
    # A correct trial adds nothing, but its weight can overflow and turn the sum into NaN.
    return y, h, trials.weight * log_weight.clamp(max=300).exp()
