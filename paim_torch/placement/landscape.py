"""The cost of a layout as a smooth function, without its ripple at the scale of a wavelength.

A move of metres changes a pinch's amplitude and angle of arrival, and a move of millimetres changes
its phase. A descent on x alone stops in the nearest ripple, so each pinch gets a free phase beside
its x. Arrays are NumPy's: `owner` `[K]` says whose each layout is, and `x` and `phase` are
`[K, positions]`.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.placement import Guided
from paim_torch.channel.scene import FreeSpace
from paim_torch.channel.states import States
from paim_torch.placement.costs import PlaceCosts, moved
from paim_torch.placement.objective import DB_PER_NEPER, Cost, NeededPower
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import as_array, chunks

Array = np.ndarray

# Layouts are judged on this many times the states of the descent, and on other ones, so that a
# layout which merely fits its sample does not win.
_JUDGING = 32
_STATE_BYTES = 2**24
_SHARED_TONES = 4  # a few suffice, as the users' own phases are already random


def true_phase(channel: Guided, users: Tensor, x: Tensor) -> Tensor:
    """Return the phase of each pinch at its user's first antenna, with its gradient in `x`."""
    return channel.gains(users, x)[:, 0].angle()


def free_space_phase(space: FreeSpace, users: Array, x: Array) -> Array:
    """Return `true_phase` from the lengths of the paths alone, which is quicker.

    `users` is `[K, 3]`, or `[K, positions, 3]` to give each pinch its own.
    """
    user_x, y, z = np.moveaxis(users if users.ndim == 3 else users[:, None], 2, 0)
    aside = (y - space.tx_y_m) ** 2 + (z - space.tx_height_m) ** 2
    path = np.sqrt(aside + (x - user_x - space.rx_offset_m[0]) ** 2) + space.n_eff * x
    return -2 * math.pi * (path / space.wavelength_m % 1)


class Landscape:
    """For each of `users` `[B, 3]`, by autograd through the channel's gains.

    If the channel's large-scale state is random, `draws` states stand for it.
    """

    #: Whether the pinches' phases can be chosen.
    has_phases = True

    def __init__(self, channel: Guided, cost: Cost, users: Tensor, draws: int) -> None:
        self.channel, self.users, self._cost, self._draws = channel, users, cost, draws

    def phase(self, owner: Array, x: Array) -> Array:
        """Return the true phase of each pinch at the first antenna."""
        return as_array(true_phase(self.channel, self.users[owner], torch.from_numpy(x)))

    def judge(self, owner: Array, x: Array, quick: bool = False) -> Array:
        """Return the true cost `[K]`, or if `quick` that on the states of the descent."""
        draws, purpose = (self._draws, "descend") if quick else (_JUDGING * self._draws, "judge")
        users = self.users[owner]
        parts = (
            self._cost(self._states(users[rows], torch.from_numpy(x[rows]), draws, purpose))
            for rows in self._chunks(x, draws)
        )
        return as_array(torch.cat(list(parts)))

    @torch.enable_grad()
    def slopes(self, owner: Array, x: Array, phase: Array) -> tuple[Array, ...]:
        """Return the cost `[K]` with free phases, and its gradients in `x` and in `phase`."""
        parts = []
        for rows in self._chunks(x, self._draws):
            leaves = [torch.tensor(part[rows], requires_grad=True) for part in (x, phase)]
            value = self._cost(self._relaxed(self.users[owner[rows]], *leaves))
            gradients = torch.autograd.grad(value.sum(), leaves, materialize_grads=True)
            parts.append((value, *(gradient.nan_to_num() for gradient in gradients)))
        return tuple(as_array(torch.cat(field)) for field in zip(*parts, strict=True))

    def _chunks(self, x: Array, draws: int) -> list[slice]:
        return list(chunks(len(x), 16 * draws * self.channel.n_r * x.shape[1], _STATE_BYTES))

    def _states(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States:
        return self.channel.states_at(users, x, draws, purpose)

    def _relaxed(self, users: Tensor, x: Tensor, phase: Tensor) -> States:
        states = self._states(users, x, self._draws, "descend")
        turn = (1j * (phase - true_phase(self.channel, users, x))).exp()
        return states._replace(mean=states.mean * turn[:, None, None])


class SharedLandscape(Landscape):
    """For one layout that serves all of the channel's users, who take the place of states.

    Pinches that are many wavelengths apart reach a random user with independent, uniform phases.
    The descent assumes that, and `judge` does not.
    """

    has_phases = False

    def _states(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States:
        everyone = self.channel.users(draws, stream("placement", purpose))
        tones = 1 if self.channel.signal_band is None else _SHARED_TONES
        each = self.channel.states_at(
            everyone.repeat(len(x), 1), x.repeat_interleave(draws, 0), tones, ""
        )
        return States(*(field.flatten(0, 1).unflatten(0, (len(x), -1)) for field in each))

    def _relaxed(self, users: Tensor, x: Tensor, phase: Tensor) -> States:
        states = self._states(users, x, self._draws, "descend")
        generator, shape = stream("placement", "phases"), (states.mean.shape[1], 1, x.shape[1])
        random = 2 * math.pi * torch.rand(shape, dtype=x.dtype, generator=generator)
        turn = (1j * (random - states.mean[:, :, :1].angle())).exp()
        return states._replace(mean=states.mean * turn)


class FreeSpaceLandscape(Landscape):
    """`Landscape` compiled, for the built-in objective and a channel that states `free_space`."""

    def __init__(self, channel: Guided, cost: NeededPower, users: Tensor) -> None:
        super().__init__(channel, cost, users, 1)
        self._space, self._needed = channel.free_space, cost
        self._places = as_array(users)

    def phase(self, owner: Array, x: Array) -> Array:
        return free_space_phase(self._space, self._places[owner], x)

    def judge(self, owner: Array, x: Array, quick: bool = False) -> Array:
        return self.slopes(owner, x, self.phase(owner, x))[0]

    def slopes(self, owner: Array, x: Array, phase: Array) -> tuple[Array, ...]:
        from paim_torch.placement.kernels.free_space import free_space_levels

        level, (d_x, d_phase) = np.empty(len(x)), np.empty((2, *x.shape))
        inputs = self._space, self._needed.terms, self._places[owner], x, phase
        free_space_levels(*inputs, level, d_x, d_phase)
        return self._needed.in_db(level), DB_PER_NEPER * d_x, DB_PER_NEPER * d_phase


class LandscapeCost(NamedTuple):
    """A landscape's true costs, in the form of a `LayoutCost` for the landscape's own users."""

    landscape: Landscape
    quick: bool = False

    @property
    def ranking(self) -> "LandscapeCost":
        return self._replace(quick=True)

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        owner = np.arange(len(x)).repeat(x.shape[1])
        costs = self.landscape.judge(owner, as_array(x.flatten(0, 1)), self.quick)
        return torch.from_numpy(costs).view(x.shape[:2])

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        return lambda places: self.ranking.of_layouts(users, moved(x, waveguide, pinch, places))
