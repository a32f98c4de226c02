"""Rician channels between placed antennas: pinching antennas and the fixed array."""

from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from paim_torch.channel import fades, geometry
from paim_torch.channel.base import GaussianChannel, States
from paim_torch.channel.propagation import Links, link_model
from paim_torch.channel.site import Site
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.normals import complex_normal
from paim_torch.support.seeds import device_of, stream


class GeometricChannel(GaussianChannel):
    """Propagation shared by both transmitters, which differ in placement and feed."""

    def __init__(self, scheme: Scheme, n_r: int = 2, *, seed: int = 0, **options: Any) -> None:
        """`options` are the `channel.*` keys of docs/config.md. `seed` picks a frozen state."""
        super().__init__(scheme, n_r)
        for name in options.keys() - {field.name for field in fields(Site)}:
            raise InputError(f"channel.{name} is not an option of {type(self).__name__}")
        self._site = site = Site(**options)
        self.rx_positions_m = geometry.receiver_positions(site, self.n_r)
        self.tx_positions_m = self._place()
        self._links = links = self._model(self.tx_positions_m)
        chance = links.los_probability
        self._random_los = bool(((chance > 0) & (chance < 1)).any())
        self.fixed_state = site.large_scale == "frozen" or not (
            self._random_los or site.shadowing_db
        )
        self._state = self._draw_state(links, 1, stream(seed, "large scale"))

    def _place(self) -> Tensor:
        raise NotImplementedError

    def _feed_gain(self, positions: Tensor) -> Tensor:
        return torch.ones_like(positions[:, 0], dtype=torch.complex128)

    def _model(self, tx: Tensor) -> Links:
        return link_model(self._site, self.rx_positions_m.to(tx.device), tx, self._feed_gain(tx))

    def _los_uniform(self, batch: int, generator: torch.Generator | None, like: Tensor) -> Tensor:
        shared = self._site.los == "per_waveguide"
        shape = (batch, 1, self.scheme.n_wg) if shared else (batch, *like.shape)
        uniform = torch.rand(shape, generator=generator, dtype=like.dtype, device=like.device)
        return uniform.repeat_interleave(self.scheme.n_t, 2) if shared else uniform

    def _draw_state(
        self, links: Links, batch: int, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Line of sight as 0 or 1, and shadowing factors; both broadcast to the channel's shape."""
        chance = links.los_probability
        los, shadow = chance, torch.ones_like(chance)
        if self._random_los:
            los = (self._los_uniform(batch, generator, chance) < chance).to(chance.dtype)
        if self._site.shadowing_db:
            white = chance.new_empty(batch, sum(chance.shape)).normal_(generator=generator)
            shadow = links.shadow(white)
        return los, shadow

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        device = device_of(generator)
        links = self._links.to(device, dtype)
        if self.fixed_state:
            los, shadow = (part.to(device, dtype.to_real()) for part in self._state)
        else:
            los, shadow = self._draw_state(links, batch, generator)
        mean, std = links.mean_and_std(los, shadow)
        # The scatter is circular, so the guided phase shows in the mean alone.
        shape = (batch, *links.los_mean.shape)
        scatter = complex_normal(shape, generator, dtype)
        return scatter.mul_(std).add_(mean)

    def moments(self, tx_positions_m: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Mean and variance of the entries for a fixed state, each `[n_r, n_wg * n_t]`.

        With `tx_positions_m` `[n_wg * n_t, 3]` the antennas move there and keep their state, and
        the result is differentiable in those positions.
        """
        if not self.fixed_state:
            raise InputError(
                "moments need a fixed large-scale state: set large_scale='frozen', "
                "or shadowing_db=0 with los='always' or 'never'"
            )
        links = self._links
        if tx_positions_m is not None:
            if tx_positions_m.shape != self.tx_positions_m.shape:
                raise InputError(f"tx_positions_m must have shape {[*self.tx_positions_m.shape]}")
            links = self._model(tx_positions_m.double())
        state = (part.to(links.los_mean.device).view(self.n_r, -1) for part in self._state)
        mean, std = links.mean_and_std(*state)
        return mean, std.square()

    def _weighted_states(self, batch: int, generator: torch.Generator) -> States:
        if self.fixed_state:
            return super()._weighted_states(batch, generator)
        site, n_wg = self._site, self.scheme.n_wg
        links = self._links.to(generator.device, torch.complex128)
        white, log_weight = fades.faded_shadowing(site, links, n_wg, batch, generator)
        los = links.los_probability
        if self._random_los:
            uniform = self._los_uniform(batch, generator, los)
            pick = los.new_empty(batch).uniform_(generator=generator)
            los, log_los_weight = fades.faded_los(site, links, n_wg, uniform, pick)
            log_weight = log_weight + log_los_weight
        mean, std = links.mean_and_std(los, links.shadow(white))
        return States(mean, std.square(), log_weight.exp())


class PinchingChannel(GeometricChannel):
    """Pinch positions along `n_wg` parallel waveguides, abreast the receiver.

    >>> channel = PinchingChannel(Scheme(n_wg=2), n_r=4, waveguide_spacing_m=1.0)
    >>> channel.sample(5, torch.Generator().manual_seed(0)).shape
    torch.Size([5, 4, 8])
    """

    def _place(self) -> Tensor:
        return geometry.pinch_positions(self._site, self.scheme.n_t, self.scheme.n_wg)

    def _feed_gain(self, positions: Tensor) -> Tensor:
        return geometry.guided_gain(self._site, positions)


class FixedArrayChannel(GeometricChannel):
    """Conventional spatial modulation: `n_wg * n_t` antennas in the middle of the area."""

    def _place(self) -> Tensor:
        return geometry.array_positions(self._site, self.scheme.num_positions)
