"""What every channel offers, and the extra that analysis needs."""

from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError


class Channel:
    """A source of channel matrices. To add one, subclass this and write `sample`."""

    #: The receiver noise used when a simulation names none.
    noise_dbm: float = -90.0

    def __init__(self, scheme: Scheme, n_r: int = 2) -> None:
        scheme._check_receivers(n_r)
        self.scheme = scheme
        self.n_r = int(n_r)

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """Independent amplitude gains `[batch, n_r, n_wg * n_t]`, on the generator's device.

        Column `k * n_t + j` is position `j` of waveguide `k`. Transmit power is not included.
        A subclass may leave out `dtype`, and must take all its randomness from `generator`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(batch, generator)")


class States(NamedTuple):
    """Large-scale states in double precision. A fixed state is one row of weight 1."""

    mean: Tensor  # [B, n_r, n_wg * n_t]
    variance: Tensor  # [B, n_r, n_wg * n_t]
    weight: Tensor  # [B], true density over the density drawn from


class GaussianChannel(Channel):
    """Entries are independent complex Gaussians once the large-scale state is given."""

    #: Whether every draw has the same large-scale state.
    fixed_state: bool = True

    def moments(self) -> tuple[Tensor, Tensor]:
        """Mean and variance of the entries, each `[n_r, n_wg * n_t]` in double precision."""
        raise NotImplementedError

    def _weighted_states(self, batch: int, generator: torch.Generator) -> States:
        """States that favour deep fades, with the weights that undo the favour."""
        mean, variance = (moment.detach().to(generator.device)[None] for moment in self.moments())
        return States(mean, variance, variance.new_ones(1))


def require_gaussian(channel: object, feature: str) -> GaussianChannel:
    """Refuse a channel whose law is unknown. A user's own `sample` need not obey the moments."""
    sampler = getattr(type(channel), "sample", None)
    built_in = getattr(sampler, "__module__", "").startswith("paim_torch.")
    if not isinstance(channel, GaussianChannel) or not built_in:
        raise InputError(
            f"{feature} needs the channel's law, which is known for channel=pinching, fixed_array "
            f"and rayleigh, but not for a channel file or your own ({type(channel).__name__})"
        )
    return channel
