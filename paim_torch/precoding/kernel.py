"""`descent.py` compiled for the built-in objective, one channel after another.

It is tested against that torch version.
"""

import math

import numpy as np

from paim_torch.precoding.descent import Rules
from paim_torch.precoding.kernel_cost import (
    Terms,
    dot,
    evaluate,
    load_channel,
    tangent_gradient,
    terms_for,
)
from paim_torch.support.compiled import inlined, kernel

Array = np.ndarray


@inlined
def _best_start(terms: Terms, starts: Array, floor: float, point: Array) -> float:
    """Put the cheapest start in `point`, or the first to reach `floor`. Returns its cost."""
    least = np.inf
    for k in range(len(starts)):
        value = evaluate(terms, starts[k], least)
        if k == 0 or value < least:
            least = value
            for g in range(len(point)):
                point[g] = starts[k, g]
        if least <= floor:
            break
    return least


@inlined
def _descend(
    terms: Terms, value: float, rules: Rules, point: Array, spare: Array, history: Array
) -> tuple[float, int, int]:
    """Move `point`, of cost `value`. Returns its cost, the iterations and the reason to stop."""
    gradient, trial, trial_gradient, dimension = spare[0], spare[1], spare[2], len(point)
    if value > rules.floor:
        evaluate(terms, point, np.inf)
        tangent_gradient(terms, point, gradient)
    iteration, reason, step = 0, 2 if value <= rules.floor else 0, np.inf
    while True:
        if iteration < len(history):
            history[iteration] = value
        if reason or iteration == rules.max_iterations:
            break
        iteration += 1
        before, slope = value, dot(gradient, gradient)
        step = min(step, rules.longest_move / math.sqrt(slope))
        for _ in range(rules.halvings if slope > (rules.flat * value) ** 2 else 0):
            for g in range(dimension):
                trial[g] = point[g] - step * gradient[g]
            scale = 1 / math.sqrt(dot(trial, trial))
            for g in range(dimension):
                trial[g] *= scale
            wanted = value - rules.sufficient_decrease * step * slope
            reached = evaluate(terms, trial, wanted)
            if reached <= wanted:
                tangent_gradient(terms, trial, trial_gradient)
                for g in range(dimension):
                    point[g], gradient[g] = trial[g] - point[g], trial_gradient[g] - gradient[g]
                curvature = dot(point, gradient)
                value, step = reached, dot(point, point) / curvature if curvature > 0 else np.inf
                for g in range(dimension):
                    point[g], gradient[g] = trial[g], trial_gradient[g]
                break
            step /= 2
        reason = 2 if value <= rules.floor else int(not before - value > rules.tolerance)
    for later in range(iteration, len(history)):
        history[later] = value
    return value, iteration, reason


def results_for(batch: int, dimension: int, recorded: int) -> tuple[Array, ...]:
    """Allocate the fields of a `Descent`."""
    counts = np.empty(batch, np.int64), np.empty(batch, np.int64)
    return (
        np.empty((batch, dimension), complex),
        np.empty(batch),
        *counts,
        np.empty((batch, recorded)),
    )


def descend_channels(
    h: Array, tables: tuple[Array, ...], starts: Array, rules: Rules, *fields: Array
) -> None:
    """Fill the `fields` of a `Descent` for `h` `[B, n_r, positions]`, scaled by `1 / (2 sqrt(N0))`.

    `tables` are those of `terms_for`. `starts` is `[B, K, dimension]`, or `[1, ...]` if shared.
    """
    spare = np.empty((3, starts.shape[2]), complex)
    _descend_each(h, terms_for(h.shape[1], *tables), starts, rules, spare, *fields)


@kernel
def _descend_each(
    h: Array,
    terms: Terms,
    starts: Array,
    rules: Rules,
    spare: Array,
    point: Array,
    cost: Array,
    iterations: Array,
    reason: Array,
    history: Array,
) -> None:
    for b in range(len(h)):
        load_channel(terms, h[b])
        value = _best_start(terms, starts[b % len(starts)], rules.floor, point[b])
        cost[b], iterations[b], reason[b] = _descend(
            terms, value, rules, point[b], spare, history[b]
        )
