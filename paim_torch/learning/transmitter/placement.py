"""A trained network as a placement."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Annotated, Any

import torch
from torch import Tensor, nn

from paim_torch.channel.grid import checked_step
from paim_torch.channel.placement import Guided, Placement, grid_on
from paim_torch.learning.checkpoint import Header
from paim_torch.learning.part import NetworkName, NetworkPart, NetworkSize
from paim_torch.learning.trainable import trainable
from paim_torch.learning.transmitter.layouts import ViewingAngles
from paim_torch.learning.transmitter.proposals import bounded, checked_proposals, pick
from paim_torch.learning.transmitter.trials import Trials
from paim_torch.learning.transmitter.users import UsersPlacement
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.placement.choice import is_bound, is_metric
from paim_torch.placement.landscape import Landscape, LandscapeCost, true_phase
from paim_torch.placement.objective import TARGET_BER, Cost, NeededPower, Objective, averaged
from paim_torch.placement.optimised import OptimisedPlacement
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError, check_number, warn
from paim_torch.support.levels import check_level
from paim_torch.support.parts.arguments import FOR_TRAINING
from paim_torch.support.parts.building import as_fixed_function, name_of
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import chunks

_CHUNK_USERS = 2048
_GRID_STATES = 128  # judge a proposal on a grid, if the channel has a large-scale state or a band
_LARGEST_OUTPUT = 1e6
_HOPELESS_DB = 300.0  # stands for the power of a layout that never meets the target
_SEARCHED_SHARE = 1 / 16  # of a second's search, for each batch of validation
# Estimates of cost need only rank the proposals, so they weigh less, and large misses linearly.
_RANKING_WEIGHT, _RANKING_SCALE_DB = 0.3, 0.3


class NeuralPlacement(NetworkPart, Placement):
    """A placement by a neural network. Any output of the network gives a valid layout.

    `network(view)` gets `[B, n_wg, 3]`: for each waveguide, the angles in radians at which the user
    sees its feed and its far end, and the log of its distance over its length. It returns
    `[B, n_wg * n_t, 2]`: each pinch's place, whose sigmoid runs from the first angle to the second,
    and its phase in radians at the first antenna. It may instead return a pair, of several such
    layouts `[B, proposals, ...]` and its estimates of their costs `[B, proposals]`.

    Training lowers the cost that `OptimisedPlacement` has for `target_ber` and `objective`, but
    under the channel's errors of position and blockage too. For several users, for beams or for a
    metric, `train` and `load` instead return a placement that keeps the best of its proposals.
    """

    role = "placement"
    brings_weights = thread_safe = own_spacing = suits_one_scene = designs_for_service = True
    learns_from_power = False
    #: If this is set, pinches stand only at its multiples. A checkpoint does not hold it.
    grid_m: float | None = None

    def __init__(
        self,
        scheme: Scheme,
        n_r: int,
        network: nn.Module,
        *,
        target_ber: float = TARGET_BER,
        objective: Objective | str | None = None,
    ) -> None:
        super().__init__()
        check_number("placement.target_ber", target_ber, 1e-12, 0.25)
        self.scheme, self._target_ber, self._objective = scheme, target_ber, None
        if is_metric(objective):
            raise InputError(
                "NeuralPlacement takes a function of the gains' mean and variance. For a metric, "
                'call train("placement=neural", "placement.objective=module.Class", ...)'
            )
        if not is_bound(objective):
            self._objective = as_fixed_function("placement.objective", objective, scheme)
        self.adopt(n_r, network)

    @classmethod
    def described_by(cls, header: Header) -> Any:
        """A checkpoint that was trained for several users gives their placement."""
        if header.options:
            return UsersPlacement.described_by(header)
        return super().described_by(header)

    @torch.no_grad()
    def forward(self, channel: Guided, users: Tensor) -> Tensor:
        """Return metres from the feed, `[B, n_wg * n_t]`, for `users` `[B, 3]`."""
        self._check_sizes(channel)
        on_cpu = channel.checked_users(users).detach().cpu()
        parts = [self._place(channel, on_cpu[r])[0] for r in chunks(len(users), 1, _CHUNK_USERS)]
        return torch.cat(parts).to(users.device)

    def _check_sizes(self, channel: Guided) -> None:
        if (channel.scheme, channel.n_r) != (self.scheme, self.n_r):
            raise InputError(
                f"the placement's network is for {self.scheme} and channel.n_r={self.n_r}, not for "
                f"{channel.scheme} and channel.n_r={channel.n_r}"
            )

    def relaxed(self, channel: Guided, users: Tensor) -> tuple[Tensor, Tensor]:
        self._check_sizes(channel)
        x, phases = self._place(channel, users.detach().cpu())
        return x.to(users.device), phases.to(users.device)

    def _place(self, channel: Guided, users: Tensor) -> tuple[Tensor, Tensor]:
        """Return what `relaxed` does, on the CPU."""
        angles, grid = ViewingAngles(channel, users), grid_on(channel, self.grid_m)
        layouts, estimates = self._propose(angles.features)

        def proposal(which: Tensor) -> tuple[Tensor, Tensor]:
            places, phases = self._chosen(layouts, which)
            x = angles.coarse(places)
            return angles.realised(x, phases, grid) + (x - x.detach()), phases - phases.detach()

        if grid is None:
            return proposal(estimates.argmin(1))
        with torch.no_grad():  # the estimates are for exact phases, which a grid does not allow
            order = estimates.argsort(1)
            built = torch.stack([proposal(which)[0] for which in order.T], 1)
            cost = LandscapeCost(Landscape(channel, self._cost, users, _GRID_STATES), quick=True)
            best = pick(order, cost.of_layouts(users, built).argmin(1))
        return proposal(best)

    def _propose(self, view: Tensor) -> tuple[Tensor, Tensor]:
        """Return layouts `[B, proposals, positions, 2]`, and their estimated costs on the CPU."""
        dtype = self.working_dtype(view).to_real()
        output = self.network(view.to(device_holding(self), dtype))
        layouts, estimates = output if isinstance(output, tuple) else (output, None)
        shape = (len(view), self.scheme.num_positions, 2)
        layouts = checked_proposals(self.network, layouts, shape, is_complex=False)
        if estimates is None and layouts.shape[1] == 1:
            estimates = view.new_zeros(len(view), 1)
        if not isinstance(estimates, Tensor) or estimates.shape != layouts.shape[:2]:
            raise InputError(
                f"network {name_of(self.network)} must return its layouts with an estimate of each "
                f"one's cost, of shape [B, proposals] = {[*layouts.shape[:2]]}"
            )
        return layouts, bounded(self.network, estimates.cpu().float(), _LARGEST_OUTPUT)

    def _chosen(self, layouts: Tensor, which: Tensor) -> tuple[Tensor, ...]:
        """Return the places and the phases of one proposal for each user."""
        layout = pick(layouts, which.to(layouts.device)).cpu().double()
        return bounded(self.network, layout, _LARGEST_OUTPUT).unbind(2)

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        view = h[:, 0, :: self.scheme.n_t]
        return self._propose(torch.stack([-view.abs(), view.real.abs(), view.imag], 2))[0]

    def examples(self, batch: Batch) -> Sequence[Trials]:
        return [Trials.of(batch)]

    def loss(self, trials: Trials) -> Tensor:
        """Return the cost of each user's favoured proposal and of a random one, with phases free.

        The random one keeps every proposal learning, and teaches the network to rank them.
        """
        angles = ViewingAngles(trials.channel, trials.known)
        layouts, estimates = self._propose(angles.features)

        def costs_of(which: Tensor) -> Tensor:
            places, phases = self._chosen(layouts, which)
            x = angles.coarse(places)
            return self._costs(trials, x, phases - true_phase(trials.channel, trials.known, x))

        favoured, count = estimates.argmin(1), layouts.shape[1]
        own = costs_of(favoured)
        if count == 1:
            return own.mean()
        rival = torch.randint(count, (len(trials),), generator=stream(trials.seed, "rival"))
        rival = rival.repeat_interleave(trials.repeats)
        other = costs_of(rival)
        margin = (pick(estimates, rival) - pick(estimates, favoured)).view(len(trials), -1).mean(1)
        ranking = nn.functional.smooth_l1_loss(
            margin.to(own), (other - own).detach(), beta=_RANKING_SCALE_DB
        )
        return (own.mean() + other.mean() + _RANKING_WEIGHT * ranking) / 2

    def validate(self, trials: Trials) -> Mapping[str, Tensor]:
        """Return the cost of the layouts as built, and again for the users of `reference`."""
        costs = self._costs(trials, self(trials.channel, trials.known))
        searched = trials.first(self._searched_users(trials))
        some = self._costs(searched, self(trials.channel, searched.known)) if searched else costs
        return {self.best_by: costs.mean(), "validation_cost/neural": some.mean()}

    def reference(self, trials: Trials) -> Mapping[str, Tensor]:
        """Return the cost of the search's layouts, for as many users as it places in a moment."""
        cost = torch.tensor(math.nan)
        if some := trials.first(self._searched_users(trials)):
            cost = self._costs(some, self._search(some.channel, some.known)).mean()
        return {"validation_cost/optimised": cost}

    @cached_property
    def _search(self) -> OptimisedPlacement:
        if self._objective is not None:
            return OptimisedPlacement(objective=self._objective, grid_m=self.grid_m)
        return OptimisedPlacement(target_ber=self._target_ber, grid_m=self.grid_m)

    def _searched_users(self, trials: Trials) -> int:
        """Return how many users the search is asked to place; none past its limits."""
        try:
            in_a_second = self._search.prepared_for(trials.channel).draws_per_batch
        except InputError:
            return 0
        return math.ceil(_SEARCHED_SHARE * (in_a_second or 1) / trials.repeats)

    @cached_property
    def _cost(self) -> Cost:
        if self._objective is not None:
            return partial(averaged, self._objective)
        return NeededPower(self.scheme, self._target_ber)

    def _costs(self, trials: Trials, x: Tensor, turn: Tensor | None = None) -> Tensor:
        """Return each user's cost `[B]`. The built-in one is in dBm."""
        costs = trials.costs(self._cost, self._target_ber, x, turn)
        if self._objective is not None:
            return costs
        return costs.clamp(max=_HOPELESS_DB) + 10 * math.log10(trials.noise_var)


