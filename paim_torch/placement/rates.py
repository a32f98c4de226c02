"""What a layout is worth to several users: their rates, and an objective of those."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import as_access
from paim_torch.analysis.rate import check_rate
from paim_torch.channel.placement import Guided
from paim_torch.channel.scene import one_per_row
from paim_torch.support.errors import InputError, describe
from paim_torch.support.parts.building import as_fixed_function
from paim_torch.support.tensors import abs2, as_array, chunks, from_db

#: Maps the users' rates `[B, K]` to costs `[B]`.
RateObjective = Callable[[Tensor], Tensor]
#: Maps the places `[B, C]` that one pinch tries to the costs `[B, C]` of the layouts.
PlaceCosts = Callable[[Tensor], Tensor]

# Zero forcing and matched beams are limits of the loading, which these shares of a gain stand for.
_LOADING_RANGE = (1e-6, 1e5)


def _minus_sum(rates: Tensor) -> Tensor:
    return -rates.sum(1)


def _minus_least(rates: Tensor) -> Tensor:
    return -rates.amin(1)


#: The objectives that go by the name of the column that they raise.
NAMED_OBJECTIVES = {"rate": _minus_sum, "sum_rate": _minus_sum, "min_rate": _minus_least}


def is_named(objective: object) -> bool:
    """Whether `placement.objective` is one of the built-in objectives of rates."""
    return isinstance(objective, str) and objective.strip().lower() in NAMED_OBJECTIVES


def refuse_named(objective: object) -> None:
    """Refuse an objective of several users' rates, where there is one user."""
    if is_named(objective):
        raise InputError(
            f"placement.objective={objective} needs channel.n_users above 1, or a beam"
        )


class RateCost:
    """The cost of layouts with a clear line of sight, under the access scheme of the `channel`.

    Users are `[B, K, 3]` and layouts `[B, n_wg * n_t]`, in float64 on the CPU.
    """

    def __init__(self, channel: Guided, objective: object) -> None:
        if (service := channel.service) is None:
            raise InputError(
                "with several users, this placement designs for an access scheme and a power; "
                'outside a simulation, use channel.designed_for("mmse", 10) or the like'
            )
        check_rate(channel.scheme, "the rate that a placement raises")
        self.channel, self.access = channel, as_access(service.access)
        self._noise_var = from_db(service.noise_dbm)
        self._amplitude = channel.scheme.position_power(service.power_dbm) ** 0.5
        self._objective: RateObjective
        if objective is None or is_named(objective):
            self._objective = NAMED_OBJECTIVES[str(objective or "rate").strip().lower()]
        else:
            own = as_fixed_function("placement.objective", objective, channel.scheme)
            self._objective = _checked(own)

    def gains(self, users: Tensor, x: Tensor) -> Tensor:
        """Return `[B, K, n_r, n_wg * n_t]`. A subclass's `gains` need only know single users."""
        return self.channel.gains(*one_per_row(users, x)).unflatten(0, users.shape[:2])

    def of_gains(self, h: Tensor) -> Tensor:
        """Return the costs `[B]` of such gains, with their gradient."""
        rates = self.access.rates(self.channel.scheme, h * self._amplitude, self._noise_var)
        return self._objective(rates)

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        """Return the costs `[B, C]` of several layouts `x` `[B, C, n_wg * n_t]` for each draw."""
        flat, owner = x.flatten(0, 1), torch.arange(len(x)).repeat_interleave(x.shape[1])
        entries = users.shape[1] * self.channel.n_r * max(x.shape[2], users.shape[1])
        parts = chunks(len(flat), 16 * entries)
        costs = [self.of_gains(self.gains(users[owner[rows]], flat[rows])) for rows in parts]
        return torch.cat(costs).view(x.shape[:2])

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        """Return the costs of `x` `[B, n_wg, n_t]` as a function of where one pinch goes."""

        def costs(places: Tensor) -> Tensor:
            layouts = x[:, None].repeat(1, places.shape[1], 1, 1)
            layouts[:, :, waveguide, pinch] = places
            return self.of_layouts(users, layouts.sort().values.flatten(2))

        return costs


