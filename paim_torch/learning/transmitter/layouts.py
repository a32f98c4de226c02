"""From a user to what a placement's network sees, and from its output to a layout."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.grid import Grid
from paim_torch.channel.placement import Guided
from paim_torch.placement.landscape import free_space_phase, true_phase
from paim_torch.placement.layouts import check_room_for_pinches, coarse_gap, realise
from paim_torch.support.tensors import as_array


class ViewingAngles:
    """The angles under which each waveguide is seen by each of `users` `[B, 3]`, on the CPU.

    Good layouts keep their angles as the user moves away from a waveguide, and as the room grows.
    So a network both sees and answers in angles.
    """

    def __init__(self, channel: Guided, users: Tensor) -> None:
        check_room_for_pinches(channel)
        self._channel, self._users = channel, users
        self._gaps = coarse_gap(channel) * torch.arange(channel.scheme.n_t, dtype=users.dtype)
        x, y, z = users[:, None].unbind(2)
        aside = torch.hypot(y - channel.waveguide_y_m, z - channel.tx_height_m)
        self._aside = aside.clamp(min=channel.wavelength_m)
        self._to_feed = (-x / self._aside).atan()
        self._to_end = ((channel.floor_m.length - self._gaps[-1] - x) / self._aside).atan()

    @property
    def features(self) -> Tensor:
        """The angles to the feed and the far end, and the log of the distance: `[B, n_wg, 3]`."""
        log_distance = (self._aside / self._channel.floor_m.length).log()
        return torch.stack([self._to_feed, self._to_end, log_distance], 2)

    def coarse(self, places: Tensor) -> Tensor:
        """Turn any real `places` `[B, positions]` into metres that are in order and apart."""
        shares = places.unflatten(1, (-1, len(self._gaps))).sigmoid().sort().values
        users, waveguides = (torch.arange(size) for size in shares.shape[:2])
        x = self.towards(shares, users[:, None, None], waveguides[:, None])
        x = closer_together(self._channel, x, torch.zeros(len(self._gaps)))
        return (x + self._gaps).flatten(1)

    def towards(self, shares: Tensor, user: Tensor, waveguide: Tensor) -> Tensor:
        """Return the x that each `user` sees at `shares` of the angle from the feed to the far end.

        `user` and `waveguide` are indices, and all three broadcast together.
        """
        angles = torch.lerp(self._to_feed[user, waveguide], self._to_end[user, waveguide], shares)
        return self._users[user, 0] + self._aside[user, waveguide] * angles.tan()

    def realised(self, x: Tensor, phases: Tensor, grid: Grid | None = None) -> Tensor:
        """Move each pinch of `x` a little, to where it has its phase."""
        channel, users = self._channel, self._users

        def through_gains(x: np.ndarray) -> np.ndarray:
            return as_array(true_phase(channel, users, torch.from_numpy(x)))

        phase_at = (
            partial(free_space_phase, channel.free_space, as_array(users))
            if channel.has_free_space
            else through_gains
        )
        return torch.from_numpy(realise(channel, phase_at, as_array(x), as_array(phases), grid))


def closer_together(channel: Guided, x: Tensor, cluster: Tensor) -> Tensor:
    """Shrink each cluster of `x` `[..., pinches]` to suit the band. `cluster` numbers the clusters.

    Pinches add in phase across a band only if they are close, and distant ones have no gradient
    that would bring them together.
    """
    if (band := channel.signal_band) is None or band.cycles <= 1:
        return x
    together = (cluster[:, None] == cluster).to(x)
    return torch.lerp(x @ together / together.sum(0), x, 1 / band.cycles)
