"""The rules that every channel must keep, as a check that users can run on their own."""

import math
from collections.abc import Callable, Iterator

import torch
from scipy import special
from torch import Tensor

from paim_torch.channel.base import Channel, as_channel, in_precision
from paim_torch.channel.distribution import Distribution, has_distribution
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.devices import Device
from paim_torch.support.errors import describe
from paim_torch.support.parts.base import with_inner_parts
from paim_torch.support.parts.contracts import built, enforce
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import abs2, check_complex, trial_draws

_BATCHES, _ROWS = 16, 64
_FALSE_ALARM = 1e-9  # per statistical test; it is tiny because every run makes these tests
_DEVIATIONS = 7  # gives the same false-alarm rate for one entry of a matrix


def check_channel(
    channel: Channel | Callable[..., Channel], scheme: Scheme | None = None, n_r: int | None = None
) -> None:
    """Raise `InputError` with every rule that a channel, or a class of them, breaks.

    Draws must have the right shape, be finite and independent, come from the generator alone, and
    obey any `moments()` that the channel states. A class is built for `scheme`, by default
    `Scheme(n_t=4, n_wg=2, m=4)`, and `n_r` defaults to 4.

    >>> from paim_torch import RayleighChannel
    >>> check_channel(RayleighChannel)
    """
    scheme = scheme or Scheme(n_wg=2)
    if isinstance(channel, type) or not hasattr(channel, "sample"):
        channel = built("channel", channel, scheme, n_r or 4)
    _enforce(as_channel(channel, scheme), with_distribution=True, device="cpu")


def try_channel(
    channel: Channel, *, with_distribution: bool = False, device: Device = "cpu"
) -> None:
    """Check a user's channel before it is used. `with_distribution` checks its moments too."""
    if not all(part.tested for part in with_inner_parts(channel)):
        _enforce(channel, with_distribution, device)


def _enforce(channel: Channel, with_distribution: bool, device: Device) -> None:
    with in_eval_mode(channel):
        enforce("channel", channel, _problems(channel, with_distribution, device))


def _problems(channel: Channel, with_distribution: bool, device: Device) -> Iterator[str]:
    """Yield each rule that about a thousand draws show to be broken."""

    def draw(rows: int, key: int) -> Tensor:
        generator = stream("contract", key, device=device)
        h = in_precision(channel.sample, torch.complex64, rows, generator)
        h = h.to(device, torch.complex64) if isinstance(h, Tensor) else h
        check_complex("its output", h, rows, *channel.draw_shape)
        return h.detach().cpu().to(torch.complex128).flatten(1, -2)

    size = trial_draws(_ROWS, (_BATCHES, *channel.draw_shape))
    try:
        batches = torch.stack([draw(size, key) for key in range(_BATCHES)])
        again = draw(size, 0)
        draw(1, 0)
    except Exception as error:
        yield f"sample(batch, generator) fails: {describe(error)}"
        return
    if not torch.allclose(again, batches[0], rtol=1e-5, atol=0):
        yield (
            "it is not reproducible: the same generator gave other draws. Take all randomness "
            "from the generator argument, not from the global one of torch or NumPy"
        )
    summaries = abs2(batches).sum((2, 3)), batches[..., 0, 0].real, batches[..., -1, -1].imag
    if any(map(_differs_between_batches, summaries)):
        yield (
            "its draws are not independent: the draws of one batch share a matrix, or part of one, "
            "so the interval would be far too narrow. Make a new draw for every row. For block "
            "fading, use symbols_per_draw"
        )
    elif with_distribution and has_distribution(channel) and Distribution(channel).fixed:
        distribution = Distribution(channel)
        moments = (moment.detach() for moment in distribution.moments())
        if distribution.colouring is None:
            yield from _moment_problems(batches.flatten(0, 1), *moments)


def _differs_between_batches(values: Tensor) -> bool:
    """Apply Kruskal and Wallis's rank test, which assumes no distribution, to `[batches, rows]`."""
    # Rounding may differ between rows, and must not count as variation.
    _, kinds, counts = values.float().unique(return_inverse=True, return_counts=True)
    ranks = (counts.cumsum(0) - counts / 2).double()[kinds]
    if len(counts) == 1:
        return False
    statistic = values.shape[1] * (ranks.mean(1) - ranks.mean()).square().sum() / ranks.var()
    return bool(special.chdtrc(len(values) - 1, statistic.item()) < _FALSE_ALARM)


def _moment_problems(h: Tensor, mean: Tensor, variance: Tensor) -> Iterator[str]:
    rounding = 1e-10 * abs2(mean) + 1e-80  # single precision's share of the variance
    z = ((h - mean) / (variance + rounding).sqrt()).flatten(1)
    share, limit = (variance / (variance + rounding)).flatten(), _DEVIATIONS / math.sqrt(len(h))
    pairs = z[:, :_ROWS]  # enough columns to show a correlation, in little memory
    together = (pairs.mH @ pairs).triu(1), pairs.T @ pairs
    if z.mean(0).abs().max() > limit:
        yield "its draws do not have the mean that moments() states"
    elif (abs2(z).mean(0) - share).abs().max() > limit:
        yield "its draws do not have the variance that moments() states"
    elif max(products.abs().max() for products in together) / len(h) > limit:
        yield "its entries are correlated or not circular, which moments() cannot describe"
