"""The search for several users' pinches: one pinch at a time, over many places.

Each pinch sets a phase at every user, so the rates ripple with the wavelength and a gradient leads
only to the nearest crest. Trying places outright steps over the ripple.
"""

import torch
from torch import Tensor

from paim_torch.channel.placement import LEAST_GAP_WAVELENGTHS, Guided, Placement, PlacementResult
from paim_torch.channel.users import shares_equally
from paim_torch.placement.costs import LayoutCost, MeanCost, PlaceCosts
from paim_torch.placement.layouts import check_room_for_pinches, simple_layouts
from paim_torch.placement.rates import CompiledRateCost
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import chunks

SWEEPS, CANDIDATES = 4, 128

_FAR_SHARE = 1 / 4  # of the candidates lie anywhere on the waveguide, and the rest near the pinch
_NEAR_HEIGHTS = 1 / 3  # "near", in heights of the waveguide, over which a gain changes little
_FINE_PLACES, _FINE_WAVELENGTHS = 16, 0.4  # the second look, either side of the best candidate
# Candidates times entries of the channel that take about a second, compiled and otherwise.
_COMPILED_WORK, _PLAIN_WORK = 2**27, 2**23
# One layout for all draws is found on a sample of them, whose size is held to a time.
_SHARED_SECONDS, _FEWEST_DRAWS, _MOST_DRAWS = 8, 256, 4096


class CoordinateSearch(Placement):
    """`OptimisedPlacement` for the rates or a metric of one channel. It always runs on the CPU.

    It starts from the best simple rule. In each of `sweeps` rounds, every pinch in turn goes to
    the best of `candidates` places, so the cost never rises.
    """

    blame = "placement=optimised"
    serves_several_users = True

    def __init__(
        self, cost: LayoutCost, sweeps: int, candidates: int, per_user: bool = True
    ) -> None:
        check_room_for_pinches(channel := cost.channel)
        self._cost, self._sweeps, self._candidates = cost, sweeps, candidates
        self.caveats = cost.caveats
        n_users, positions = channel.downlink_users, channel.scheme.num_positions
        work = max(1, sweeps) * positions * (candidates + _FINE_PLACES) * n_users
        if isinstance(cost, CompiledRateCost):
            in_a_second = _COMPILED_WORK // (work * n_users * cost.slowness)
        else:
            patterns = channel.scheme.num_patterns**channel.scheme.n_wg
            work *= cost.slowness * channel.n_r * max(positions, n_users, patterns)
            in_a_second = _PLAIN_WORK // work
        self._fixed: tuple[Tensor, PlacementResult] | None = None
        self._shared: PlacementResult | None = None
        if not per_user:
            draws = min(max(_SHARED_SECONDS * in_a_second, _FEWEST_DRAWS), _MOST_DRAWS)
            sample = channel.users(draws, stream("placement")).reshape(draws, n_users, 3)
            self._shared = self._search(sample, shared=True)
            self.shared_x = self._shared.x.view(channel.scheme.n_wg, -1)
        elif channel.one_known_user:
            users = channel.users(1, stream("placement"))
            self._fixed = users, self.optimise(channel, users)
        else:
            self.draws_per_batch = max(1, in_a_second)

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        return self.optimise(channel, users).x

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        device, users = users.device, channel.checked_users(users).detach().cpu()
        if self._fixed is not None and torch.equal(users, self._fixed[0]):
            return PlacementResult(*(field.to(device) for field in self._fixed[1]))
        if self._shared is not None:
            return PlacementResult(*(field[[0] * len(users)].to(device) for field in self._shared))
        users = users.reshape(len(users), channel.downlink_users, 3)
        bytes_per_draw = 4 * self._candidates * (channel.downlink_users + 2 * channel.scheme.n_t)
        found = [self._search(users[rows]) for rows in chunks(len(users), bytes_per_draw)]
        return PlacementResult(*(torch.cat(field).to(device) for field in zip(*found, strict=True)))

    @torch.no_grad()
    def _search(self, users: Tensor, shared: bool = False) -> PlacementResult:
        """Find a layout for each draw of `users`, or with `shared` one for all of them."""
        channel = self._cost.channel
        cost = MeanCost(self._cost) if shared else self._cost
        # Stored runs rest on starts that leave out clusters of unequal size.
        follows = not shared and shares_equally(channel.scheme, users.shape[1])
        starts = simple_layouts(channel, users[:1] if shared else users, shared=not follows)
        least, which = cost.of_layouts(users, torch.from_numpy(starts)).min(1)
        best, history = torch.from_numpy(starts)[torch.arange(len(starts)), which], [least]
        generator = stream("placement", "candidates")  # alike for all draws, whatever their batch
        for _ in range(self._sweeps):
            x = best.unflatten(1, (channel.scheme.n_wg, -1)).clone()
            for waveguide in range(channel.scheme.n_wg):
                for pinch in range(channel.scheme.n_t):
                    costs = cost.of_places(users, x, waveguide, pinch)
                    x[:, waveguide, pinch] = self._move(costs, x[:, waveguide], pinch, generator)
            # The costs of places may be approximate, so the true ones have the last word.
            x = x.sort().values.flatten(1)
            reached = cost.of_layouts(users, x[:, None])[:, 0]
            best, least = x.where((reached < least)[:, None], best), torch.minimum(reached, least)
            history.append(least)
        return PlacementResult(best, least, torch.stack(history, 1))

    def _move(self, costs: PlaceCosts, x: Tensor, pinch: int, generator: torch.Generator) -> Tensor:
        """Return the best place `[B]` for one of a waveguide's pinches `x` `[B, n_t]`."""
        channel, here = self._cost.channel, x[:, pinch, None]
        length, wavelength = channel.floor_m.length, channel.wavelength_m
        neighbours = [x[:, other, None] for other in range(x.shape[1]) if other != pinch]

        def best_of(start: Tensor, places: Tensor) -> Tensor:
            places = places.clamp(0, length)
            for neighbour in neighbours:
                too_close = (places - neighbour).abs() < LEAST_GAP_WAVELENGTHS * wavelength
                places = torch.where(too_close, start, places)
            places = torch.cat([start, places], 1)
            return places.gather(1, costs(places).argmin(1, keepdim=True))

        far = round(_FAR_SHARE * self._candidates)
        anywhere = (length * _stratified(far, generator)).expand(len(x), -1)
        reach = _NEAR_HEIGHTS * channel.tx_height_m
        near = here + reach * (2 * _stratified(self._candidates - 1 - far, generator) - 1)
        coarse = best_of(here, torch.cat([anywhere, near], 1))
        fine = _FINE_WAVELENGTHS * wavelength * (2 * _stratified(_FINE_PLACES - 1, generator) - 1)
        return best_of(coarse, coarse + fine)[:, 0]


def _stratified(count: int, generator: torch.Generator) -> Tensor:
    """Draw one number from each of `count` equal parts of 0 to 1. An even grid would alias."""
    jitter = torch.rand(count, dtype=torch.float64, generator=generator)
    return (torch.arange(count) + jitter) / count
