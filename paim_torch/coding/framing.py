"""How a code's frames are laid over channel uses and channel draws."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True)
class Framing:
    """A *block* is the independent unit: one frame over one or more draws, or one draw with as many
    whole frames as fit. So no draw reaches into a second block, and a block's last may end early.

    Each of the `users` has frames of its own, and `bits_per_use` in each use.
    """

    k: int
    n: int
    bits_per_use: int
    symbols_per_draw: int
    users: int = 1

    @cached_property
    def frame_uses(self) -> int:
        return -(-self.n // self.bits_per_use)

    @cached_property
    def block_frames(self) -> int:
        return max(1, self.symbols_per_draw // self.frame_uses)

    @cached_property
    def block_uses(self) -> int:
        return self.block_frames * self.frame_uses

    @cached_property
    def draw_uses(self) -> int:
        return min(self.symbols_per_draw, self.block_uses)

    @cached_property
    def block_draws(self) -> int:
        return -(-self.block_uses // self.draw_uses)

    @property
    def information_bits(self) -> float:
        """All users' information bits per channel use. Padding takes energy and carries none."""
        return self.users * self.k / self.frame_uses

    def interleavers(self, blocks: int, generator: torch.Generator) -> Tensor:
        """Draw a permutation for each frame, `[frames, n]`, so that no result rests on one."""
        shape = (blocks * self.users * self.block_frames, self.n)
        keys = torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)
        return keys.argsort(1)

    def frames_in(self, values: Tensor) -> Tensor:
        """Pick the frames `[blocks * users * frames, n]` out of `[draws * uses, users * bits]`."""
        return self._payload(self._by_user(values)).flatten(0, 2)

    def with_frames(self, padding: Tensor, frames: Tensor) -> Tensor:
        """Return `padding` with `frames` in the places from which `frames_in` takes them."""
        by_user = self._by_user(padding).contiguous()
        payload = self._payload(by_user)
        payload.copy_(frames.view(payload.shape))
        return by_user.transpose(1, 2).reshape(padding.shape)

    def _by_user(self, values: Tensor) -> Tensor:
        uses = self.block_draws * self.draw_uses
        return values.reshape(-1, uses, self.users, self.bits_per_use).transpose(1, 2)

    def _payload(self, by_user: Tensor) -> Tensor:
        used = by_user.flatten(2)[..., : self.block_uses * self.bits_per_use]
        return used.unflatten(2, (self.block_frames, -1))[..., : self.n]
