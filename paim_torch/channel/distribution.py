"""What analysis needs beyond draws: independent Gaussian entries, given a large-scale state."""

import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.channel.states import Prior, States
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of


def has_distribution(channel: Channel) -> bool:
    """Whether `Distribution` can describe the channel."""
    return channel.has_moments and channel.downlink_users == 1


class Distribution:
    """The distribution that a channel with `has_moments` states, checked."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        #: The colouring of `Channel.coloured_moments` if entries are correlated, and else None.
        self.colouring = channel.coloured_moments()[2] if channel.has_coloured_moments else None
        #: Whether every draw has the same large-scale state.
        self.fixed = channel.fixed_state or not channel.has_weighted_states

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return the fixed state's mean and variance, each `[n_r, n_wg * n_t]` in double."""
        channel = self._channel
        shape = (channel.n_r, channel.scheme.num_positions)
        try:
            stated = channel.moments() if self.colouring is None else channel.coloured_moments()[:2]
            mean, variance = (torch.as_tensor(m).broadcast_to(shape) for m in stated)
            sound = bool((mean.isfinite() & variance.isfinite() & (variance >= 0)).all())
        except InputError:
            raise
        except (RuntimeError, TypeError, ValueError):
            sound = False
        if not sound:
            raise InputError(
                f"{name_of(channel)}.moments() must return a finite mean and a real variance of "
                f"zero or more, each of shape {list(shape)}"
            )
        return mean.to(torch.complex128), variance.double()

    def states(self, batch: int, generator: torch.Generator) -> States:
        """Draw `batch` weighted states, or return the one that is fixed."""
        if not self.fixed:
            return States(*self._channel.weighted_states(batch, generator))
        mean, variance = (moment.detach().to(generator.device)[None] for moment in self.moments())
        return States(mean, variance, variance.new_ones(1))


def prior_of(channel: Channel, feature: str) -> Prior:
    """Return `prior()`, or else `moments()` if those give no large-scale state away."""
    if channel.has_prior:
        return Prior(*channel.prior())
    if channel.has_moments and not channel.has_weighted_states:
        mean, variance = Distribution(channel).moments()
        return Prior.gaussian(mean.detach(), variance.detach())
    raise InputError(
        f"{feature} needs the distribution of the channel, and {name_of(channel)} does not state "
        "one. Use an outdoor or a fading channel, or csi.estimator=neural, which learns the "
        "distribution from draws"
    )


def is_constant(channel: Channel) -> bool:
    """Whether the channel states that every draw is the same matrix."""
    if not has_distribution(channel):
        return False
    distribution = Distribution(channel)
    return distribution.fixed and not distribution.moments()[1].any()