@trainable
def neural_placement(
    scheme: Scheme,
    n_r: int,
    checkpoint: str | None = None,
    network: NetworkName = "paim_torch.PlacementNetwork",
    width: NetworkSize = None,
    layers: NetworkSize = None,
    proposals: NetworkSize = None,
    target_ber: Annotated[float, FOR_TRAINING] = TARGET_BER,
    objective: Annotated[Objective | str | None, FOR_TRAINING] = None,
    power_dbm: float | None = None,
    downlink_users: int = 1,
    uses_beams: bool = False,
    grid_m: float | None = None,
) -> NeuralPlacement | UsersPlacement:
    """Build `placement=neural` from `checkpoint`, or else with a fresh network to train.

    Args:
        checkpoint: The file of a trained part.
        network: The dotted name of the network to train.
        width: The width of the network's layers; by default the class's own, which is 128 in the
            built-in one.
        layers: The network's layers; by default the class's own, which is 3 in the built-in one.
        proposals: The layouts that it chooses from; by default the class's own, which is 32 in the
            built-in one.
        target_ber: The BER whose power training minimises.
        objective: A metric or a loss to train for instead, as for `optimised`.
    """
    sizes = {"width": width, "layers": layers, "proposals": proposals}
    part: NeuralPlacement | UsersPlacement
    if checkpoint:
        part = NeuralPlacement.from_key("placement.checkpoint", checkpoint, scheme, n_r)
        if (trained := part.stored_options.get("channel.n_users", 1)) != downlink_users:
            raise InputError(
                f"placement.checkpoint was trained for channel.n_users={trained}, not "
                f"{downlink_users}"
            )
    elif downlink_users > 1 or uses_beams or is_metric(objective):
        if target_ber != TARGET_BER:
            warn("placement.target_ber has no effect with several users, a beam or a metric")
        options: dict[str, Any] = {"n_users": downlink_users, "objective": objective}
        several = partial(UsersPlacement.untrained, scheme, n_r, **options)
        part = UsersPlacement.to_train("placement", several, network, **sizes)
    else:
        _check_objective(scheme, target_ber, objective)
        options = {"target_ber": target_ber, "objective": objective}
        one = partial(NeuralPlacement.untrained, scheme, n_r, **options)
        part = NeuralPlacement.to_train("placement", one, network, **sizes)
    if power_dbm is not None:
        check_level("placement.power_dbm", power_dbm)
        if isinstance(part, NeuralPlacement):
            warn("placement.power_dbm has no effect with one user")
    part.design_power_dbm, part.grid_m = power_dbm, checked_step(grid_m)
    return part


def _check_objective(scheme: Scheme, target_ber: float, objective: Objective | str | None) -> None:
    if is_bound(objective):
        NeededPower(scheme, target_ber)  # refuses a scheme that is too large, before any training
    elif target_ber != TARGET_BER:
        warn(
            "placement.target_ber only sets how much blockage counts, because placement.objective "
            "replaces the bound"
        )
