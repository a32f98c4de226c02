"""The posterior mean of the channel under its own distribution."""

import math

import torch
from torch import Tensor

from paim_torch.channel.base import Channel, as_channel
from paim_torch.channel.distribution import prior_of
from paim_torch.channel.states import Prior
from paim_torch.channel.subcarriers import diagonal_matrix, subcarrier_gains
from paim_torch.estimation.contract import ChannelEstimator
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2, check_complex, chunks, noise_per_row

_REACH = 4  # deviations of the shadowing that the grid of levels covers, either way
_LEVELS_PER_DEVIATION = 4
_WIDEST_STEP = 2 * math.log(10) / 20  # 2 dB, in nepers


class BayesEstimator(ChannelEstimator):
    """The MMSE channel estimator, which knows the distribution of the channel.

    Under fading alone that is exactly the linear MMSE estimate. Outdoors, each entry is a mixture
    of a line of sight and none, and each waveguide has one unknown level of shadowing, which is
    summed out on a grid. What shadowing varies within a waveguide is counted as more scatter.

    It is never told the true line of sight or shadowing, even of a frozen channel. Its grid has
    steps of at most 2 dB. It takes the links' lines of sight to be independent, so it is not the
    best possible under `los="per_waveguide"`.
    """

    thread_safe = True

    def __init__(self, channel: Channel) -> None:
        channel = as_channel(channel, Scheme())
        self._prior = prior = prior_of(channel, "csi.estimator=bayes")
        self._shape = channel.n_r, channel.scheme.num_positions
        # The prior of an OFDM channel is for the gains on its diagonals.
        self._of_subcarriers = channel.has_subcarriers and prior.mean.shape != self._shape
        self._scale = (
            float((abs2(prior.mean) + prior.variance + prior.other_variance).mean()) or 1.0
        )
        n_wg = channel.scheme.n_wg
        levels, self._common, self._own, unexplained = _shadowing_grid(prior, n_wg)

        def on_grid(values: Tensor) -> Tensor:
            return values.unflatten(1, (n_wg, -1))[..., None]  # [n_r, n_wg, n_t, 1 or levels]

        gain, mean = levels.exp() / self._scale**0.5, on_grid(prior.mean)
        self._mean, self._chance = mean * gain, on_grid(prior.chance)
        self._variance = (on_grid(prior.variance) + unexplained * abs2(mean)) * gain**2
        self._other_variance = on_grid(prior.other_variance) * gain**2

    def __call__(self, h: Tensor, error_var: float | Tensor) -> Tensor:
        """Improve the least-squares estimate `[B, n_r, n_wg * n_t]`, given its errors' variance."""
        check_complex("h", h, "B", *self._shape)
        if self._of_subcarriers:
            return diagonal_matrix(self._estimate(subcarrier_gains(h), error_var))
        return self._estimate(h, error_var)

    def _estimate(self, h: Tensor, error_var: float | Tensor) -> Tensor:
        noise = noise_per_row(error_var, h) / self._scale
        noise = noise.clamp(min=torch.finfo(noise.dtype).eps ** 2)
        bases = [basis.to(h) for basis in self._prior.bases or ()]
        seen = (bases[0].mH @ h @ bases[1] if bases else h) / self._scale**0.5
        rows = chunks(len(h), 16 * self._mean.numel(), like=h)
        found = torch.cat([self._mean_given(seen[r], noise[r]) for r in rows]) * self._scale**0.5
        return bases[0] @ found @ bases[1].mH if bases else found

    def _mean_given(self, h: Tensor, noise: Tensor) -> Tensor:
        mean, chance = self._mean.to(h), self._chance.to(noise)
        h, noise = h.unflatten(2, mean.shape[1:3])[..., None], noise.view(-1, 1, 1, 1, 1)
        # With a line of sight and without: the precision of the estimate, and its log likelihood.
        clear, other = (1 / (v.to(noise) + noise) for v in (self._variance, self._other_variance))
        off_re, off_im = h.real - mean.real, h.imag - mean.imag
        log_clear = clear.log() + chance.log() - (off_re.square() + off_im.square()) * clear
        log_other = other.log() + (1 - chance).log() - abs2(h) * other
        is_clear = (log_clear - log_other).sigmoid()
        level = self._level_posterior(torch.logaddexp(log_clear, log_other).sum((1, 3)))
        # Either way, the estimate moves towards the mean by the noise's share of the variance.
        level = level[:, None, :, None] * noise
        to_mean, to_zero = level * is_clear * clear, level * (1 - is_clear) * other
        from_mean = torch.complex((to_mean * mean.real).sum(4), (to_mean * mean.imag).sum(4))
        return (h[..., 0] * (1 - (to_mean + to_zero).sum(4)) + from_mean).flatten(2)

    def _level_posterior(self, log_likelihood: Tensor) -> Tensor:
        """Return the posterior of each waveguide's level of shadowing, `[B, n_wg, levels]`.

        A level is a part common to all waveguides, plus one of its own.
        """
        common, own = (t.to(log_likelihood.device) for t in (self._common, self._own))
        likelihood = log_likelihood.double().softmax(2) + 1e-100
        messages = (likelihood @ own.T).log()  # what each waveguide says of the common part
        others = (common + messages.sum(1, keepdim=True) - messages).softmax(2)
        posterior = likelihood * (others @ own)
        return (posterior / posterior.sum(2, keepdim=True)).to(log_likelihood)


def _shadowing_grid(prior: Prior, n_wg: int) -> tuple[Tensor, Tensor, Tensor, float]:
    """Return the levels of log amplitude, their common part's log prior, and a level given that.

    The last value is the variance that no level explains, the grid's own rounding included.
    """
    if prior.shadowing is None:
        one = torch.ones(1, dtype=torch.float64)
        return 0 * one, 0 * one, one[None], 0.0
    rx, tx = prior.shadowing
    between = tx.unflatten(0, (n_wg, -1)).unflatten(2, (n_wg, -1)).mean((1, 3)) + rx.mean()
    variance = float(between.diag().mean())
    shared = float(between.sum() - between.trace()) / (n_wg * (n_wg - 1)) if n_wg > 1 else variance
    step = min(variance**0.5 / _LEVELS_PER_DEVIATION, _WIDEST_STEP)
    last = math.ceil(_REACH * variance**0.5 / step)
    levels, rounding = step * torch.arange(-last, last + 1, dtype=torch.float64), step**2 / 12
    common = -levels.square() / (2 * max(shared, rounding))
    own = -(levels - levels[:, None]).square() / (2 * max(variance - shared, rounding))
    within = float(tx.diag().mean() + rx.diag().mean()) - variance
    return levels, common, own.softmax(1), max(within, 0.0) + rounding