class CompiledRateCost(RateCost):
    """`RateCost` with `of_places` compiled, where `applies_to` says that it can be."""

    @staticmethod
    def applies_to(channel: Guided) -> bool:
        """Whether the beams are regularised ones, and the order of the pinches does not matter."""
        scheme, service = channel.scheme, channel.service
        alike = scheme.n_a == scheme.n_t and not scheme.tables.rows.weights.size
        regularised = service is not None and as_access(service.access).diagonal_loading is not None
        return alike and regularised and channel.has_free_space

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        from paim_torch.placement.kernels.beams import Move, fill_sinrs

        channel, access, n_users = self.channel, self.access, users.shape[1]
        space, turns = channel.free_space, access.takes_turns
        scale = self._amplitude * (channel.scheme.n_wg / self._noise_var) ** 0.5
        h = self.gains(users, x.flatten(1))[:, :, 0].unflatten(2, x.shape[1:]) * scale
        level = abs2(h).sum((2, 3)).mean(1).clamp(min=1e-100)
        assert access.diagonal_loading is not None
        loading = torch.full_like(level, access.diagonal_loading * n_users)
        loading = loading.clamp(*(share * level for share in _LOADING_RANGE))
        h[:, :, waveguide, pinch] = 0
        g = h.sum(3)
        others = g[:, :, waveguide].clone()
        g[:, :, waveguide] = 0
        fixed = torch.linalg.inv(g @ g.mH / loading[:, None, None] + torch.eye(n_users))
        user_x, y, z = users.unbind(2)
        aside = (y - channel.waveguide_y_m[waveguide]) ** 2 + (z - space.tx_height_m) ** 2
        arrays = map(as_array, (user_x, aside, others, fixed, loading))
        leak, noise = float(not (turns or access.separates_users)), float(1 if turns else n_users)
        move = Move._make([*arrays, space.wavelength_m, space.n_eff, leak, noise])
        at_feed = scale * space.wavelength_m / (4 * math.pi)
        bits_per_neper = 1 / (math.log(2) * (n_users if turns else 1))

        def costs(places: Tensor) -> Tensor:
            amplitude = torch.full_like(places, at_feed)
            if space.loss_per_m:
                amplitude *= (-space.loss_per_m * places).exp()
            # Users come first in memory, so that a sum over them adds whole rows.
            sinr = np.empty((n_users, *places.shape), np.float32)
            fill_sinrs(move, as_array(places), as_array(amplitude), sinr)
            rates = torch.from_numpy(sinr).log1p_().mul_(bits_per_neper)
            return self._objective(rates.flatten(1).T).view_as(places)

        return costs


class MeanCost:
    """The costs of a `RateCost` for one layout, `x` `[1, ...]`, as means over all the draws."""

    def __init__(self, cost: RateCost) -> None:
        self._cost = cost

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        return self._cost.of_layouts(users, x.expand(len(users), -1, -1)).mean(0, keepdim=True)

    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts:
        costs = self._cost.of_places(users, x.repeat(len(users), 1, 1), waveguide, pinch)
        return lambda places: costs(places.repeat(len(users), 1)).mean(0, keepdim=True)


def _checked(objective: RateObjective) -> RateObjective:
    def checked(rates: Tensor) -> Tensor:
        try:
            costs = objective(rates)
        except TypeError as error:
            raise InputError(
                "with several users, placement.objective is sum_rate, min_rate or a function of "
                f"the rates [B, n_users] alone; {describe(error)}"
            ) from None
        sound = isinstance(costs, Tensor) and costs.shape == (len(rates),)
        if not (sound and costs.is_floating_point()):
            raise InputError("placement.objective must return one real cost for each draw")
        if costs.isnan().any():
            raise InputError("placement.objective returned NaN")
        return costs

    return checked
