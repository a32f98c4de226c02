"""An indoor room with free-space line of sight, and a user anywhere on its floor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY
from typing import Annotated

import torch
from torch import Tensor

from paim_torch.channel.base import in_precision
from paim_torch.channel.fading.rayleigh import scatter_after_delay
from paim_torch.channel.geometry import (
    Band,
    Floor,
    Geometry,
    PositionErrors,
    off_carrier,
    one_per_row,
)
from paim_torch.channel.options import with_options
from paim_torch.channel.scene import FreeSpace, Scene
from paim_torch.channel.states import States
from paim_torch.channel.users import numbered_by_y, owners_of_pinches, read_areas, walked
from paim_torch.channel.waveguides import Waveguides
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, check_count, warn
from paim_torch.support.parts.arguments import Needs
from paim_torch.support.parts.base import guarantee
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import device_of
from paim_torch.support.tensors import abs2, chunks, from_db

_RANGES = {"tx_height_m": (1e-3, 1e7), "rician_k_db": (-200.0, 200.0), "blockage": (0.0, 1e3)}
_LEAST_HEADROOM_M = 1e-3  # the gain has no limit as the distance goes to zero
_NARROWEST_LIKELY_HZ = 1e4  # a smaller number was probably meant as MHz
_WALL_SLACK = 1e-6  # of the room's size: a user given in single precision may be on a wall
_FORCED_BLOCKAGE = 0.25  # of the weighted states, shared between the waveguides


@with_options
class Room(Scene):
    """Propagation shared by both transmitters. docs/room.md gives the model.

    Args:
        room_m: The room's length and width.
        rician_k_db: Adds scatter, with this Rician factor.
        blockage: A link `d` metres long is clear with probability
            `exp(-blockage * d**blockage_exponent)`, and is otherwise zero.
        blockage_exponent: The exponent of the distance in the chance of blockage, 1 or 2.
        n_users: Users who share each draw. They are numbered by rising y, unless they have areas.
        user_areas_m: For each user, the rectangle `[x_low, x_high, y_low, y_high]` that it is
            uniform in.
        bandwidth_hz: Gives each draw its own frequency, uniform over a band of this width around
            the carrier. Results are then means over the subcarriers of a wideband link.
    """

    _: KW_ONLY
    room_m: tuple[float, ...] = (10.0, 10.0)
    carrier_hz: float = 28e9
    tx_height_m: float = 3.0
    rician_k_db: float | None = None
    blockage: float = 0.0
    blockage_exponent: int = 1
    n_users: int = 1
    user_areas_m: Sequence[Sequence[float]] | None = None
    bandwidth_hz: float | None = None

    #: True if fixing the user's x and y gives one user, who need be worked out only once.
    can_fix_user = guarantee("users", holds=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges(_RANGES | {"bandwidth_hz": (0.0, self.carrier_hz)})
        if self.bandwidth_hz and self.bandwidth_hz < _NARROWEST_LIKELY_HZ:
            warn(
                f"channel.bandwidth_hz={self.bandwidth_hz:g} is in Hz, so this band is too narrow "
                f"to matter. For {self.bandwidth_hz:g} MHz, write {self.bandwidth_hz:g}e6"
            )
        self._check_list("room_m", ("length", "width"), 1e-3)
        check_count("channel.blockage_exponent", self.blockage_exponent, 1, 2)
        if self.blockage_exponent != Room.blockage_exponent and not self.blockage:
            warn("channel.blockage_exponent has no effect while channel.blockage is 0")
        for axis, (key, value) in enumerate(self._fixed_user()):
            if value is not None:
                self._check_inside(key, axis, value, value)
        self._read_users()

    def _read_users(self) -> None:
        check_count("channel.n_users", self.n_users, 1, limits.USERS)
        self.downlink_users = int(self.n_users)
        fixing = [key for key, value in self._fixed_user()[:2] if value is not None]
        if self.user_areas_m is not None:
            self.user_areas_m = read_areas(self.user_areas_m, self.n_users)
            if fixing:
                raise InputError(f"give either channel.user_areas_m or {fixing[0]}")
            for area in self.user_areas_m:
                self._check_inside("channel.user_areas_m", 0, *area[:2])
                self._check_inside("channel.user_areas_m", 1, *area[2:])
        elif self.n_users > 1 and len(fixing) == 2:
            raise InputError(
                f"{fixing[0]} would put all {self.n_users} users in one spot. Give each user an "
                "area with channel.user_areas_m"
            )

    @property
    def floor_m(self) -> Floor:
        return Floor(self.room_m[0], -self.room_m[1] / 2, self.room_m[1] / 2)

    @property
    def signal_band(self) -> Band | None:
        if not self.bandwidth_hz:
            return None
        longest_m = math.hypot(*self.room_m) + self._group_index * self.room_m[0]
        return Band(self.bandwidth_hz, longest_m / self.light_speed_m_per_s)

    @property
    def _blocked_apart(self) -> int:
        """How many transmitters are blocked independently."""
        return 1

    def _check_inside(self, key: str, axis: int, least: float, most: float) -> None:
        floor, top = self.floor_m, self.tx_height_m - _LEAST_HEADROOM_M
        low, high = ((0, floor.length), (floor.y_low, floor.y_high), (0, top))[axis]
        slack = _WALL_SLACK * (high - low)
        if least < low - slack or most > high + slack:
            size = "channel.tx_height_m" if axis == 2 else "channel.room_m"
            name, value = "xyz"[axis], least if least < low else most
            raise InputError(
                f"{key} has a position outside the room: {name} = {value:g} m is not between "
                f"{low:g} and {high:g}. Move the position, or raise {size}"
            )

    def checked_users(self, users: Tensor) -> Tensor:
        users = super().checked_users(users)
        for axis in range(3 if len(users) else 0):
            lowest, highest = users[..., axis].aminmax()
            self._check_inside("the given tensor", axis, lowest.item(), highest.item())
        return users

    def users(self, batch: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw users as `sample` does: uniform on the floor or in their areas, or as fixed.

        The result is float64 `[batch, 3]`, or `[batch, n_users, 3]` if there are several.
        """
        floor, shape = self.floor_m, (batch, self.downlink_users, 2)
        uniform = torch.rand(
            shape, generator=generator, dtype=torch.float64, device=device_of(generator)
        )
        areas = self.user_areas_m or [(0, floor.length, floor.y_low, floor.y_high)]
        x_low, x_high, y_low, y_high = uniform.new_tensor(areas).T
        users = uniform.new_zeros(3, *shape[:2])
        users[0] = uniform[..., 0] * (x_high - x_low) + x_low
        users[1] = uniform[..., 1] * (y_high - y_low) + y_low
        for axis, (_, value) in enumerate(self._fixed_user()):
            if value is not None:
                users[axis] = value
        users = users.permute(1, 2, 0)
        if self.downlink_users == 1:
            return users[:, 0]
        return users if self.user_areas_m else numbered_by_y(users)

    def _propagate(self, d: Tensor, x: Tensor, dtype: torch.dtype) -> Tensor:
        fed, n_eff, length = self._feed(x[:, None])
        # Thousands of whole cycles are dropped before the precision is lowered.
        phase = ((d + n_eff * length) / self.wavelength_m).frac().to(dtype.to_real()) * (
            -2 * math.pi
        )
        amplitude = (fed * (self.wavelength_m / (4 * math.pi)) / d).to(dtype.to_real())
        return torch.complex(amplitude * phase.cos(), amplitude * phase.sin())

    def _clear(
        self, batch: int, generator: torch.Generator | None, dtype: torch.dtype
    ) -> tuple[Geometry, Tensor]:
        """Draw users and layouts, and their clear channels with a row for each user of each draw.

        A single user who is fixed is worked out once, and the geometry then has that one draw.
        """
        users = self.users(batch, generator)
        users = users[:1] if self._one_geometry else users
        geometry = self._geometry_for(users, generator)
        if (band := self.signal_band) is not None:  # the placement does not know the frequency
            geometry = geometry._replace(offset_hz=band.draw(batch, generator))
        h = self._gains_of(geometry, dtype)
        return geometry, h.expand(batch * self.downlink_users, -1, -1).contiguous()

    def _gains_of(self, geometry: Geometry, dtype: torch.dtype) -> Tensor:
        """Return the users' clear channels, `[B * n_users, n_r, positions]`."""
        users, x = one_per_row(geometry.users, geometry.x)
        h = users.new_empty(len(users), self.n_r, self.scheme.num_positions, dtype=dtype)
        for rows in chunks(len(h), 8 * self.n_r * self.scheme.num_positions, like=h):
            h[rows] = in_precision(self.gains, dtype, users[rows], x[rows])
        h = h.unflatten(0, geometry.users.shape[:2])
        return geometry.shifted(h, geometry.users).flatten(0, 1)

    def _geometry_for(self, users: Tensor, generator: torch.Generator | None) -> Geometry:
        """Return where the transmitters are for these users, and how their phases are shifted."""
        return Geometry(self, users.reshape(len(users), self.downlink_users, 3), self.place(users))

    @property
    def _user_is_fixed(self) -> bool:
        if self.user_areas_m is not None:
            fixed = all(area[0] == area[1] and area[2] == area[3] for area in self.user_areas_m)
        else:
            fixed = all(value is not None for _, value in self._fixed_user()[:2])
        return self.can_fix_user and fixed

    @property
    def _one_geometry(self) -> bool:
        """Whether there is one user and one frequency, and nothing ever moves."""
        return self._user_is_fixed and self.downlink_users == 1 and not self.bandwidth_hz

    def _clear_chance(self, geometry: Geometry) -> Tensor:
        """Return each link's chance to be clear, `[B * n_users, n_r, groups, members]`.

        The members of a group are blocked together.
        """
        distances = self._distances(*one_per_row(geometry.users, geometry.x))
        chance = (-self.blockage * distances**self.blockage_exponent).exp()
        return chance.unflatten(2, (self._blocked_apart, -1))

    def _blockage_uniform(self, h: Tensor, generator: torch.Generator | None) -> Tensor:
        shape = (len(h), 1, self._blocked_apart, 1)
        return torch.rand(shape, generator=generator, dtype=torch.float64, device=h.device)

    def _mean_and_std(self) -> tuple[float, float]:
        """Return the moments of the factor by which scatter multiplies each entry."""
        if self.rician_k_db is None:
            return 1.0, 0.0
        k = from_db(self.rician_k_db)
        return math.sqrt(k / (k + 1)), math.sqrt(1 / (k + 1))

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        return self.sample_with_geometry(batch, generator, dtype)[0]

    def sample_with_delay(
        self,
        batch: int,
        generator: torch.Generator,
        dtype: torch.dtype,
        doppler: float,
        change_generator: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Each user moves `doppler` wavelengths. The pinches and any blockage stay as they are."""
        return self.sample_with_geometry(batch, generator, dtype, doppler, change_generator)[:2]

    def sample_with_geometry(
        self,
        batch: int,
        generator: torch.Generator | None,
        dtype: torch.dtype,
        doppler: float = 0.0,
        change_generator: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor, Geometry]:
        geometry, h = self._clear(batch, generator, dtype)
        (mean, std), clear, scatter = self._mean_and_std(), None, None
        if self.blockage:
            clear = (self._blockage_uniform(h, generator) < self._clear_chance(geometry)).flatten(2)
            h = h * clear
        if self.rician_k_db is not None:
            scatter = complex_normal(h.shape, generator, h.dtype, std)
        if self._one_geometry:
            geometry = geometry.select(torch.zeros(batch, dtype=torch.int64, device=h.device))
        later = earlier = h if scatter is None else h * (scatter + mean)
        if doppler:
            users, distance_m = geometry.users.flatten(0, 1), doppler * self.wavelength_m
            moved = walked(users, distance_m, self.floor_m, change_generator)
            geometry = geometry._replace(users=moved.view(geometry.users.shape))
            later = self._gains_of(geometry, dtype)
            later = later if clear is None else later * clear
            if scatter is not None:
                fresh = later * complex_normal(h.shape, change_generator, dtype, std)
                later = later * mean + scatter_after_delay(h * scatter, fresh, doppler)
        return earlier.view(batch, *self.draw_shape), later.view(batch, *self.draw_shape), geometry

    @property
    def fixed_state(self) -> bool:  # type: ignore[override]
        """Whether every draw has the same geometry and no blockage."""
        return self._one_geometry and not self.blockage

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return the entries' mean and variance for a fixed user, each `[n_r, n_wg * n_t]`."""
        if self.blockage or not self._one_geometry:
            raise InputError(
                "moments need a fixed state: set rx_position_m, with no blockage, position error "
                "or bandwidth"
            )
        states = self.weighted_states(1, torch.Generator())
        return states.mean[0], states.variance[0]

    def weighted_states(self, batch: int, generator: torch.Generator) -> States:
        """Draw users, and blockage more often than it happens, with weights that undo that."""
        geometry, h = self._clear(batch, generator, torch.complex128)
        weight = geometry.x.new_ones(batch)
        if self.blockage:
            chance, share = self._clear_chance(geometry), _FORCED_BLOCKAGE / self._blocked_apart
            uniform, pick = (self._blockage_uniform(h, generator) for _ in range(2))
            # To force a blockage, draw uniformly among the values that block a link of the group.
            least = chance.amin((1, 3), keepdim=True).clamp(max=1 - 1e-15)
            uniform = torch.where(pick < share, least + uniform * (1 - least), uniform)
            density = 1 - share + share * (uniform >= least).double() / (1 - least)
            h, weight = h * (uniform < chance).flatten(2), 1 / density.flatten(1).prod(1)
        mean, std = self._mean_and_std()
        return States(h * mean, abs2(h) * std**2, weight)


@with_options
class RoomChannel(Room, Waveguides):
    """A room with `n_wg` waveguides under its ceiling, and a new user in every draw.

    The floor is `0 <= x <= room_m[0]` and `|y| <= room_m[1] / 2`. A pinch `x` metres from the feed
    and `d` from a receive antenna has the gain

        lambda / (4 pi d) * exp(-2j pi (d + n_eff x) / lambda) * 10**(-loss x / 20)

    >>> from paim_torch import Scheme
    >>> room = RoomChannel(Scheme(n_t=2), n_r=1, placement="spread")
    >>> room.place(torch.tensor([[2.5, 4.0, 0.0]]))
    tensor([[2.5000, 7.5000]], dtype=torch.float64)

    Args:
        pinch_error_m: The standard deviation of the Gaussian error by which each pinch misses its
            position, in each draw. It is reflected at the waveguide's ends, and may bring two
            pinches closer than half a wavelength.
        user_error_m: The standard deviation of the Gaussian errors in the user's x and y, as the
            placement knows them. They are moved back inside the room if need be.
        group_index: The speed of light over the group velocity in a waveguide. It sets the delays
            of the paths, and is by default `n_eff`.
    """

    _: KW_ONLY
    pinch_error_m: float = 0.0
    user_error_m: float = 0.0
    group_index: Annotated[float | None, Needs("channel.bandwidth_hz", "delay_spread")] = None

    thread_safe = tested = True
    #: True gives the draws the gradient of the placement's `relaxed` form, if it has one.
    relaxes_placement = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges(dict.fromkeys(("pinch_error_m", "user_error_m"), (0.0, 1e7)))
        self._check_ranges({"group_index": (1e-3, 1e3)})
        if self.user_error_m != self._user_error:
            warn(
                "channel.user_error_m has no effect, because this placement does not depend on the "
                "user's position"
            )
        if self.waveguide_y_m[-1] > self.floor_m.y_high:
            raise InputError(
                f"channel.waveguide_spacing_m={self.waveguide_spacing_m:g} puts a waveguide "
                f"outside the room, which is {self.room_m[1]:g} m wide. Lower the spacing, or "
                "widen channel.room_m"
            )
        rule = self._given
        needs_service = self.n_users > 1 or rule.uses_beams or rule.optimises_metric
        if not (rule.designs_for_service and needs_service):
            with in_eval_mode(self):  # a bad layout is refused at once
                self.place(self.users(1, torch.Generator()))

    @property
    def waveguide_y_m(self) -> Tensor:
        n_wg, spacing = self.scheme.n_wg, self.waveguide_spacing_m
        spacing = self.room_m[1] / n_wg if spacing is None else spacing
        return (torch.arange(n_wg, dtype=torch.float64) - (n_wg - 1) / 2) * spacing

    @property
    def _blocked_apart(self) -> int:
        return self.scheme.n_wg

    @property
    def _group_index(self) -> float:
        return self.n_eff if self.group_index is None else self.group_index

    @property
    def has_large_scale(self) -> bool:
        return self.signal_band is not None

    @property
    def one_known_user(self) -> bool:
        return self._user_is_fixed and not self._user_error

    @property
    def _user_error(self) -> float:
        return 0.0 if self.places_by_rule and self._given.ignores_user else self.user_error_m

    @property
    def _one_geometry(self) -> bool:
        return super()._one_geometry and self.one_known_user and not self.pinch_error_m

    @property
    def position_errors(self) -> PositionErrors:
        return PositionErrors(self.floor_m, self._user_error, self.pinch_error_m)

    def _geometry_for(self, users: Tensor, generator: torch.Generator | None) -> Geometry:
        errors, phases = self.position_errors, None
        known = users[:1] if self.one_known_user else errors.misjudged(users, generator)
        if self.relaxes_placement and self.places_by_rule and self.rule.has_relaxed_form:
            x, phases = self.rule.relaxed(self, known)
            phases = phases.expand(len(users), -1)
        else:
            x = self.place(known)
        x = errors.missed(x.expand(len(users), -1), generator)
        users = users.reshape(len(users), self.downlink_users, 3)
        return Geometry(self, users, x, phases, smooth=phases is not None)

    def blocked_share(self, users: Tensor, x: Tensor) -> Tensor:
        if not self.blockage:
            return super().blocked_share(users, x)
        return 1 - self._clear_chance(Geometry(self, users[:, None], x)).mean((1, 2, 3))

    def states_at(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States:
        """Return the distribution of the unblocked gains `[B, states, ...]`, with gradients.

        There is one state, or with a band one for each of at most `draws` tones.
        """
        h, (mean, std) = self.gains(users, x)[:, None], self._mean_and_std()
        if (band := self.signal_band) is not None:
            tones = band.tones(draws, purpose)[:, None, None]
            h = h * off_carrier(self.carrier_hz, tones, self.path_delays(users, x)[:, None])
        return States(h * mean, abs2(h) * std**2, x.new_ones(h.shape[:2]))

    @property
    def free_space(self) -> FreeSpace:
        loss = self.waveguide_loss_db_per_m * math.log(10) / 20
        numbers = map(float, (self.wavelength_m, self.n_eff, loss, self.tx_height_m))
        offsets = self._row(self.n_r, self.rx_spacing_wavelengths)
        arrays = self.tx_y_m.numpy(), offsets.numpy()
        return FreeSpace._make([*numbers, *arrays, *self._mean_and_std(), float(self._group_index)])


@with_options
class RoomArrayChannel(Room):
    """The room's baseline: `n_wg * n_t` antennas along x, under the middle of the ceiling.

    It has the users, scatter and blockage of `RoomChannel`, and is blocked as a whole.

    `sample` returns amplitude gains `[B, n_r, n_wg * n_t]`, without the transmit power.

    Args:
        steered: True makes it a hybrid array. Each group of `n_t` antennas has one RF chain, and
            phase shifters that add the group's signals in phase at one user.
    """

    _: KW_ONLY
    steered: bool = False

    thread_safe = tested = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.steered, bool):
            raise InputError(f"channel.steered must be true or false, got {self.steered!r}")
        if self.floor_plan()[0][0] < 0:
            raise InputError(
                "channel.tx_spacing_wavelengths makes the array longer than the room. Lower the "
                "spacing, or lengthen channel.room_m"
            )

    def _geometry_for(self, users: Tensor, generator: torch.Generator | None) -> Geometry:
        geometry = super()._geometry_for(users, generator)
        if not self.steered:
            return geometry
        owners = owners_of_pinches(self.scheme, self.downlink_users).to(geometry.x.device)
        distances = (geometry.users[:, owners] - geometry.pinches).norm(dim=2)
        return geometry._replace(phases=2 * math.pi * (distances / self.wavelength_m).frac())

    def caveats_with(self, scheme: Scheme) -> Iterator[str]:
        if self.steered and scheme.index_bits:
            yield (
                "channel.steered=true makes the antennas of a group look alike at the user, so "
                f"index bits are hard to detect. A hybrid array has scheme.n_a={scheme.n_t}"
            )
        if not self.steered and scheme.n_a == scheme.n_t > 1 and scheme.kind == "shared":
            yield (
                f"channel=room_array adds the {scheme.n_t} antennas of a group without phase "
                "shifters, so more antennas can make it worse. For a fair baseline, set "
                "channel.steered=true (a hybrid array), or use scheme.n_t=1 scheme.n_a=1 "
                f"scheme.n_wg={scheme.num_positions} (a digital array)"
            )
