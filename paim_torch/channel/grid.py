"""The sites at which pinches are mounted in advance, for `placement.grid_m`."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from paim_torch.channel.users import moved_apart
from paim_torch.support.errors import check_number

#: Closer pinches couple, which the model leaves out.
LEAST_GAP_WAVELENGTHS = 0.5
_FINE_WAVELENGTHS = 1 / 8  # rounding to such a grid costs aligned pinches under half a dB
_ROUNDING = 1e-9  # of a step, so that 0.3 m counts as a multiple of 0.1 m


def checked_step(grid_m: float | None) -> float | None:
    """Return `placement.grid_m`, or refuse it."""
    if grid_m is not None:
        check_number("placement.grid_m", grid_m, 1e-6, 1e7)
    return grid_m


@dataclass(frozen=True)
class Grid:
    """The multiples of `step_m` on a waveguide, from its feed to its end. Positions are metres."""

    step_m: float
    length_m: float
    wavelength_m: float

    @property
    def count(self) -> int:
        """The number of sites."""
        return math.floor(self.length_m / self.step_m + _ROUNDING) + 1

    @property
    def sites(self) -> Tensor:
        return self.step_m * torch.arange(self.count, dtype=torch.float64)

    @property
    def stride(self) -> int:
        """The fewest steps between two active pinches."""
        least_gap_m = LEAST_GAP_WAVELENGTHS * self.wavelength_m
        return max(1, math.ceil(least_gap_m / self.step_m - _ROUNDING))

    @property
    def most_pinches(self) -> int:
        return (self.count - 1) // self.stride + 1

    @property
    def keeps_phases(self) -> bool:
        """Whether it is so fine that a pinch has nearly the same phase at the nearest site."""
        return self.step_m <= _FINE_WAVELENGTHS * self.wavelength_m

    def nearest(self, x: Tensor) -> Tensor:
        """Return the nearest site to each of `x`. Two positions may get the same site."""
        return self.step_m * (x / self.step_m).round().clamp(0, self.count - 1)

    def layout(self, x: Tensor) -> Tensor:
        """Return the nearest sites that a waveguide's pinches `x` `[..., n_t]` can use at once."""
        steps = moved_apart(x.sort().values / self.step_m, self.stride, 0, self.count - 1)
        return self.step_m * (steps + 0.5 + _ROUNDING).floor()

    def around(self, x: Tensor, wanted: int) -> Tensor:
        """Return about `wanted` sites near each of `x` `[..., pinches]`, on a new last axis.

        Any two different ones are far enough apart to be active together.
        """
        count, pitch = min(max(wanted, 2 * x.shape[-1]), self.most_pinches), self.stride
        first = (x / (pitch * self.step_m) - (count - 1) / 2).round()
        first = first.clamp(0, self.most_pinches - count)
        return self.step_m * (pitch * (first[..., None] + torch.arange(count).to(x)))


def best_sites(sites: Tensor, score: Tensor) -> tuple[Tensor, Tensor]:
    """Give each pinch in turn the free site with its highest score.

    Both inputs broadcast to `[..., pinches, sites]`. Returns the chosen sites `[..., pinches]`, and
    their total score `[...]`.
    """
    sites, score = torch.broadcast_tensors(sites, score)
    chosen: list[Tensor] = []
    total = score.new_zeros(score.shape[:-2])
    for own, free in zip(sites.unbind(-2), score.unbind(-2), strict=True):
        for taken in chosen:
            free = free.masked_fill(own == taken, -math.inf)
        most, which = free.max(-1, keepdim=True)
        chosen.append(own.gather(-1, which))
        total += most[..., 0].nan_to_num(neginf=0)
    return torch.cat(chosen, -1), total
