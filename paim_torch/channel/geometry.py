"""What sets a draw's line of sight: the places of its users and pinches, and its frequency."""

import math
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from paim_torch.support.seeds import device_of, stream

# The frequencies in a mean over a band, per cycle of phase by which two paths differ across it.
_TONES_PER_CYCLE, _FEWEST_TONES, _MOST_TONES = 3, 4, 4096


class Floor(NamedTuple):
    """The ground that a scene covers, in metres. x runs from 0 to `length`."""

    length: float
    y_low: float
    y_high: float


class Band(NamedTuple):
    """The frequencies around a carrier over which results are averaged."""

    width_hz: float
    #: The most by which the delays of two paths can differ.
    delay_span_s: float

    @property
    def cycles(self) -> float:
        """The most cycles by which two paths can drift apart across the band."""
        return self.width_hz * self.delay_span_s

    def draw(self, batch: int, generator: torch.Generator | None) -> Tensor:
        """Draw offsets from the carrier in Hz, float64 `[batch]`, uniform over the band."""
        offsets = torch.empty(batch, dtype=torch.float64, device=device_of(generator))
        return offsets.uniform_(-0.5, 0.5, generator=generator) * self.width_hz

    def tones(self, most: int = _MOST_TONES, key: int | str = 0) -> Tensor:
        """Return up to `most` offsets in Hz. A mean over them approximates the mean over the band.

        If that is too few for an accurate mean, they are random ones that depend on `key`.
        """
        wanted = max(_FEWEST_TONES, math.ceil(_TONES_PER_CYCLE * self.cycles))
        count = min(wanted, most, _MOST_TONES)
        within = torch.full((count,), 0.5, dtype=torch.float64)
        if count < self.cycles + 1:  # so few even steps would make distant pinches look coherent
            within.uniform_(generator=stream("placement", "tones", key))
        return ((torch.arange(count) + within) / count - 0.5) * self.width_hz


class Propagation(Protocol):
    """What a `Geometry` asks of its scene."""

    tx_height_m: float
    carrier_hz: float

    @property
    def tx_y_m(self) -> Tensor: ...
    def gains(self, users: Tensor, x: Tensor) -> Tensor: ...
    def path_delays(self, users: Tensor, x: Tensor) -> Tensor: ...


class Geometry(NamedTuple):
    """The users and the transmit positions of `B` draws, in metres and float64."""

    scene: Propagation
    users: Tensor  # [B, n_users, 3]
    x: Tensor  # [B, positions]
    #: The radians `[B, positions]` that phase shifters add, if there are any.
    phases: Tensor | None = None
    #: True leaves out the gradient of a pinch's phase at the first antenna, which ripples with the
    #: wavelength.
    smooth: bool = False
    #: Each draw's frequency minus the carrier, `[B]` in Hz, if the scene has a band.
    offset_hz: Tensor | None = None

    @property
    def pinches(self) -> Tensor:
        """The x, y and z of each transmit position, `[B, positions, 3]`."""
        y = self.scene.tx_y_m.to(self.x).expand_as(self.x)
        return torch.stack([self.x, y, torch.full_like(y, self.scene.tx_height_m)], 2)

    def gains_at(self, points: Tensor) -> Tensor:
        """Return the line-of-sight gains `[B, count, n_r, positions]` at `[B, count, 3]`."""
        # A subclass's `gains` need only know one receiver for each layout.
        h = self.scene.gains(*one_per_row(points, self.x)).unflatten(0, points.shape[:2])
        return self.shifted(h, points)

    def delays_at(self, points: Tensor) -> Tensor:
        """Return the seconds that each path to `points` takes, in the shape of `gains_at`."""
        return self.scene.path_delays(*one_per_row(points, self.x)).unflatten(0, points.shape[:2])

    def shifted(self, h: Tensor, points: Tensor) -> Tensor:
        """Apply the phase shifters and each draw's frequency to the carrier's gains at `points`."""
        if self.smooth:
            phase = h[:, :, :1].angle()
            h = h * (1j * (phase.detach() - phase)).exp()
        if self.phases is not None:
            h = h * (1j * self.phases).exp().to(h)[:, None, None]
        if self.offset_hz is not None:
            offset_hz = self.offset_hz[:, None, None, None]
            h = h * off_carrier(self.scene.carrier_hz, offset_hz, self.delays_at(points)).to(h)
        return h

    def select(self, rows: slice | Tensor) -> "Geometry":
        """Return the geometry of some of the draws."""
        tensors: dict[str, Any] = {
            name: value[rows] for name, value in self._asdict().items() if isinstance(value, Tensor)
        }
        return self._replace(**tensors)

    def at_tones(self, tones: Tensor | None) -> "Geometry":
        """Repeat each draw for each of the offsets `tones` in Hz, if there are any."""
        if tones is None:
            return self
        draws = torch.arange(len(self.x)).repeat_interleave(len(tones))
        return self.select(draws)._replace(offset_hz=tones.repeat(len(self.x)))


def off_carrier(carrier_hz: float, offset_hz: Tensor, delay_s: Tensor) -> Tensor:
    """Return the factor by which a free-space path's gain differs from that at the carrier."""
    angle, size = (-2 * math.pi * offset_hz) * delay_s, carrier_hz / (carrier_hz + offset_hz)
    return torch.complex(size * angle.cos(), size * angle.sin())


def one_per_row(users: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Give each of `users` `[B, users, 3]` a row, with a copy of its layout in `x`."""
    if users.ndim == 2:
        return users, x
    return users.flatten(0, 1), x.repeat_interleave(users.shape[1], 0)


class PositionErrors(NamedTuple):
    """The deviations of two Gaussian errors in metres, and the floor that confines them."""

    floor: Floor
    user_m: float = 0.0
    pinch_m: float = 0.0

    def misjudged(self, users: Tensor, generator: torch.Generator | None) -> Tensor:
        """Return `users` `[..., 3]` as a placement is told of them, which is inside the room."""
        if not self.user_m:
            return users
        floor, known = self.floor, users.clone()
        error = users.new_empty(2, *users.shape[:-1]).normal_(0, self.user_m, generator=generator)
        known[..., 0] = (users[..., 0] + error[0]).clamp(0, floor.length)
        known[..., 1] = (users[..., 1] + error[1]).clamp(floor.y_low, floor.y_high)
        return known

    def missed(self, x: Tensor, generator: torch.Generator | None) -> Tensor:
        """Return where pinches that aim for `x` end up. It is differentiable in `x`."""
        if not self.pinch_m:
            return x
        length = self.floor.length
        error = x.new_empty(x.shape).normal_(0, self.pinch_m, generator=generator)
        # Reflected at the ends: stopping there would put several pinches on one spot.
        return length - ((x + error) % (2 * length) - length).abs()
