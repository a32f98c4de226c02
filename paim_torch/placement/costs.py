"""The cost of a layout, for the search that moves one pinch at a time and for the network."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from paim_torch.access.base import Access, as_access
from paim_torch.access.optimised import for_ranking, steps_of
from paim_torch.channel.geometry import Geometry
from paim_torch.channel.placement import Guided
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import chunks, from_db

#: Maps the places `[B, C]` that one pinch tries to the costs `[B, C]` of the layouts.
PlaceCosts = Callable[[Tensor], Tensor]

_RANKING_TONES = 32  # twice as many gained at most 0.3 bit of the sum rate of four users


class LayoutCost:
    """The cost of layouts with a clear line of sight, under the access scheme of the `channel`.

    Users are `[B, K, 3]` and layouts `[B, n_wg * n_t]`, in float64 on the CPU. With a band, the
    cost of a layout is the mean over `tones`.
    """

    #: What a reader should know about the objective. Each entry becomes a warning.
    caveats: tuple[str, ...] = ()
    #: How many times each layout is evaluated.
    samples = 1

    def __init__(self, channel: Guided) -> None:
        if channel.places_once:
            raise InputError(
                "placing the pinches for beams, or with a metric as placement.objective, needs "
                "channel=room. Outdoors, use placement=aligned for beams"
            )
        if (point := channel.service) is None:
            raise InputError(
                "with several users or a metric as its objective, this placement must know the "
                "access scheme and the power. Outside a simulation, give them as in "
                'channel.designed_for("mmse", 10)'
            )
        self.channel, self.operating_point, self.access = channel, point, as_access(point.access)
        self.noise_var = from_db(point.noise_dbm)
        self.amplitude = channel.scheme.position_power(point.power_dbm) ** 0.5
        band = channel.signal_band
        #: Offsets from the carrier in Hz, if there is a band.
        self.tones = None if band is None else band.tones()

    def of(self, geometry: Geometry) -> Tensor:
        """Return the costs `[B]` at each draw's one frequency, with their gradient."""
        raise NotImplementedError

    def over_band(self, geometry: Geometry) -> Tensor:
        """Return the mean of `of` over the tones."""
        return self.of(geometry.at_tones(self.tones)).view(len(geometry.x), self.tone_count).mean(1)

    @property
    def tone_count(self) -> int:
        return 1 if self.tones is None else len(self.tones)

    @cached_property
    def ranking(self) -> Self:
        """A quicker form of this cost, which is good enough to choose among layouts."""
        # With too few waveguides the beams must drop some users, which takes them many steps.
        crowded = self.channel.downlink_users > self.channel.scheme.n_wg
        quick = self.under(self.access if crowded else for_ranking(self.access))
        return quick.on_tones(_RANKING_TONES)

    def on_tones(self, most: int, key: int = 0) -> Self:
        """Return the same cost on up to `most` tones, as `Band.tones` chooses them."""
        if (band := self.channel.signal_band) is None:
            return self
        other = copy.copy(self)
        other.tones = band.tones(most, key)
        return other

    def under(self, access: Access) -> Self:
        """Return the same cost under another access scheme."""
        other = copy.copy(self)
        other.access = access
        return other

    @property
    def slowness(self) -> int:
        """About how many times longer `of_places` takes than the rates of a linear scheme."""
        return self.samples * self.ranking.tone_count * steps_of(self.ranking.access)

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        """Return the costs `[B, C]` of several layouts `x` `[B, C, n_wg * n_t]` for each draw."""
        return self.over_layouts(lambda geometry, rows: self.of(geometry), users, x)

    def over_layouts(
        self, cost: Callable[[Geometry, Tensor], Tensor], users: Tensor, x: Tensor
    ) -> Tensor:
        """Average `cost` over the tones, for some of the layouts at a time.

        Its second argument numbers each row's draw and tone, as `Geometry.at_tones` orders them.
        """
        flat, draws = x.flatten(0, 1), torch.arange(len(x)).repeat_interleave(x.shape[1])
        entries = users.shape[1] * self.channel.n_r * max(x.shape[2], users.shape[1])
        count, costs = self.tone_count, []
        for rows in chunks(len(flat), 16 * entries * self.samples * count):
            geometry = Geometry(self.channel, users[draws[rows]], flat[rows]).at_tones(self.tones)
            numbers = (count * draws[rows, None] + torch.arange(count)).flatten()
            costs.append(cost(geometry, numbers).view(-1, count).mean(1))
        return torch.cat(costs).view(x.shape[:2])

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        """Return the costs of `x` `[B, n_wg, n_t]` as a function of where one pinch goes."""
        return lambda places: self.ranking.of_layouts(users, moved(x, waveguide, pinch, places))


def moved(x: Tensor, waveguide: int, pinch: int, places: Tensor) -> Tensor:
    """Return the layouts `[B, C, n_wg * n_t]` that have one pinch at each of `places` `[B, C]`."""
    layouts = x[:, None].repeat(1, places.shape[1], 1, 1)
    layouts[:, :, waveguide, pinch] = places
    return layouts.sort().values.flatten(2)


class MeanCost:
    """The costs of a `LayoutCost` for one layout, `x` `[1, ...]`, as means over all the draws."""

    def __init__(self, cost: LayoutCost) -> None:
        self._cost = cost

    @property
    def ranking(self) -> "MeanCost":
        return MeanCost(self._cost.ranking)

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        return self._cost.of_layouts(users, x.expand(len(users), -1, -1)).mean(0, keepdim=True)

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        costs = self._cost.of_places(users, x.repeat(len(users), 1, 1), waveguide, pinch)
        return lambda places: costs(places.repeat(len(users), 1)).mean(0, keepdim=True)
