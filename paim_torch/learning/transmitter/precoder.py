"""A trained network as a precoder."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn

from paim_torch.learning.checkpoint import Header
from paim_torch.learning.part import NetworkName, NetworkPart, NetworkSize, levels
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import trainable
from paim_torch.learning.transmitter.proposals import bounded, checked_proposals, pick
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import AUTOGRAD_PAIRS, Objective, Precoder
from paim_torch.precoding.compiled import COMPILED_PAIRS, CompiledDescent
from paim_torch.precoding.descent import Rules
from paim_torch.precoding.objective import LogUnionBound, checked_costs
from paim_torch.precoding.riemannian import RiemannianPrecoder
from paim_torch.precoding.sphere import Structure, chart_for, structure_caveats
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import as_fixed_function, name_of
from paim_torch.support.tensors import check_complex, chunks, noise_per_row, widen

_CHUNK_CHANNELS = 1024
_LARGEST_OUTPUT = 1e18
_NO_STEPS = Rules(max_iterations=0, tolerance=0.0, floor=-math.inf)
# A few faded channels would dominate the mean of the bound, and the strong channels would dominate
# the mean of its logarithm. A root lies between the two.
_BOUND_POWER = 1 / 4
_RIVAL_WEIGHT = 0.05
_SEARCHED_SHARE = 1 / 8  # of a second's descents, for each batch of validation


class NeuralPrecoder(NetworkPart, Precoder):
    """A precoder by a neural network. Its weights are scaled to keep the mean power.

    `network(h, noise_var)` gets each draw scaled so that `mean |h|**2 + noise_var = 1`, with
    `noise_var` as `[B]`. The phases that weights can undo are taken out: the first gain that each
    weight scales is real and positive. It returns complex `[B, n_weights]` on any scale, one for
    each waveguide or position as `weights` says. Of several, `[B, proposals, n_weights]`, the one
    with the least objective is kept.

    `objective(h * w, noise_var) -> [B]` replaces the log union bound, as in `RiemannianPrecoder`.
    """

    role = "precoder"
    brings_weights = thread_safe = suits_one_scene = True

    def __init__(
        self,
        scheme: Scheme,
        n_r: int,
        network: nn.Module,
        weights: Structure = "per_waveguide",
        *,
        objective: Objective | str | None = None,
    ) -> None:
        super().__init__()
        self.scheme, self._structure, self._chart = scheme, weights, chart_for(scheme, weights)
        self._compiled = CompiledDescent(scheme, self._chart)
        self._trained_for, self._n_users = _name(objective), 1
        self.adopt(n_r, network)
        self.choose_by(objective)

    def for_users(self, n_users: int) -> "NeuralPrecoder":
        """Return a precoder with the same network, whose bound counts each user's own bits."""
        if n_users == self._n_users:
            return self
        twin, compiled = copy.copy(self), CompiledDescent(self.scheme, self._chart, n_users)
        vars(twin).update(_n_users=n_users, _compiled=compiled)
        return twin

    def choose_by(self, objective: Objective | str | None) -> None:
        """Set the objective. A checkpoint holds only its name, so a loaded precoder needs this."""
        self._own_objective, self.pairs_per_piece = None, COMPILED_PAIRS
        if objective is not None:
            self._own_objective = as_fixed_function("precoder.objective", objective, self.scheme)
            self.thread_safe, self.pairs_per_piece = False, AUTOGRAD_PAIRS
        self.caveats = structure_caveats(self.scheme, self._structure)
        if _name(objective) != self._trained_for:
            self.caveats.append(
                f"the precoder was trained for precoder.objective={self._trained_for}, and its "
                f"proposals are now chosen by {_name(objective) or 'the union bound'}"
            )

    @property
    def stored_options(self) -> dict[str, Any]:
        return {"precoder.weights": self._structure, "precoder.objective": self._trained_for}

    @classmethod
    def described_by(cls, header: Header) -> Self:
        if not (options := header.options):
            raise InputError(f"the checkpoint holds a {header.recipe.target}, not a {cls.__name__}")
        weights = options["precoder.weights"]
        part = cls.untrained(header.scheme, header.n_r, header.recipe, weights=weights)
        part._trained_for = options["precoder.objective"]  # noqa: SLF001
        part.choose_by(None)
        return part

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe, **options: Any) -> Self:
        count = _count_weights(scheme, options.get("weights", "per_waveguide"))
        part = cls(scheme, n_r, recipe.build(scheme, n_r, n_weights=count), **options)
        part.recipe = recipe
        return part

    def forward(self, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return weights `[B, n_wg * n_t]` for `h` `[B, n_r, n_wg * n_t]`, which has the power."""
        check_complex("h", h, "B", self.n_r, self.scheme.num_positions)
        noise, parts = noise_per_row(noise_var, h, allow_zero=False), []
        for rows in chunks(len(h), 1, _CHUNK_CHANNELS, like=h):
            points = self._propose(h[rows], noise[rows])
            parts.append(pick(points, self._best(h[rows], noise[rows], points)))
        return self._chart.weights(torch.cat(parts)).to(h.dtype)

    def _propose(self, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return the proposals as unit points `[B, proposals, dimension]` of the chart."""
        count = _count_weights(self.scheme, self._structure)
        span = self.scheme.num_positions // count
        undo = (-1j * h[:, 0, ::span].angle()).exp()
        power, noise = levels(h, noise_var)
        seen = h * (undo.repeat_interleave(span, 1) * power.rsqrt()[:, None])[:, None]
        dtype = self.working_dtype(h)
        output = self.network(seen.to(dtype), noise.to(dtype.to_real()))
        output = checked_proposals(self.network, output, (len(h), count), is_complex=True)
        parts = bounded(self.network, torch.view_as_real(output.resolve_conj()), _LARGEST_OUTPUT)
        weights = widen(torch.view_as_complex(parts.contiguous())) * undo[:, None]
        return self._chart.points(weights)

    @torch.no_grad()
    def _best(self, h: Tensor, noise_var: Tensor, points: Tensor) -> Tensor:
        """Return the number `[B]` of each channel's cheapest proposal."""
        if points.shape[1] == 1:
            return h.new_zeros(len(h), dtype=torch.long)
        if self._own_objective is None and self._compiled.can_take(h):
            kept = self._compiled(widen(h), noise_var.double(), points, _NO_STEPS, 0).point
            return (points == kept[:, None]).all(2).byte().argmax(1)
        costs = [self._costs(h, noise_var, point) for point in points.unbind(1)]
        return torch.stack(costs, 1).argmin(1)

    @property
    def _objective(self) -> Objective:
        return self._own_objective or LogUnionBound(self.scheme, self._n_users)

    def _costs(self, h: Tensor, noise_var: Tensor, point: Tensor) -> Tensor:
        weights = self._chart.weights(point).to(h.dtype)
        return checked_costs(self._objective, h * weights[:, None], noise_var)

    def _mean_loss(self, costs: Tensor) -> Tensor:
        return costs.mean() if self._own_objective else (_BOUND_POWER * costs).exp().mean()

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        return self._propose(h, noise_per_row(noise_var, h))

    def examples(self, batch: Batch) -> Sequence[Tensor]:
        h = batch.unprecoded_h
        chance = h.real.new_empty(len(h)).uniform_(generator=batch.generator)
        return h, torch.full_like(chance, batch.noise_var), chance

    def loss(self, h: Tensor, noise_var: Tensor, chance: Tensor) -> Tensor:
        """Return the loss of each channel's best proposal, and a little of that of a random one.

        `chance` `[B]` picks the random proposal. Without it, a proposal that never wins would not
        learn.
        """
        points = self._propose(h, noise_var)
        best = pick(points, self._best(h, noise_var, points))
        loss = self._mean_loss(self._costs(h, noise_var, best))
        if (count := points.shape[1]) == 1:
            return loss
        rival = pick(points, (chance * count).long().clamp(max=count - 1))
        return loss + _RIVAL_WEIGHT * self._mean_loss(self._costs(h, noise_var, rival))

    def validate(self, h: Tensor, noise_var: Tensor, chance: Tensor) -> Mapping[str, Tensor]:
        """Return the loss of the weights that are used, and again for `reference`'s channels."""
        costs = checked_costs(self._objective, h * self(h, noise_var)[:, None], noise_var)
        return {
            self.best_by: self._mean_loss(costs),
            "validation_cost/neural": self._mean_loss(costs[self._searched]),
        }

    def reference(self, h: Tensor, noise_var: Tensor, chance: Tensor) -> Mapping[str, Tensor]:
        """Return the loss of the Riemannian descent, on the channels that it does in a moment."""
        descent = RiemannianPrecoder(self.scheme, self._structure, objective=self._own_objective)
        descent = descent.for_users(self._n_users)
        costs = descent.optimise(h[self._searched], noise_var[self._searched]).objective
        return {"validation_cost/riemannian": self._mean_loss(costs).to(noise_var)}

    @property
    def _searched(self) -> slice:
        in_a_second = max(1, self.pairs_per_piece // 4**self.scheme.num_bits)
        return slice(math.ceil(_SEARCHED_SHARE * in_a_second))


def _count_weights(scheme: Scheme, structure: str) -> int:
    return scheme.n_wg if structure == "per_waveguide" else scheme.num_positions


def _name(objective: Objective | str | None) -> str | None:
    """Return the name of an objective without its module, which is how a checkpoint knows it."""
    if objective is None:
        return None
    return objective.rpartition(".")[2] if isinstance(objective, str) else name_of(objective)


@trainable
def neural_precoder(
    scheme: Scheme,
    n_r: int,
    checkpoint: str | None = None,
    weights: Structure | None = None,
    network: NetworkName = "paim_torch.PrecoderNetwork",
    width: NetworkSize = None,
    layers: NetworkSize = None,
    proposals: NetworkSize = None,
    objective: Objective | str | None = None,
) -> NeuralPrecoder:
    """Build `precoder=neural` from `checkpoint`, or else with a fresh network to train.

    Args:
        checkpoint: The file of a trained part.
        weights: `per_waveguide` or `per_position`; by default the checkpoint's, or else the first.
        network: The dotted name of the network to train.
        width: The width of the network's layers; by default the class's own, which is 128 in the
            built-in one.
        layers: The network's layers; by default the class's own, which is 3 in the built-in one.
        proposals: The sets of weights that it chooses from; by default the class's own, which is 32
            in the built-in one.
    """
    if checkpoint:
        precoder = NeuralPrecoder.from_key("precoder.checkpoint", checkpoint, scheme, n_r)
        if weights not in (None, trained := precoder.stored_options["precoder.weights"]):
            raise InputError(
                f"precoder.checkpoint: checkpoint {checkpoint} does not match: it was trained for "
                f"precoder.weights={trained} (not {weights})"
            )
        precoder.choose_by(objective)
        return precoder
    if objective is None:
        LogUnionBound(scheme)  # refuses a scheme that is too large, before any training
    options: dict[str, Any] = {"weights": weights or "per_waveguide", "objective": objective}
    build = partial(NeuralPrecoder.untrained, scheme, n_r, **options)
    sizes = {"width": width, "layers": layers, "proposals": proposals}
    return NeuralPrecoder.to_train("precoder", build, network, **sizes)
