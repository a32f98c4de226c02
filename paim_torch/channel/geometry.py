"""Where things are: the floor, the users and the pinches of a draw, and errors in those places."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor


class Floor(NamedTuple):
    """The ground that a scene covers, in metres. x runs from 0 to `length`."""

    length: float
    y_low: float
    y_high: float


class Propagation(Protocol):
    """What a `Geometry` asks of its scene."""

    tx_height_m: float

    @property
    def tx_y_m(self) -> Tensor: ...
    def gains(self, users: Tensor, x: Tensor) -> Tensor: ...


class Geometry(NamedTuple):
    """The users and the transmit positions of `B` draws, in metres and float64."""

    scene: Propagation
    users: Tensor  # [B, n_users, 3]
    x: Tensor  # [B, positions]
    #: The radians `[B, positions]` that phase shifters add, if there are any.
    phases: Tensor | None = None
    #: True leaves out the gradient of a path's phase, which ripples with the wavelength.
    smooth: bool = False

    @property
    def pinches(self) -> Tensor:
        """The x, y and z of each transmit position, `[B, positions, 3]`."""
        y = self.scene.tx_y_m.to(self.x).expand_as(self.x)
        return torch.stack([self.x, y, torch.full_like(y, self.scene.tx_height_m)], 2)

    def gains_at(self, points: Tensor) -> Tensor:
        """Return the line-of-sight gains `[B, count, n_r, positions]` at `[B, count, 3]`."""
        # A subclass's `gains` need only know one receiver for each layout.
        h = self.scene.gains(*one_per_row(points, self.x)).unflatten(0, points.shape[:2])
        return self.shifted(torch.polar(h.abs(), h.angle().detach()) if self.smooth else h)

    def shifted(self, h: Tensor) -> Tensor:
        """Apply the phase shifters to gains `[B, count, n_r, positions]`."""
        return h if self.phases is None else h * (1j * self.phases).exp().to(h)[:, None, None]

    def select(self, rows: slice | Tensor) -> "Geometry":
        """Return the geometry of some of the draws."""
        phases = None if self.phases is None else self.phases[rows]
        return self._replace(users=self.users[rows], x=self.x[rows], phases=phases)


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
