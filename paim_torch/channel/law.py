"""What analysis needs beyond draws: independent Gaussian entries, given a large-scale state."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import describes, name_of


class States(NamedTuple):
    """Large-scale states in double precision. A fixed state is one row of weight 1."""

    mean: Tensor  # [B, n_r, n_wg * n_t]
    variance: Tensor  # [B, n_r, n_wg * n_t]
    weight: Tensor  # [B], true density over the density drawn from


class Prior(NamedTuple):
    """What a receiver can know of a channel before any pilot. Tensors are `[n_r, n_wg * n_t]`.

    Before shadowing, each entry is Gaussian with `mean` and `variance` with probability `chance`,
    and otherwise Gaussian about zero with `other_variance`.
    """

    mean: Tensor
    variance: Tensor
    chance: Tensor
    other_variance: Tensor
    #: The covariances of log amplitude, over the antennas and over the positions, which add.
    shadowing: tuple[Tensor, Tensor] | None = None
    #: Real orthogonal `U` and `V`, if the entries meant are those of `U' H V`.
    bases: tuple[Tensor, Tensor] | None = None

    @classmethod
    def gaussian(cls, mean: Tensor, variance: Tensor) -> "Prior":
        return cls(mean, variance, torch.ones_like(variance), variance)


def prior_of(channel: Any, feature: str) -> Prior:
    """From `prior()`, or from `moments()` if the channel has no large-scale state to give away."""
    if describes(channel, "prior", "sample") and describes(channel, "prior", "moments"):
        return Prior(*channel.prior())
    if states_law(channel) and not hasattr(channel, "weighted_states"):
        return Prior.gaussian(
            *(m.detach() for m in Law(channel.scheme, channel, feature).moments())
        )
    raise InputError(
        f"{feature} needs the law of an outdoor or a fading channel, and {name_of(channel)} states "
        "none; csi.estimator=neural learns it from any channel"
    )


def states_law(channel: object) -> bool:
    """A subclass that replaces `sample` need not obey the moments of its base."""
    return describes(channel, "moments", "sample")


class Law:
    """The law that a channel states, as `moments()`.

    If its large-scale state is random, it sets `fixed_state = False` and has
    `weighted_states(batch, generator) -> States`, which may favour deep fades.
    """

    def __init__(self, scheme: Scheme, channel: Any, feature: str) -> None:
        if not states_law(channel):
            raise InputError(
                f"{feature} needs the channel's law, which a channel file or your own class has "
                f"only if it defines moments() beside sample(); {name_of(channel)} does not"
            )
        self._channel, self._shape = channel, (channel.n_r, scheme.num_positions)
        has_states = describes(channel, "weighted_states", "moments")
        #: `[positions, positions]` if entries are correlated, else None. The channel is then
        #: `U (mean + scatter @ colouring)`, for independent scatter and some unitary `U`, which
        #: changes no distance. Such a channel returns all three from `coloured_moments()`.
        self.colouring: Tensor | None = None
        if describes(channel, "coloured_moments", "moments"):
            self.colouring = channel.coloured_moments()[2]
        self.fixed: bool = not has_states or getattr(channel, "fixed_state", False)

    def moments(self) -> tuple[Tensor, Tensor]:
        """Mean and variance in a fixed state, each `[n_r, n_wg * n_t]` in double precision."""
        channel, shape = self._channel, self._shape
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
        if not self.fixed:
            return States(*self._channel.weighted_states(batch, generator))
        mean, variance = (moment.detach().to(generator.device)[None] for moment in self.moments())
        return States(mean, variance, variance.new_ones(1))


def is_constant(scheme: Scheme, channel: object) -> bool:
    """Whether the channel states that every draw is the same matrix."""
    if not states_law(channel):
        return False
    law = Law(scheme, channel, "")
    return law.fixed and not law.moments()[1].any()
