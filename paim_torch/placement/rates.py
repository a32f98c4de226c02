"""What a layout is worth to its users: their rates, or the power that a target rate needs."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import as_access
from paim_torch.access.required_power import least_power
from paim_torch.analysis.rate import check_rate
from paim_torch.channel.geometry import Geometry
from paim_torch.channel.placement import Guided
from paim_torch.placement.costs import LayoutCost, PlaceCosts, moved
from paim_torch.support.errors import InputError, describe
from paim_torch.support.parts.building import as_fixed_function
from paim_torch.support.tensors import abs2, as_array

#: Maps the users' rates `[B, K]` to costs `[B]`.
RateObjective = Callable[[Tensor], Tensor]

# Zero forcing and MRT are the limits of a tiny and a huge diagonal loading. These factors of the
# gain approximate the limits.
_LOADING_RANGE = (1e-6, 1e5)
_DB_PER_BIT = 3.0  # at a high SNR


def _minus_sum(rates: Tensor) -> Tensor:
    return -rates.sum(1)


def _minus_least(rates: Tensor) -> Tensor:
    return -rates.amin(1)


#: The objectives that go by the name of the column that they raise.
NAMED_OBJECTIVES = {"rate": _minus_sum, "sum_rate": _minus_sum, "min_rate": _minus_least}


def is_named(objective: object) -> bool:
    """Whether `placement.objective` is one of the built-in objectives of rates."""
    return isinstance(objective, str) and objective.strip().lower() in NAMED_OBJECTIVES


class RateCost(LayoutCost):
    """An objective of the users' rates at the design power; by default the sum rate."""

    def __init__(self, channel: Guided, objective: object) -> None:
        super().__init__(channel)
        check_rate(channel.scheme, "the rate that a placement maximises")
        self._objective: RateObjective
        if objective is None or is_named(objective):
            self._objective = NAMED_OBJECTIVES[str(objective or "rate").strip().lower()]
        else:
            own = as_fixed_function("placement.objective", objective, channel.scheme)
            self._objective = partial(_checked, own)

    def of(self, geometry: Geometry) -> Tensor:
        h = geometry.gains_at(geometry.users) * self.amplitude
        return self._objective(self.access.rates(self.channel.scheme, h, self.noise_var))


class RequiredPowerCost(LayoutCost):
    """The dBm at which every user has `target_bits`. An infeasible layout gets a very high cost."""

    def __init__(self, channel: Guided, target_bits: float) -> None:
        super().__init__(channel)
        check_rate(channel.scheme, "placement.objective=required_power")
        self._target_bits = target_bits

    def of(self, geometry: Geometry) -> Tensor:
        gains = geometry.gains_at(geometry.users)
        return self.estimate(gains, self.power(gains.detach()))

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        """Rank the places by their minimum rate, at the power that `x` itself needs.

        A place needs less power than `x` exactly if that rate is above the target. So one
        evaluation of the rates stands in for the search for each place's own power.
        """
        quick = self.ranking
        now = Geometry(self.channel, users, x.sort().values.flatten(1)).at_tones(quick.tones)
        power = quick.power(now.gains_at(now.users))

        def estimate(geometry: Geometry, rows: Tensor) -> Tensor:
            return quick.estimate(geometry.gains_at(geometry.users), power[rows])

        layouts = partial(moved, x, waveguide, pinch)
        return lambda places: quick.over_layouts(estimate, users, layouts(places))

    def _rates(self, gains: Tensor, power_dbm: Tensor) -> Tensor:
        amplitude = self.channel.scheme.position_power(0) ** 0.5 * 10 ** (power_dbm / 20)
        h = gains * amplitude[:, None, None, None]
        return self.access.rates(self.channel.scheme, h, self.noise_var)

    def power(self, gains: Tensor) -> Tensor:
        """Return the dBm `[B]` that these gains need, or where the search gave up."""

        def rates_at(power_dbm: Tensor, rows: Tensor) -> Tensor:
            return self._rates(gains[rows], power_dbm)

        return least_power(rates_at, self.access, gains, self.noise_var, self._target_bits)[0]

    def estimate(self, gains: Tensor, power_dbm: Tensor) -> Tensor:
        """Add to a power the estimated dB that the missing rate needs.

        It is exact if none is missing.
        """
        shortfall = self._target_bits - self._rates(gains, power_dbm).amin(1)
        return power_dbm + _DB_PER_BIT * shortfall


