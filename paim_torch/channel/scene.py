"""What the outdoor site and the room share: a carrier, a receiver, and antennas above a floor."""

from collections.abc import Collection
from dataclasses import KW_ONLY, fields
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.geometry import Band, Floor, one_per_row
from paim_torch.channel.options import BuiltFromOptions, with_options
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.parts.arguments import declared_values

_FARTHEST_M = 1e7
# Wide enough for any real link, and narrow enough that gains stay finite in single precision.
_RANGES: dict[str, tuple[float, float]] = {
    "carrier_hz": (1e3, 1e16),
    "light_speed_m_per_s": (1.0, 1e9),
    "tx_height_m": (-_FARTHEST_M, _FARTHEST_M),
    "rx_spacing_wavelengths": (0.0, 1e7),
    "tx_spacing_wavelengths": (0.0, 1e7),
    **{f"rx_{axis}_m": (-_FARTHEST_M, _FARTHEST_M) for axis in "xyz"},
}


class Feed(NamedTuple):
    """The path from the feed to each transmit position."""

    amplitude: Tensor | float
    n_eff: float
    length_m: Tensor | float


class FreeSpace(NamedTuple):
    """All that sets the gains of a scene with free-space paths, in a form that kernels take."""

    wavelength_m: float
    n_eff: float
    loss_per_m: float  # of the amplitude, in nepers
    tx_height_m: float
    tx_y_m: np.ndarray  # [n_wg * n_t]
    rx_offset_m: np.ndarray  # [n_r], along x from the user's centre
    mean: float  # of the factor by which scatter multiplies each gain
    std: float
    group_index: float


