"""A trained network as the placement for several users, for beams or for a metric."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self, cast

import torch
from torch import Tensor, nn

from paim_torch.channel.geometry import Geometry
from paim_torch.channel.grid import Grid
from paim_torch.channel.placement import Guided, Placement, grid_on
from paim_torch.channel.users import moved_apart
from paim_torch.learning.checkpoint import Header
from paim_torch.learning.part import NetworkPart
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.transmitter.layouts import ViewingAngles, closer_together
from paim_torch.learning.transmitter.proposals import bounded, checked_proposals, pick
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.placement.choice import cost_for, is_thread_safe
from paim_torch.placement.costs import LayoutCost
from paim_torch.placement.landscape import free_space_phase
from paim_torch.placement.layouts import coarse_gap, realise
from paim_torch.placement.optimised import OptimisedPlacement
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import as_array, chunks

_CHUNK_DRAWS = 256
# In a band, a few tones choose a shortlist of the proposals. Each step of training has other ones.
_FEW_TONES, _SHORTLIST = 4, 4
_LARGEST_OUTPUT = 1e6
_SEARCHED_SHARE = 1 / 16  # of a second's search, for each batch of validation


@dataclass(frozen=True)
class Groups:
    """Some draws of the users, on the CPU."""

    channel: Guided
    users: Tensor  # [B, n_users, 3], where they are
    known: Tensor  # where the placement is told that they are, in the shape of `channel.users`
    seed: int


class UsersPlacement(NetworkPart, Placement):
    """The best of a network's proposals, for several users, for beams or for a metric.

    `network(view)` gets `[B, n_users * n_wg, 3]`, each user's view as `NeuralPlacement` describes
    it. It returns layouts `[B, proposals, n_wg * n_t, 2]`. Pinches are shared out among the users
    in order, and each one's place and phase are as its own user sees them. No network can tell the
    phases at the other users, so the proposals are ranked by their true cost.
    """

    role = "placement"
    brings_weights = thread_safe = own_spacing = suits_one_scene = True
    serves_several_users = designs_for_service = optimises_metric = True
    learns_from_power = False
    draws_per_batch = 4096  # judging the proposals is slow enough for a draw to be worth reusing
    grid_m: float | None = None

    def __init__(
        self, scheme: Scheme, n_r: int, network: nn.Module, n_users: int, objective: Any
    ) -> None:
        super().__init__()
        self.scheme, self.n_users = scheme, n_users
        self._objective = objective
        self._latest: LayoutCost | None = None
        self.adopt(n_r, network)
        self.thread_safe = self.thread_safe and is_thread_safe(objective)

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe, **options: Any) -> Self:
        network = recipe.build(scheme, n_r, downlink_users=options["n_users"])
        part = cls(scheme, n_r, network, **options)
        part.recipe = recipe
        return part

    @classmethod
    def described_by(cls, header: Header) -> Self:
        options = header.options or {}
        n_users, objective = options["channel.n_users"], options["placement.objective"]
        return cls.untrained(
            header.scheme, header.n_r, header.recipe, n_users=n_users, objective=objective
        )

    @property
    def stored_options(self) -> dict[str, Any]:
        return {"channel.n_users": self.n_users, "placement.objective": self._objective}

    def forward(self, channel: Guided, users: Tensor) -> Tensor:
        """Return metres from the feed, `[B, n_wg * n_t]`, for `users` `[B, n_users, 3]`."""
        own, given = (self.scheme, self.n_r, self.n_users), channel
        if own != (given.scheme, given.n_r, given.downlink_users):
            raise InputError(
                f"the placement's network is for {self.scheme}, channel.n_r={self.n_r} and "
                f"channel.n_users={self.n_users}; this channel has {given.scheme}, {given.n_r} and "
                f"{given.downlink_users}"
            )
        cost, on_cpu = self._cost(channel), channel.checked_users(users).detach().cpu()
        on_cpu = self._with_user_axis(on_cpu)
        parts = [self._place(cost, on_cpu[rows]) for rows in chunks(len(users), 1, _CHUNK_DRAWS)]
        return torch.cat(parts).to(users.device)

    def relaxed(self, channel: Guided, users: Tensor) -> tuple[Tensor, Tensor]:
        x, phases = self._relaxed(self._cost(channel).ranking, users.detach().cpu())
        return x.to(users.device), phases.to(users.device)

    def _relaxed(self, cost: LayoutCost, users: Tensor) -> tuple[Tensor, Tensor]:
        users = self._with_user_axis(users)
        proposals = _Proposals(cost.channel, users, self._propose)
        with torch.no_grad():
            built = proposals.realised(self._grid(cost.channel))
            best = cost.of_layouts(users, built).argmin(1)
        x, phases = pick(proposals.x, best), pick(proposals.phases, best)
        return pick(built, best) + (x - x.detach()), phases - phases.detach()

    def _with_user_axis(self, users: Tensor) -> Tensor:
        return users.reshape(len(users), self.n_users, 3)

    @torch.no_grad()
    def _place(self, cost: LayoutCost, users: Tensor) -> Tensor:
        layouts = _Proposals(cost.channel, users, self._propose).realised(self._grid(cost.channel))
        if cost.tone_count > _FEW_TONES:
            rough = cost.ranking.on_tones(_FEW_TONES).of_layouts(users, layouts)
            layouts = layouts.take_along_dim(rough.argsort(stable=True)[:, :_SHORTLIST, None], 1)
        return pick(layouts, cost.ranking.of_layouts(users, layouts).argmin(1))

    def _grid(self, channel: Guided) -> Grid | None:
        return grid_on(channel, self.grid_m)

    def _cost(self, channel: Guided) -> LayoutCost:
        cost = self._latest
        if cost is None or cost.channel is not channel:
            cost = self._latest = cost_for(channel, self._objective)
            self.caveats = cost.caveats
        return cost

    def _propose(self, view: Tensor) -> Tensor:
        """Return layouts `[B, proposals, positions, 2]`, in float64 on the CPU."""
        output = self.network(view.to(device_holding(self), self.working_dtype(view).to_real()))
        layouts = output[0] if isinstance(output, tuple) else output
        shape = (len(view), self.scheme.num_positions, 2)
        layouts = checked_proposals(self.network, layouts, shape, is_complex=False)
        return bounded(self.network, layouts.cpu().double(), _LARGEST_OUTPUT)

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        view = h[:, 0, :: self.scheme.n_t].repeat(1, self.n_users)
        return self._propose(torch.stack([-view.abs(), view.real.abs(), view.imag], 2))

    def examples(self, batch: Batch) -> Sequence[Groups]:
        channel, generator = cast(Guided, batch.channel), batch.generator
        users = channel.users(batch.size, generator)
        known = channel.position_errors.misjudged(users, generator)
        return [Groups(channel, self._with_user_axis(users), known, generator.initial_seed())]

    def loss(self, groups: Groups) -> Tensor:
        """Return the cost of each draw's best proposal, with the gradient of `relaxed`."""
        cost = self._cost(groups.channel).ranking.on_tones(_FEW_TONES, groups.seed)
        x, phases = self._relaxed(cost, groups.known)
        x = groups.channel.position_errors.missed(x, stream(groups.seed, "pinches"))
        costs = cost.over_band(Geometry(groups.channel, groups.users, x, phases, smooth=True))
        if torch.is_grad_enabled() and not costs.requires_grad:
            raise InputError(
                "placement.objective has no gradient, so a network cannot learn from it. Write it "
                "with torch operations that give real numbers, or use placement=optimised"
            )
        return costs.mean()

    def validate(self, groups: Groups) -> Mapping[str, Tensor]:
        """Return the cost of the layouts as built, and again for the draws of `reference`."""
        costs = self._costs(groups, self(groups.channel, groups.known))
        searched = costs[: self._searched_draws(groups)]
        return {self.best_by: costs.mean(), "validation_cost/neural": searched.mean()}

    def reference(self, groups: Groups) -> Mapping[str, Tensor]:
        """Return the cost of the search's layouts, for as many draws as it places in a moment."""
        x = self._search(groups.channel, groups.known[: self._searched_draws(groups)])
        return {"validation_cost/optimised": self._costs(groups, x).mean()}

    @cached_property
    def _search(self) -> OptimisedPlacement:
        return OptimisedPlacement(objective=self._objective, grid_m=self.grid_m)

    def _searched_draws(self, groups: Groups) -> int:
        in_a_second = self._search.prepared_for(groups.channel).draws_per_batch
        return math.ceil(_SEARCHED_SHARE * (in_a_second or 1))

    def _costs(self, groups: Groups, x: Tensor) -> Tensor:
        """Return the costs of layouts `x` for the first `len(x)` draws, with errors of position."""
        x = groups.channel.position_errors.missed(x, stream(groups.seed, "pinches"))
        return self._cost(groups.channel).of_layouts(groups.users[: len(x)], x[:, None])[:, 0]