class CompiledRateCost(RateCost):
    """`RateCost` with `of_places` compiled, where `applies_to` says that it can be."""

    @staticmethod
    def applies_to(channel: Guided) -> bool:
        """Whether the beams are regularised ones, and the order of the pinches does not matter."""
        scheme, point = channel.scheme, channel.service
        alike = scheme.n_a == scheme.n_t and not scheme.tables.rows.weights.size
        regularised = point is not None and as_access(point.access).diagonal_loading is not None
        return alike and regularised and channel.has_free_space

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        from paim_torch.placement.kernels.beams import Move, fill_sinrs

        channel, access, n_users = self.channel, self.access, users.shape[1]
        space, turns = channel.free_space, access.takes_turns
        scale = self.amplitude * (channel.scheme.n_wg / self.noise_var) ** 0.5
        now = Geometry(channel, users, x.flatten(1)).at_tones(self.ranking.tones)
        h, (wavelength_m, n_eff) = now.gains_at(now.users)[:, :, 0], _waves(channel, now)
        h = h.unflatten(2, x.shape[1:]) * scale
        level = abs2(h).sum((2, 3)).mean(1).clamp(min=1e-100)
        assert access.diagonal_loading is not None
        loading = torch.full_like(level, access.diagonal_loading * n_users)
        loading = loading.clamp(*(share * level for share in _LOADING_RANGE))
        h[:, :, waveguide, pinch] = 0
        g = h.sum(3)
        others = g[:, :, waveguide].clone()
        g[:, :, waveguide] = 0
        fixed = torch.linalg.inv(g @ g.mH / loading[:, None, None] + torch.eye(n_users))
        user_x, y, z = now.users.unbind(2)
        aside = (y - channel.waveguide_y_m[waveguide]) ** 2 + (z - space.tx_height_m) ** 2
        arrays = map(as_array, (user_x, aside, others, fixed, loading, wavelength_m, n_eff))
        leak, noise = float(not (turns or access.separates_users)), float(1 if turns else n_users)
        move = Move._make([*arrays, leak, noise])
        at_feed = scale * wavelength_m[:, None] / (4 * math.pi)
        bits_per_neper = 1 / (math.log(2) * (n_users if turns else 1))

        def costs(places: Tensor) -> Tensor:
            shape, places = places.shape, places.repeat_interleave(self.ranking.tone_count, 0)
            amplitude = at_feed.expand_as(places)
            if space.loss_per_m:
                amplitude = amplitude * (-space.loss_per_m * places).exp()
            # Users come first in memory, so that a sum over them adds whole rows.
            sinr = np.empty((n_users, *places.shape), np.float32)
            fill_sinrs(move, as_array(places), as_array(amplitude), sinr)
            rates = torch.from_numpy(sinr).log1p_().mul_(bits_per_neper)
            return self._objective(rates.flatten(1).T).view(shape[0], -1, shape[1]).mean(1)

        return costs


def _waves(channel: Guided, geometry: Geometry) -> tuple[Tensor, Tensor]:
    """Return the wavelength and the waveguide's effective index `[B]` at each draw's frequency."""
    space, ratio = channel.free_space, geometry.x.new_ones(len(geometry.x))
    if geometry.offset_hz is not None:
        ratio = channel.carrier_hz / (channel.carrier_hz + geometry.offset_hz)
    return space.wavelength_m * ratio, space.n_eff * ratio + space.group_index * (1 - ratio)


def _checked(objective: RateObjective, rates: Tensor) -> Tensor:
    try:
        costs = objective(rates)
    except TypeError as error:
        raise InputError(
            "with several users, placement.objective must be a metric, or a function that takes "
            f"only the rates [B, n_users]. Calling it gave {describe(error)}"
        ) from None
    sound = isinstance(costs, Tensor) and costs.shape == (len(rates),)
    if not (sound and costs.is_floating_point()):
        raise InputError("placement.objective must return one real cost for each draw")
    if costs.isnan().any():
        raise InputError("placement.objective returned NaN")
    return costs
