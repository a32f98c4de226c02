"""How a code's frames are laid over channel uses and channel draws."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True)
class Framing:
    """A *block* is the independent unit: one frame over one or more draws, or one draw with as many
    whole frames as fit. So no draw reaches into a second block, and a block's last may end early.
    """

    k: int
    n: int
    bits_per_use: int
    symbols_per_draw: int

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
        """The information bits per channel use. Padding takes energy and carries none."""
        return self.k / self.frame_uses

    def interleavers(self, blocks: int, generator: torch.Generator) -> Tensor:
        """Draw a permutation for each frame, `[frames, n]`, so that no result rests on one."""
        shape = (blocks * self.block_frames, self.n)
        keys = torch.rand(shape, generator=generator, dtype=torch.float64, device=generator.device)
        return keys.argsort(1)

    def payload(self, values: Tensor) -> Tensor:
        """View the coded bits, as `[blocks, frames, n]`, in `[draws * uses, bits]`."""
        blocks = values.view(-1, self.block_draws * self.draw_uses * self.bits_per_use)
        frames = blocks[:, : self.block_uses * self.bits_per_use]
        return frames.unflatten(1, (self.block_frames, -1))[..., : self.n]
