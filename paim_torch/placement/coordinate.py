"""The search for the rates or for a metric, which moves one pinch at a time."""

import torch
from torch import Tensor

from paim_torch.channel.placement import Guided, Placement, PlacementResult
from paim_torch.channel.users import shares_equally
from paim_torch.placement.costs import LayoutCost, MeanCost
from paim_torch.placement.layouts import check_room_for_pinches, simple_layouts
from paim_torch.placement.moves import Moves
from paim_torch.placement.rates import CompiledRateCost
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import chunks

# Candidates times entries of the channel that take about a second, compiled and otherwise.
_COMPILED_WORK, _PLAIN_WORK = 2**27, 2**23
# One layout for all draws is found on a sample of them, whose size is limited by time.
_SHARED_SECONDS, _FEWEST_DRAWS, _MOST_DRAWS = 8, 256, 4096


class CoordinateSearch(Placement):
    """`OptimisedPlacement` for the rates or a metric of one channel. It always runs on the CPU.

    It starts from the best simple rule, and its moves never raise the cost.
    """

    blame = "placement=optimised"
    serves_several_users = True

    def __init__(self, cost: LayoutCost, moves: Moves, per_user: bool = True) -> None:
        check_room_for_pinches(channel := cost.channel)
        self._cost, self._moves = cost, moves
        self.caveats = cost.caveats
        n_users, positions = channel.downlink_users, channel.scheme.num_positions
        work = moves.layouts_tried * n_users
        if isinstance(cost, CompiledRateCost) and moves.all_layouts is None:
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
        candidates, n_t = self._moves.candidates, channel.scheme.n_t
        bytes_per_draw = 4 * candidates * (channel.downlink_users + 2 * n_t)
        found = [self._search(users[rows]) for rows in chunks(len(users), bytes_per_draw)]
        return PlacementResult(*(torch.cat(field).to(device) for field in zip(*found, strict=True)))

    def _search(self, users: Tensor, shared: bool = False) -> PlacementResult:
        """Find a layout for each draw of `users`, or with `shared` one for all of them."""
        channel = self._cost.channel
        cost = MeanCost(self._cost) if shared else self._cost
        # Clusters of unequal size are no starting point. Adding them would change stored runs.
        follows = not shared and shares_equally(channel.scheme, users.shape[1])
        starts = simple_layouts(
            channel, users[:1] if shared else users, shared=not follows, grid=self._moves.grid
        )
        return self._moves.improve(cost, users, torch.from_numpy(starts))
