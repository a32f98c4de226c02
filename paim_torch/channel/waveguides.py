"""The transmitter of a pinching-antenna scene."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from typing import cast

import torch
from torch import Tensor

from paim_torch.channel.base import with_options
from paim_torch.channel.placement import Guided, Placement, as_placement
from paim_torch.channel.scene import Feed, Scene
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.building import describes, name_of

_RANGES = {
    "n_eff": (1e-3, 1e3),
    "waveguide_spacing_m": (0.0, 1e7),
    "waveguide_loss_db_per_m": (0.0, 1e3),
}


@with_options
class Waveguides(Scene):
    """`n_wg` waveguides along x, fed at x = 0, whose pinches go where `placement` puts them."""

    _: KW_ONLY
    placement: Placement | str | Sequence[float] | Sequence[Sequence[float]] = "follow"
    n_eff: float = 1.4
    waveguide_spacing_m: float | None = None
    waveguide_loss_db_per_m: float = 0.0

    #: Whether a cluster that follows the user is shifted to stay on its waveguide.
    confines_cluster = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges(_RANGES)
        self.placement = self._given = as_placement(self.placement)
        self.made_of = (self._given,)
        if self.tx_spacing_wavelengths != Scene.tx_spacing_wavelengths and self._given.own_spacing:
            warn("channel.tx_spacing_wavelengths has no effect: this placement sets its own gaps")

    @cached_property
    def rule(self) -> Placement:
        """`placement`, prepared for this channel once the rest of it is built."""
        prepares = describes(self._given, "bound_to", "__call__")
        return self._given.bound_to(cast(Guided, self)) if prepares else self._given

    @property
    def draws_per_batch(self) -> int | None:
        return self.rule.draws_per_batch

    @cached_property
    def summary(self) -> str | None:
        if self.draws_per_batch is None:
            return None
        return (
            "every draw needs a search for its positions, which is slow: symbols_per_draw shares "
            "one between symbols, and stop.ber_floor or stop.max_trials ends a point with no errors"
        )

    def caveats_with(self, scheme: Scheme) -> Iterator[str]:
        """What a reader should know if `scheme` is sent over these waveguides."""
        if scheme.kind != "shared":
            yield (
                f"scheme.kind={scheme.kind} sends several signals from a waveguide, which carries "
                "only one. It is a baseline for arrays, such as channel=room_array or fixed_array"
            )
        if scheme != self.scheme and hasattr(self.rule, "optimise"):
            yield f"the pinches are placed for the channel's {self.scheme}, not for {scheme}"

    @property
    def waveguide_y_m(self) -> Tensor:
        """The y of each waveguide, float64 `[n_wg]`."""
        raise NotImplementedError

    @property
    def tx_y_m(self) -> Tensor:
        return self.waveguide_y_m.repeat_interleave(self.scheme.n_t)

    def place(self, users: Tensor) -> Tensor:
        users, rule = self.checked_users(users), self.rule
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
        return x.flatten(1).contiguous()

    def floor_plan(self) -> list[list[float]]:
        return [[0.0, self.floor_m.length, y] for y in self.waveguide_y_m.tolist()]

    def _feed(self, x: Tensor) -> Feed:
        length, loss = x.abs(), self.waveguide_loss_db_per_m
        return Feed(10 ** (-loss * length / 20) if loss else 1.0, self.n_eff, length)