class _Proposals:
    """A network's layouts for `users` `[B, n_users, 3]`, in order and apart.

    `x` and `phases` are `[B, proposals, positions]`, and keep their gradients.
    """

    def __init__(self, channel: Guided, users: Tensor, propose: Callable[[Tensor], Tensor]) -> None:
        scheme, (batch, n_users, _) = channel.scheme, users.shape
        angles = ViewingAngles(channel, users.flatten(0, 1))
        positions = torch.arange(scheme.num_positions)
        places, phases = propose(angles.features.unflatten(0, (batch, -1)).flatten(1, 2)).unbind(3)
        owners = positions * n_users // len(positions)
        rows = (torch.arange(batch)[:, None] * n_users + owners)[:, None]
        x = angles.towards(places.sigmoid(), rows, positions // scheme.n_t)
        x = closer_together(channel, x, positions // scheme.n_t * n_users + owners)
        x, order = x.unflatten(2, (scheme.n_wg, -1)).sort()
        order = (order + scheme.n_t * torch.arange(scheme.n_wg)[:, None]).flatten(2)
        self.x = moved_apart(x, coarse_gap(channel), 0, channel.floor_m.length).flatten(2)
        self.phases, self._channel = phases.gather(2, order), channel
        self._owners = users.flatten(0, 1)[rows.expand_as(order).gather(2, order)].flatten(0, 1)

    def realised(self, grid: Grid | None) -> Tensor:
        """Move each pinch a little, to where it has its phase at its own user."""
        channel = self._channel
        if channel.scheme.n_t == 1:  # a whole waveguide's phase changes no rate
            return self.x.detach() if grid is None else grid.nearest(self.x.detach())
        phase_at = partial(free_space_phase, channel.free_space, as_array(self._owners))
        x, phases = (as_array(part.flatten(0, 1)) for part in (self.x, self.phases))
        return torch.from_numpy(realise(channel, phase_at, x, phases, grid)).view_as(self.x)
