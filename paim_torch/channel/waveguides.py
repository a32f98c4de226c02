"""The transmitter of a pinching-antenna scene."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, cast

import torch
from torch import Tensor

from paim_torch.channel.base import Channel, OperatingPoint
from paim_torch.channel.geometry import PositionErrors
from paim_torch.channel.options import with_options
from paim_torch.channel.placement import Guided, Placement, as_placement
from paim_torch.channel.scene import Feed, FreeSpace, Scene
from paim_torch.channel.states import States
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, warn
from paim_torch.support.levels import check_level
from paim_torch.support.parts.base import guarantee
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import in_eval_mode

_RANGES = {
    "n_eff": (1e-3, 1e3),
    "waveguide_spacing_m": (0.0, 1e7),
    "waveguide_loss_db_per_m": (0.0, 1e3),
}


@with_options
class Waveguides(Scene):
    """`n_wg` waveguides along x, fed at x = 0, whose pinches go where `placement` puts them.

    Args:
        placement: Where the pinches go: a rule's name, a list of metres or a `Placement`.
        n_eff: The effective index of a waveguide.
        waveguide_spacing_m: The gap between waveguides; by default the floor's width over their
            number.
        waveguide_loss_db_per_m: The loss inside a waveguide.
    """

    _: KW_ONLY
    placement: Placement | str | Sequence[float] | Sequence[Sequence[float]] = "follow"
    n_eff: float = 1.4
    waveguide_spacing_m: float | None = None
    waveguide_loss_db_per_m: float = 0.0

    #: The operating point that the placement designs for. `designed_for` sets it.
    service = cast(OperatingPoint | None, None)
    #: True if a cluster that follows the user is shifted to stay on its waveguide.
    confines_cluster = True
    #: True if the positions are worked out once, when the channel is built.
    places_once = False
    #: True if the positions are those of `rule`, so that what the rule declares holds for them.
    places_by_rule = guarantee("place", holds=True)
    #: True if `free_space` says all about `gains` and `states_at`, so a search can be compiled.
    has_free_space = guarantee("gains", "states_at", declared_by="free_space")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges(_RANGES)
        self.placement = self._given = as_placement(self.placement)
        self.made_of = (self._given,)
        if self.tx_spacing_wavelengths != Scene.tx_spacing_wavelengths and self._given.own_spacing:
            warn(
                "channel.tx_spacing_wavelengths has no effect, because this placement chooses the "
                "gaps between the pinches itself"
            )

    @cached_property
    def rule(self) -> Placement:
        """The placement as prepared for this channel, once the rest of the channel is built."""
        given = self._given
        if self.downlink_users > 1 and not (given.serves_several_users or given.ignores_user):
            raise InputError(
                f"placement {name_of(given)} is for one user, but "
                f"channel.n_users={self.downlink_users}. If your rule accepts users of shape [B, "
                "n_users, 3], set serves_several_users = True in its class"
            )
        if not given.has_bound_form:
            return given
        with in_eval_mode(given):
            return as_placement(given.bound_to(cast(Guided, self)))

    def designed_for(
        self, access: Any, power_dbm: float, noise_dbm: float | None = None
    ) -> "Waveguides":
        if not self._given.designs_for_service:
            return self
        if self.downlink_users == 1 and not can_design_for_beams(self):
            raise InputError("with one user, this placement designs only for access=waveguide")
        check_level("power_dbm", power_dbm)
        designed = copy.copy(self)
        for name in ("rule", "draws_per_batch"):
            vars(designed).pop(name, None)
        noise_dbm = self.noise_dbm if noise_dbm is None else noise_dbm
        own = self._given.design_power_dbm
        designed.service = OperatingPoint(access, power_dbm if own is None else own, noise_dbm)
        return designed

    @property
    def design_power_dbm(self) -> float | None:
        return None if self.service is None else self.service.power_dbm

    @cached_property
    def draws_per_batch(self) -> int | None:  # type: ignore[override]
        return self.rule.draws_per_batch

    def caveats_with(self, scheme: Scheme) -> Iterator[str]:
        if self.rule is not self._given:  # preparing it may have shown something
            yield from self.rule.caveats
        if scheme.kind != "shared":
            yield (
                f"scheme.kind={scheme.kind} sends several signals from a waveguide, but a "
                "waveguide carries only one. Use scheme.kind=shared, or an array such as "
                "channel=room_array or fixed_array"
            )
        if scheme != self.scheme and self.rule.searches:
            yield (
                f"the pinches are placed for the channel's {self.scheme}, not for {scheme}. Build "
                "the channel with the scheme that you simulate"
            )

    @property
    def waveguide_y_m(self) -> Tensor:
        """The y of each waveguide, float64 `[n_wg]`."""
        raise NotImplementedError

    @property
    def one_known_user(self) -> bool:
        """Whether the rule is given the same user in every draw."""
        raise NotImplementedError

    @property
    def has_large_scale(self) -> bool:
        """Whether `states_at` can be random, wherever the pinches go."""
        raise NotImplementedError

    @property
    def free_space(self) -> FreeSpace:
        """All that sets the gains, if the paths are those of free space."""
        raise NotImplementedError

    def states_at(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States:
        """Return the moments `[B, states, ...]` of each user and layout, differentiable in `x`.

        A random large-scale state is drawn `draws` times, from numbers that `purpose` chooses.
        """
        raise NotImplementedError

    @property
    def position_errors(self) -> PositionErrors:
        """The errors that come between the user, the rule and the pinches in every draw."""
        return PositionErrors(self.floor_m)

    def blocked_share(self, users: Tensor, x: Tensor) -> Tensor:
        """Return the mean share `[B]` of links that are lost, which `states_at` leaves out."""
        return x.new_zeros(len(x))

    @property
    def tx_y_m(self) -> Tensor:
        return self.waveguide_y_m.repeat_interleave(self.scheme.n_t)

    def place(self, users: Tensor) -> Tensor:
        users, rule = self._whole_draws(self.checked_users(users)), self.rule
        batch, n_wg, n_t = len(users), self.scheme.n_wg, self.scheme.n_t
        x = rule(cast(Guided, self), users)
        try:
            x = torch.as_tensor(x, dtype=torch.float64, device=users.device)
            if x.ndim < 3 and x.shape[-1] in (n_t, n_wg * n_t):
                x = x.unflatten(-1, (-1, n_t))
            sound = x.shape[-1] == n_t
            x = x.broadcast_to(batch, n_wg, n_t)
        except (TypeError, ValueError, RuntimeError, IndexError):
            sound = False
        if not sound:
            raise InputError(
                f"placement {name_of(rule)} must return metres of shape [B, n_wg, n_t] = "
                f"{[batch, n_wg, n_t]}, or [B, n_t] for all waveguides alike"
            )
        rule.check(cast(Guided, self), x)
        if rule is not self._given:
            self._given.check(cast(Guided, self), x)
        return x.flatten(1).contiguous()

    def floor_plan(self) -> list[list[float]]:
        return [[0.0, self.floor_m.length, y] for y in self.waveguide_y_m.tolist()]

    @property
    def _group_index(self) -> float:
        return self.n_eff

    def _feed(self, x: Tensor) -> Feed:
        length, loss = x.abs(), self.waveguide_loss_db_per_m
        return Feed(10 ** (-loss * length / 20) if loss else 1.0, self.n_eff, length)


def can_design_for_beams(channel: Channel) -> bool:
    """Whether the channel's placement, if it designs at all, can do so for a single user's beam."""
    if not isinstance(channel, Waveguides):
        return True
    rule = as_placement(channel.placement)
    return not rule.designs_for_service or (rule.serves_several_users and not channel.places_once)


def optimises_metric(channel: Channel) -> bool:
    """Whether the channel's placement has a metric as its objective."""
    return isinstance(channel, Waveguides) and as_placement(channel.placement).optimises_metric
