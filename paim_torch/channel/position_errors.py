"""Random errors in where the user is thought to be, and in where the pinches end up."""

from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.channel.scene import Floor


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
