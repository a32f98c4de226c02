"""The paper's outdoor site: Rician links with shadowing, from waveguides or a fixed array."""

import math
from dataclasses import KW_ONLY
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.channel.geometry import Geometry
from paim_torch.channel.options import with_options
from paim_torch.channel.outdoor import fades
from paim_torch.channel.outdoor.propagation import Links, link_model, los_gain, los_phase
from paim_torch.channel.outdoor.site import Site
from paim_torch.channel.states import Prior, States
from paim_torch.channel.waveguides import Waveguides
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.arguments import Unused
from paim_torch.support.parts.base import guarantee
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import device_of, stream


class _Model(NamedTuple):
    """All that follows from one set of antenna positions."""

    rx: Tensor
    tx: Tensor
    links: Links
    random_los: bool
    frozen: tuple[Tensor, Tensor]  # the state that is used when it is fixed


class OutdoorChannel(Site):
    """Propagation shared by both transmitters.

    `rx_positions_m` `[n_r, 3]` and `tx_positions_m` `[n_wg * n_t, 3]` say where the antennas are.
    Assigning either, or changing it in place, moves them.
    """

    # A draw mixes links with and without a line of sight, and `gains` describes only the first.
    unused_overrides = MappingProxyType({"gains": "sample"})
    #: True if draws are those of `sample` here, which has one receiver for all of them.
    has_one_receiver = guarantee("sample", holds=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        users = self.checked_users(self.users(2, stream(self.seed, "users")))
        if self.has_one_receiver and not torch.equal(users[0], users[-1]):
            raise InputError(
                f"{type(self).__name__} overrides users() to move the receiver, but an outdoor "
                "channel keeps the receiver in one place. Override sample() too, or use RoomChannel"
            )
        with in_eval_mode(self):
            x = self.place(users[:1])[0]
        self.rx_positions_m, self.tx_positions_m = self._antennas(users[0], x)
        self._latest = self._work_out()

    def users(self, batch: int, generator: torch.Generator | None = None) -> Tensor:
        """Return the receiver's centre, the same in every draw, as float64 `[batch, 3]`."""
        centre = [value for _, value in self._fixed_user()]
        return torch.tensor(centre, dtype=torch.float64).repeat(batch, 1)

    def _antennas(self, user: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the receive and transmit positions for one user `[3]` and `x` `[n_wg * n_t]`."""
        rx = user.repeat(self.n_r, 1)
        rx[:, 0] += self._row(self.n_r, self.rx_spacing_wavelengths)
        return rx, torch.stack([x, self.tx_y_m, torch.full_like(x, self.tx_height_m)], 1)

    @property
    def _model(self) -> _Model:
        rx, tx = self._positions()
        if not (torch.equal(rx, self._latest.rx) and torch.equal(tx, self._latest.tx)):
            self._latest = self._work_out()
        return self._latest

    def _positions(self) -> list[Tensor]:
        both = self.rx_positions_m, self.tx_positions_m
        return [torch.as_tensor(given, dtype=torch.float64).detach().cpu() for given in both]

    def _work_out(self) -> _Model:
        rx, tx = (positions.clone() for positions in self._positions())
        for name, positions, count in ("rx", rx, self.n_r), ("tx", tx, self.scheme.num_positions):
            if positions.shape != (count, 3) or not positions.isfinite().all():
                raise InputError(f"{name}_positions_m must be finite, with shape [{count}, 3]")
        self._warn_of_strays(rx.mean(0), tx)
        return self._model_at(rx, tx)

    def _model_at(self, rx: Tensor, tx: Tensor) -> _Model:
        links = self._links(rx, tx)
        random_los = bool(((links.los_probability > 0) & (links.los_probability < 1)).any())
        numbers = self._state_numbers(links, random_los, 1, stream(self.seed, "large scale"))
        return _Model(rx, tx, links, random_los, links.state(*numbers))

    def _warn_of_strays(self, user: Tensor, tx: Tensor) -> None:
        side = self.area_side_m
        area = f"the area, which runs from 0 to channel.area_side_m={side:g} in x and y"
        x, y, z = user.round(decimals=9).tolist()
        if not (0 <= x <= side and 0 <= y <= side and z >= 0):
            warn(
                f"channel.rx_position_m puts the receiver at ({x:g}, {y:g}, {z:g}), outside {area}"
            )
        if tx[:, 0].min() < 0:
            warn(f"a transmit position is at x = {tx[:, 0].min():g} m, behind the feed at x = 0")
        if tx[:, :2].max() > side or tx[:, 1].min() < 0:
            warn(f"a transmit position lies past the edge of {area}")

    def _links(self, rx: Tensor, tx: Tensor) -> Links:
        return link_model(self, rx.to(tx.device), tx, self._feed_gain(tx[:, 0]))

    def _feed_gain(self, x: Tensor) -> Tensor:
        amplitude, n_eff, length = self._feed(x)
        length = length + torch.zeros_like(x)
        return amplitude * torch.exp(-2j * math.pi * n_eff * length / self.wavelength_m)

    def _propagate(self, d: Tensor, x: Tensor, dtype: torch.dtype) -> Tensor:
        return (los_gain(self, d) * los_phase(self, d) * self._feed_gain(x)[:, None]).to(dtype)

    @property
    def fixed_state(self) -> bool:  # type: ignore[override]
        return self._one_state

    @property
    def _one_state(self) -> bool:
        """Whether every draw has the same line of sight and shadowing.

        Drawing reads this, because a subclass that overrides `weighted_states` loses `fixed_state`.
        """
        return self.large_scale == "frozen" or not (self._model.random_los or self.shadowing_db)

    def _los_uniform(self, batch: int, generator: torch.Generator | None, like: Tensor) -> Tensor:
        shared = self.los == "per_waveguide"
        shape = (batch, 1, self.scheme.n_wg) if shared else (batch, *like.shape)
        uniform = like.new_empty(shape).uniform_(generator=generator)
        return uniform.repeat_interleave(self.scheme.n_t, 2) if shared else uniform

    def _state_numbers(
        self, links: Links, random_los: bool, batch: int, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Draw a uniform number for each link and white noise for each end, if they matter."""
        chance = links.los_probability
        ends = (batch, sum(chance.shape))
        uniform = chance.new_zeros(()).expand(batch, *chance.shape)
        if random_los:
            uniform = self._los_uniform(batch, generator, chance).expand_as(uniform)
        if self.shadowing_db:
            return uniform, chance.new_empty(ends).normal_(generator=generator)
        return uniform, chance.new_zeros(ends)

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        device, model = device_of(generator), self._model
        links = model.links.to(device, dtype)
        # The scatter is circular, so the guided phase shows in the mean alone.
        scatter = partial(complex_normal, (batch, *links.los_mean.shape), generator, dtype)
        if self._one_state:
            state = tuple(part.to(device, dtype.to_real()) for part in model.frozen)
        else:
            numbers = self._state_numbers(links, model.random_los, batch, generator)
            if device.type == "cpu":
                return links.apply_compiled(scatter(), *numbers)
            state = links.state(*numbers)
        mean, std = links.mean_and_std(*state)
        return scatter().mul_(std).add_(mean)

    def sample_with_geometry(
        self,
        batch: int,
        generator: torch.Generator | None,
        dtype: torch.dtype,
        doppler: float = 0.0,
        change_generator: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor, Geometry]:
        h, model = self.sample(batch, generator, dtype), self._model
        user, x = model.rx.mean(0).to(h.device), model.tx[:, 0].to(h.device)
        return h, h, Geometry(self, user.expand(batch, 1, 3), x.expand(batch, -1))

    def moments(self, tx_positions_m: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the entries' mean and variance for a fixed state, each `[n_r, n_wg * n_t]`.

        With `tx_positions_m` `[n_wg * n_t, 3]` the antennas move there and keep their state, and
        the result is differentiable in those positions.
        """
        if not self._one_state:
            raise InputError(
                "moments need a fixed large-scale state: set large_scale='frozen', "
                "or shadowing_db=0 with los='always' or 'never'"
            )
        model = self._model
        links = model.links
        if tx_positions_m is not None:
            if tx_positions_m.shape != model.tx.shape:
                raise InputError(f"tx_positions_m must have shape {[*model.tx.shape]}")
            links = self._links(model.rx, tx_positions_m.double())
        state = (part.to(links.los_mean.device).view(self.n_r, -1) for part in model.frozen)
        mean, std = links.mean_and_std(*state)
        return mean, std.square()

    def prior(self) -> Prior:
        """Return the distribution over all large-scale states, even where one of them is frozen."""
        links = self._model.links
        spread = tuple(root @ root for root in (links.rx_shadowing, links.tx_shadowing))
        return Prior(
            links.los_mean,
            links.los_std.square(),
            links.los_probability,
            links.nlos_std.square(),
            (spread[0], spread[1]) if self.shadowing_db else None,
        )

    def weighted_states(self, batch: int, generator: torch.Generator) -> States:
        """Importance sampling: draw deep fades more often, and weight them back."""
        return self._weighted_states(self._model, batch, generator)

    def _weighted_states(self, model: _Model, batch: int, generator: torch.Generator) -> States:
        n_wg = self.scheme.n_wg
        links = model.links.to(generator.device, torch.complex128)
        white, log_weight = fades.faded_shadowing(self, links, n_wg, batch, generator)
        los = links.los_probability
        if model.random_los:
            uniform = self._los_uniform(batch, generator, los)
            pick = los.new_empty(batch).uniform_(generator=generator)
            los, log_los_weight = fades.faded_los(self, links, n_wg, uniform, pick)
            log_weight = log_weight + log_los_weight
        mean, std = links.mean_and_std(los, links.shadow(white))
        return States(mean, std.square(), log_weight.exp())


@with_options
class PinchingChannel(OutdoorChannel, Waveguides):
    """An outdoor area with `n_wg` waveguides across it, and one fixed receiver.

    Waveguide `k` runs along x at `y = k * waveguide_spacing_m`. Each link is Rician with a line of
    sight and Rayleigh without, and is shadowed. Assigning `rx_positions_m` `[n_r, 3]` or
    `tx_positions_m` `[n_wg * n_t, 3]` moves the antennas.

    `sample` returns amplitude gains `[B, n_r, n_wg * n_t]`, without the transmit power.

    >>> from paim_torch import Scheme
    >>> channel = PinchingChannel(Scheme(n_wg=2), n_r=4, waveguide_spacing_m=1.0)
    >>> channel.sample(5, torch.Generator().manual_seed(0)).shape
    torch.Size([5, 4, 8])
    """

    thread_safe = tested = always_finite = one_known_user = places_once = True
    confines_cluster = False

    @property
    def has_large_scale(self) -> bool:
        """Whether the large-scale state can be random, wherever the pinches go."""
        certain = self.los in ("always", "never") and not self.shadowing_db
        return self.large_scale != "frozen" and not certain

    def states_at(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States:
        """Return states `[B, draws, ...]` for each user and layout, from the same numbers.

        They are differentiable in `x` through path loss and phase. The chance of a line of sight
        and the correlation of shadowing follow `x` too, but have no gradient.
        """
        found = []
        for user, own in zip(users, x, strict=True):
            model = self._model_at(*self._antennas(user, own))
            if self.has_large_scale:
                found.append(self._weighted_states(model, draws, stream("placement", purpose)))
            else:
                mean, std = model.links.mean_and_std(
                    *(s.view(1, self.n_r, -1) for s in model.frozen)
                )
                found.append(States(mean, std.square(), x.new_ones(1)))
        return States(*map(torch.stack, zip(*found, strict=True)))

    @property
    def waveguide_y_m(self) -> Tensor:
        n_wg, spacing = self.scheme.n_wg, self.waveguide_spacing_m
        spacing = self.area_side_m / n_wg if spacing is None else spacing
        return torch.arange(n_wg, dtype=torch.float64) * spacing


@with_options
class FixedArrayChannel(OutdoorChannel):
    """Conventional spatial modulation: `n_wg * n_t` antennas in the middle of the outdoor area.

    It takes the options of `PinchingChannel`, and warns of those that only a waveguide has.

    `sample` returns amplitude gains `[B, n_r, n_wg * n_t]`, without the transmit power.

    Args:
        n_eff: It has no effect on an array.
        waveguide_spacing_m: It has no effect on an array.
        waveguide_loss_db_per_m: It has no effect on an array.
    """

    _: KW_ONLY
    n_eff: Unused = Waveguides.n_eff
    waveguide_spacing_m: Unused = Waveguides.waveguide_spacing_m
    waveguide_loss_db_per_m: Unused = Waveguides.waveguide_loss_db_per_m

    thread_safe = tested = always_finite = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("n_eff", "waveguide_spacing_m", "waveguide_loss_db_per_m"):
            if vars(self)[name] != vars(Waveguides)[name]:
                warn(f"channel.{name} has no effect on a fixed array, which has no waveguide")
