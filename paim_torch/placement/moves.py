"""Improve layouts one pinch at a time, over many places.

Each pinch sets a phase at every user, so a cost ripples with the wavelength and a gradient leads
only to the nearest crest. Trying many positions directly avoids that problem, and also works on a
grid.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor

from paim_torch.channel.grid import LEAST_GAP_WAVELENGTHS, Grid
from paim_torch.channel.placement import Guided, PlacementResult, can_be_built
from paim_torch.placement.costs import PlaceCosts
from paim_torch.support.seeds import stream

SWEEPS, CANDIDATES = 4, 128

_FAR_SHARE = 1 / 4  # of the candidates lie anywhere on the waveguide, and the rest near the pinch
_NEAR_HEIGHTS = 1 / 3  # "near", in heights of the waveguide, over which a gain changes little
_FINE_PLACES, _FINE_WAVELENGTHS = 16, 0.4  # the second look, either side of the best candidate
_SHORTLIST = 8  # of all the layouts of a small grid, by the quick cost


class Costs(Protocol):
    """What the moves ask of a cost. `LayoutCost` describes the members."""

    @property
    def ranking(self) -> "Costs": ...
    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor: ...
    def of_places(self, users: Tensor, x: Tensor, waveguide: int, pinch: int) -> PlaceCosts: ...


@dataclass(frozen=True)
class Moves:
    """In each of `sweeps` rounds, every pinch in turn goes to the best of `candidates` places.

    A grid may have fewer sites than that. The work that is saved then goes into further starts, or
    into trying every layout.
    """

    channel: Guided
    sweeps: int
    candidates: int
    grid: Grid | None

    @property
    def layouts_tried(self) -> int:
        """About how many layouts it evaluates for one draw."""
        places = self.candidates + _FINE_PLACES
        return max(1, self.sweeps) * self.channel.scheme.num_positions * places

    @cached_property
    def all_layouts(self) -> Tensor | None:
        """Every layout `[count, positions]`, if there are no more than the moves would try."""
        n_wg, n_t, grid = self.channel.scheme.n_wg, self.channel.scheme.n_t, self.grid
        if not (grid and self.sweeps) or math.comb(grid.count, n_t) ** n_wg > self.layouts_tried:
            return None
        of_one = itertools.combinations(grid.sites.tolist(), n_t)
        x = torch.tensor(list(itertools.product(of_one, repeat=n_wg)), dtype=torch.float64)
        return x[can_be_built(self.channel, x)].flatten(1)

    @torch.no_grad()
    def improve(self, cost: Costs, users: Tensor, starts: Tensor) -> PlacementResult:
        """Return layouts that cost no more than any of `starts` `[B, count, positions]`."""
        x, least = _best_of(cost, users, starts)
        if self.all_layouts is not None:
            everything = self.all_layouts.expand(len(x), -1, -1)
            ranks = cost.ranking.of_layouts(users, everything).argsort(stable=True)
            rivals = torch.cat([x[:, None], self.all_layouts[ranks[:, :_SHORTLIST]]], 1)
            x, reached = _best_of(cost, users, rivals)
            return PlacementResult(x, reached, torch.stack([least, *[reached] * self.sweeps], 1))
        found = self._sweep(cost, users, x, least)
        for start in self._further_starts():
            other = self._sweep(cost, users, *_best_of(cost, users, start.expand(len(x), 1, -1)))
            x = other.x.where((other.objective < found.objective)[:, None], found.x)
            history = torch.minimum(other.history, found.history)
            found = PlacementResult(x, history[:, -1], history)
        return found

    def _further_starts(self) -> list[Tensor]:
        if not (self.grid and self.sweeps):
            return []
        scheme, count = self.channel.scheme, max(0, self.candidates // self.grid.count - 1)
        shape, generator = (count, scheme.n_wg, scheme.n_t), stream("placement", "starts")
        shares = torch.rand(shape, dtype=torch.float64, generator=generator)
        return list(self.grid.layout(self.grid.length_m * shares).flatten(1))

    def _sweep(self, cost: Costs, users: Tensor, best: Tensor, least: Tensor) -> PlacementResult:
        """Improve layouts `best` `[B, positions]`, whose costs are `least`."""
        scheme, history = self.channel.scheme, [least]
        generator = stream("placement", "candidates")  # alike for all draws, whatever their batch
        for _ in range(self.sweeps):
            x = best.unflatten(1, (scheme.n_wg, -1)).clone()
            for waveguide in range(scheme.n_wg):
                for pinch in range(scheme.n_t):
                    costs = cost.of_places(users, x, waveguide, pinch)
                    x[:, waveguide, pinch] = self._move(costs, x[:, waveguide], pinch, generator)
            # The candidates' costs may be approximate, so the exact cost decides.
            x = x.sort().values.flatten(1)
            reached = cost.of_layouts(users, x[:, None])[:, 0]
            best, least = x.where((reached < least)[:, None], best), torch.minimum(reached, least)
            history.append(least)
        return PlacementResult(best, least, torch.stack(history, 1))

    def _move(self, costs: PlaceCosts, x: Tensor, pinch: int, generator: torch.Generator) -> Tensor:
        """Return the best place `[B]` for one of a waveguide's pinches `x` `[B, n_t]`."""
        channel, grid, here = self.channel, self.grid, x[:, pinch, None]
        length, wavelength = channel.floor_m.length, channel.wavelength_m
        neighbours = [x[:, other, None] for other in range(x.shape[1]) if other != pinch]

        def best_of(start: Tensor, places: Tensor) -> Tensor:
            places = places.clamp(0, length) if grid is None else grid.nearest(places)
            for neighbour in neighbours:
                too_close = (places - neighbour).abs() < LEAST_GAP_WAVELENGTHS * wavelength
                places = torch.where(too_close, start, places)
            places = torch.cat([start, places], 1)
            return places.gather(1, costs(places).argmin(1, keepdim=True))

        if grid is not None and grid.count <= self.candidates:
            return best_of(here, grid.sites.expand(len(x), -1))[:, 0]
        far = round(_FAR_SHARE * self.candidates)
        anywhere = (length * _stratified(far, generator)).expand(len(x), -1)
        reach = _NEAR_HEIGHTS * channel.tx_height_m
        near = here + reach * (2 * _stratified(self.candidates - 1 - far, generator) - 1)
        coarse = best_of(here, torch.cat([anywhere, near], 1))
        reach = max(_FINE_WAVELENGTHS * wavelength, _FINE_PLACES / 2 * grid.step_m if grid else 0)
        fine = reach * (2 * _stratified(_FINE_PLACES - 1, generator) - 1)
        return best_of(coarse, coarse + fine)[:, 0]


def _best_of(cost: Costs, users: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the best of each draw's layouts `x` `[B, count, positions]`, and its cost."""
    least, which = cost.of_layouts(users, x).min(1)
    return x[torch.arange(len(x)), which], least


def _stratified(count: int, generator: torch.Generator) -> Tensor:
    """Draw one number from each of `count` equal parts of 0 to 1. An even grid would alias."""
    jitter = torch.rand(count, dtype=torch.float64, generator=generator)
    return (torch.arange(count) + jitter) / count
