"""The link to several users, who share the transmitter by an access scheme."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from paim_torch.access.base import Access, AccessLike, as_access
from paim_torch.access.waveguide import Waveguide
from paim_torch.channel.base import as_channel
from paim_torch.channel.law import require_one_user
from paim_torch.link.link import Draws, Link
from paim_torch.link.schedule import Schedule
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import refuse_unused_overrides
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import copy_on


@dataclass(frozen=True)
class Downlink(Link):
    """Each user gets one stream. It detects all the streams that reach it, and keeps its own.

    Channels are `[B, n_users, n_r, ...]`, even for one user. What a detector gets has a row for
    each user of each trial, with the users of one trial side by side.
    """

    access: Access = field(default_factory=Waveguide)

    def _check_users(self) -> None:
        refuse_unused_overrides(self.access)
        unsupported = {"csi=pilots": self.pilots, "a precoder": self.precoder, "a code": self.code}
        for feature, present in unsupported.items():
            if present:
                self.require_plain_link(feature)
        self.access.check_link(self.scheme, self.channel.n_r, self.n_users)
        # A search must enumerate the words of as many streams as a user lacks antennas for.
        streams, n_r = self.detected_streams, self.channel.n_r
        bits = (streams.n_wg - n_r) * streams.word_bits
        if self.detector is not None and self.detector.exact and bits > limits.UNRESOLVED_BITS:
            raise InputError(
                f"an exact detector would try 2**{bits} words for each decision, as "
                f"channel.n_users={self.n_users} streams reach channel.n_r={n_r} antennas; choose "
                "detector=lmmse or ep, or ber=false"
            )

    def require_plain_link(self, feature: str) -> None:
        require_one_user(self.channel, feature)
        raise InputError(f"{feature} is not supported with {self.access.setting}")

    @cached_property
    def streams(self) -> Scheme:
        return self.access.streams(self.scheme, self.n_users)

    @cached_property
    def detected_streams(self) -> Scheme:
        return self.access.detected_streams(self.scheme, self.n_users)

    @property
    def draw_shape(self) -> tuple[int, ...]:
        return self.n_users, self.channel.n_r, self.scheme.num_positions

    @property
    def scales_with_power(self) -> bool:
        return False

    @property
    def scene(self) -> dict[str, Any]:
        scene = super().scene | {"access": name_of(self.access).lower()}
        if (power_dbm := self.channel.design_power_dbm) is not None:
            scene |= {"placement.power_dbm": power_dbm, "noise_dbm": self.noise_level_dbm}
        return scene

    @property
    def bits_per_use(self) -> int:
        return self.streams.word_bits if self.access.takes_turns else self.streams.num_bits

    @property
    def schedule(self) -> Schedule:
        # With more users than positions, what arrives is larger than the channel itself.
        rows = self.n_users * self.channel.n_r * math.ceil(self.n_users / self.scheme.num_positions)
        return Schedule(self.scheme, rows, self.symbols_per_draw, self.channel.draws_per_batch)

    def designed_for(self, powers: Sequence[float]) -> Link:
        middle = round((min(powers) + max(powers)) / 2, 9)
        access = copy_on(self.access, "cpu")  # where placements work
        return self.with_channel(self.channel.designed_for(access, middle, self.noise_level_dbm))

    def sending(self, draws: Draws, words: Tensor) -> Draws:
        return draws._replace(words=words)

    def weighted(self, h: Tensor, weights: Tensor | None) -> Tensor:
        return self.access.received(self.scheme, h, self.noise_var)

    def rates(self, h: Tensor, weights: Tensor | None) -> Tensor:
        return self.access.rates(self.scheme, h, self.noise_var)

    def receive(
        self, draws: Draws, amplitude: float | Tensor, known: Tensor, weights: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        h = self.weighted(known, weights)
        y = self._signal(h.flatten(1, 2), draws.words).view_as(draws.noise).add_(draws.noise)
        if self._detects_own_alone:
            h = h.unflatten(3, (self.n_users, -1)).diagonal(dim1=1, dim2=3).movedim(3, 1)
        return y.flatten(0, 2), self._per_symbol(h).flatten(0, 1).contiguous()

    def words_to_detect(self, words: Tensor) -> Tensor:
        if self._detects_own_alone:
            return words.reshape(-1, 1)
        return words.flatten(0, 1).repeat_interleave(self.n_users, 0)

    def own_words(self, decided: Tensor) -> Tensor:
        by_user = decided.unflatten(0, (-1, self.n_users))
        return by_user[..., 0] if self._detects_own_alone else torch.diagonal(by_user, 0, 1, 2)

    @property
    def _detects_own_alone(self) -> bool:
        return self.detected_streams.n_wg == 1


def needs_downlink(access: Access, n_users: int) -> bool:
    """Whether the link is any other than the paper's, whose one user gets every waveguide."""
    return n_users > 1 or type(access) is not Waveguide


def make_link(scheme: Scheme, channel: Any, access: AccessLike, **parts: Any) -> Link:
    """Return a `Downlink` if the channel's users or `access` call for one, and else a `Link`."""
    access, channel = as_access(access), as_channel(channel, scheme)
    if needs_downlink(access, channel.downlink_users):
        return Downlink(scheme, channel, access=access, **parts)
    return Link(scheme, channel, **parts)