@with_options
class Scene(BuiltFromOptions):
    """Unless a subclass has waveguides, it transmits from an array over the floor's middle.

    Args:
        carrier_hz: The carrier frequency. It changes the path loss in the room, but not outdoors.
        light_speed_m_per_s: The speed of light in free space.
        tx_height_m: The height of the waveguides or the array.
        rx_position_m: The receiver's centre, `[x, y, z]`. Without it, a room draws random users.
        rx_x_m: Fixes the receiver's x alone.
        rx_y_m: Fixes the receiver's y alone.
        rx_z_m: Fixes the receiver's height alone.
        rx_spacing_wavelengths: The gap between receive antennas, along x.
        tx_spacing_wavelengths: The gap between transmit positions, in free-space wavelengths.
    """

    _: KW_ONLY
    carrier_hz: float = 3e9
    light_speed_m_per_s: float = 299_792_458.0
    tx_height_m: float = 12.5
    rx_position_m: tuple[float, ...] | None = None
    rx_x_m: float | None = None
    rx_y_m: float | None = None
    rx_z_m: float | None = None
    rx_spacing_wavelengths: float = 0.5
    tx_spacing_wavelengths: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_ranges(_RANGES)
        if self.rx_position_m is not None:
            self._check_list("rx_position_m", ("x", "y", "z"), -_FARTHEST_M)

    def _check_ranges(self, ranges: dict[str, tuple[float, float]]) -> None:
        for field in fields(self):
            value = vars(self)[field.name]
            if field.name in ranges and not (value is None and field.default is None):
                check_number(f"channel.{field.name}", value, *ranges[field.name])

    def _check_list(self, name: str, items: tuple[str, ...], least: float) -> None:
        values: Any = vars(self)[name]
        if not isinstance(values, Collection) or len(values) != len(items):
            raise InputError(f"channel.{name} must be [{', '.join(items)}], got {values}")
        for value in values:
            check_number(f"channel.{name}", value, least, _FARTHEST_M)
        setattr(self, name, tuple(map(float, values)))  # so that it cannot change in place

    @property
    def conditions(self) -> dict[str, Any]:
        """The options that are plain values and describe the scene, as a file would hold them."""
        values = declared_values(self)
        return {name: values[name] for name in sorted(values.keys() - {"placement", "seed"})}

    @property
    def wavelength_m(self) -> float:
        """The wavelength in free space."""
        return self.light_speed_m_per_s / self.carrier_hz

    @property
    def signal_band(self) -> Band | None:
        """The band that each draw takes its frequency from. None means the carrier alone."""
        return None

    @property
    def floor_m(self) -> Floor:
        """The length of the floor along x, and its lowest and highest y."""
        raise NotImplementedError

    @property
    def tx_y_m(self) -> Tensor:
        """The y of each transmit position, float64 `[n_wg * n_t]`."""
        middle = (self.floor_m.y_low + self.floor_m.y_high) / 2
        return torch.full((self.scheme.num_positions,), middle, dtype=torch.float64)

    def users(self, batch: int, generator: torch.Generator | None = None) -> Tensor:
        """Draw the receivers' centres as `sample` does, float64 `[batch, 3]` in metres.

        With several users the shape is `[batch, users, 3]`.
        """
        raise NotImplementedError

    def place(self, users: Tensor) -> Tensor:
        """Return the x of each transmit position in metres, float64 `[B, n_wg * n_t]`.

        `users` are the receivers' centres, as `users` draws them. Waveguides follow their placement
        rule, and an array stays where it is.
        """
        users = self._whole_draws(self.checked_users(users))
        x = self._row(self.scheme.num_positions, self.tx_spacing_wavelengths).to(users.device)
        return (self.floor_m.length / 2 + x).repeat(len(users), 1)

    def gains(self, users: Tensor, x: Tensor, dtype: torch.dtype = torch.complex128) -> Tensor:
        """Return the channel with a clear line of sight, `[B, n_r, n_wg * n_t]`.

        `users` is `[B, 3]` and `x` is `[B, n_wg * n_t]`, in metres. It is differentiable in both.
        Paths are measured in double precision whatever `dtype` is. Several users to a layout,
        `[B, users, 3]`, give `[B, users, n_r, n_wg * n_t]`.
        """
        users = self.checked_users(users)
        x, positions = _as_double("x", x).to(users.device), self.scheme.num_positions
        if x.shape not in ((positions,), (1, positions), (len(users), positions)):
            raise InputError(f"x must have shape [{len(users)}, {positions}], got {[*x.shape]}")
        each, x = one_per_row(users, x.expand(len(users), -1))
        x = x.T.contiguous().T  # laid out as `_distances` is
        return self._propagate(self._distances(each, x), x, dtype).unflatten(0, users.shape[:-1])

    def path_delays(self, users: Tensor, x: Tensor) -> Tensor:
        """Return the seconds from the feed to each receive antenna, `[B, n_r, n_wg * n_t]`.

        `users` is `[B, 3]` and `x` is `[B, n_wg * n_t]`, in metres and float64.
        """
        guided_m = self._group_index * self._feed(x[:, None]).length_m
        return (self._distances(users, x) + guided_m) / self.light_speed_m_per_s

    @property
    def _group_index(self) -> float:
        """The speed of light over that of a signal's envelope, on the way from the feed."""
        return 1.0

    def floor_plan(self) -> list[list[float]]:
        half = self._row(self.scheme.num_positions, self.tx_spacing_wavelengths)[-1].item()
        middle = self.floor_m.length / 2
        return [[middle - half, middle + half, self.tx_y_m[0].item()]]

    def _propagate(self, d: Tensor, x: Tensor, dtype: torch.dtype) -> Tensor:
        """Return `gains`, given the distances `[B, n_r, positions]`."""
        raise NotImplementedError

    def _feed(self, x: Tensor) -> Feed:
        return Feed(1.0, 1.0, 0.0)

    def _fixed_user(self) -> list[tuple[str, float | None]]:
        """List the key that sets each of the receiver's x, y and z, with its value if any."""
        whole = (None,) * 3 if self.rx_position_m is None else self.rx_position_m
        single = (self.rx_x_m, self.rx_y_m, self.rx_z_m)
        return [
            ("channel.rx_position_m", value) if own is None else (f"channel.rx_{axis}_m", own)
            for axis, value, own in zip("xyz", whole, single, strict=True)
        ]

    def checked_users(self, users: Tensor) -> Tensor:
        """Return `users` as float64 `[B, 3]` or `[B, users, 3]`, or say why they cannot be."""
        users = _as_double("users", users)
        return users if users.shape[1:] == (3,) else self._whole_draws(users)

    def _whole_draws(self, users: Tensor) -> Tensor:
        """Refuse `users` unless each row holds all the users of a draw."""
        if users.shape[1:] != (shape := (*self.draw_shape[:-2], 3)):
            wanted = ", ".join(map(str, shape))
            raise InputError(f"users must have shape [B, {wanted}], got {[*users.shape]}")
        return users

    def _row(self, count: int, spacing_wavelengths: float) -> Tensor:
        """Return offsets `[count]` from the centre of evenly spaced antennas."""
        steps = torch.arange(count, dtype=torch.float64) - (count - 1) / 2
        return steps * (spacing_wavelengths * self.wavelength_m)

    def _distances(self, users: Tensor, x: Tensor) -> Tensor:
        """Return the metres `[B, n_r, positions]` from each receive antenna to each position."""
        # The batch goes last in memory: the other axes are too short to vectorise.
        (user_x, user_y, user_z), x = users.T.contiguous(), x.T.contiguous()
        antennas = user_x + self._row(self.n_r, self.rx_spacing_wavelengths).to(x.device)[:, None]
        aside = (user_y - self.tx_y_m.to(x.device)[:, None]).square()
        aside = aside + (user_z - self.tx_height_m).square()
        along = antennas[:, None] - x
        return torch.addcmul(aside, along, along).sqrt().permute(2, 0, 1)


def _as_double(name: str, values: Any) -> Tensor:
    try:
        tensor = torch.as_tensor(values, dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a tensor of numbers, in metres") from None
    if not tensor.sum().isfinite():
        raise InputError(f"{name} holds NaN or infinite values")
    return tensor
