"""Steepest descent on the unit sphere, with a line search and a stop of its own for every row."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.precoding.sphere import inner, project, retract

STOP_REASONS = ("max_iterations", "tolerance", "negligible")

#: Maps points `[K, dimension]` and the batch rows `[K]` that they belong to, to costs `[K]`.
Cost = Callable[[Tensor, Tensor], Tensor]


class Rules(NamedTuple):
    """When to stop, and the constants of the line search. The compiled descent shares them."""

    max_iterations: int
    tolerance: float  # stop once a step gains no more than this
    floor: float  # stop once the cost is this low
    longest_move: float = 0.5
    sufficient_decrease: float = 1e-4
    halvings: int = 40
    flat: float = 1e-13  # a gradient this small beside the cost is rounding, and points nowhere


class Descent(NamedTuple):
    point: Tensor  # [B, dimension]
    cost: Tensor  # [B]
    iterations: Tensor  # [B]
    reason: Tensor  # [B], an index into STOP_REASONS
    history: Tensor  # [B, recorded]: the cost after 0, 1, ... steps


def riemannian_gradient(cost: Cost, point: Tensor, rows: Tensor) -> Tensor:
    """Return the autograd gradient, projected onto the tangent space."""
    with torch.enable_grad():
        leaf = point.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(cost(leaf, rows).sum(), leaf)
    return project(point, gradient)


def armijo(
    cost: Cost,
    rows: Tensor,
    point: Tensor,
    value: Tensor,
    gradient: Tensor,
    step: Tensor,
    rules: Rules,
) -> tuple[Tensor, Tensor]:
    """Halve each row's step until the cost falls enough. A row that never does stays put."""
    slope = inner(gradient, gradient)
    step = torch.minimum(step, rules.longest_move * slope.rsqrt())
    point, value = point.clone(), value.clone()
    waiting = (slope > (rules.flat * value) ** 2).nonzero()[:, 0]
    for _ in range(rules.halvings):
        if not len(waiting):
            break
        trial = retract(point[waiting], -step[waiting, None] * gradient[waiting])
        reached = cost(trial, rows[waiting])
        good = reached <= value[waiting] - rules.sufficient_decrease * (step * slope)[waiting]
        point[waiting[good]], value[waiting[good]] = trial[good], reached[good]
        waiting, step = waiting[~good], step / 2
    return point, value


def descend(cost: Cost, start: Tensor, rules: Rules, recorded: int) -> Descent:
    """Descend from `start` `[B, dimension]`. Line searches open with a Barzilai-Borwein step."""
    everyone = torch.arange(len(start), device=start.device)
    point, value = start.clone(), cost(start, everyone).clone()
    iterations, reason = torch.zeros_like(everyone), 2 * (value <= rules.floor)
    history = value[:, None].repeat(1, recorded)
    last_point, last_gradient = start.clone(), torch.zeros_like(start)
    for iteration in range(1, rules.max_iterations + 1):
        rows = (reason == 0).nonzero()[:, 0]
        if not len(rows):
            break
        here, before = point[rows], value[rows]
        gradient = riemannian_gradient(cost, here, rows)
        move = here - last_point[rows]
        curvature = inner(move, gradient - last_gradient[rows])
        step = torch.where(curvature > 0, inner(move, move) / curvature, math.inf)
        last_point[rows], last_gradient[rows] = here, gradient
        point[rows], value[rows] = armijo(cost, rows, here, before, gradient, step, rules)
        iterations[rows] = iteration
        history[rows, iteration:] = value[rows, None]
        settled = (before - value[rows] <= rules.tolerance).long()
        reason[rows] = torch.where(value[rows] <= rules.floor, 2, settled)
    return Descent(point, value, iterations, reason, history)


def best_start(cost: Cost, starts: Tensor, batch: int, floor: float) -> Tensor:
    """Find each row's cheapest of `starts` `[K, dimension]`, or the first to reach `floor`."""
    rows = torch.arange(batch, device=starts.device)
    best, least = starts[0].repeat(batch, 1), cost(starts[0].expand(batch, -1), rows).clone()
    for start in starts[1:]:
        rows = rows[least[rows] > floor]
        if not len(rows):
            break
        value = cost(start.expand(len(rows), -1), rows)
        better = value < least[rows]
        best[rows[better]], least[rows[better]] = start, value[better]
    return best
