"""`descent.py` compiled for the built-in objective, one channel after another."""

import math

import numpy as np

from paim_torch.precoding.descent import Rules
from paim_torch.precoding.kernel_cost import (
    BLOCK,
    Terms,
    dot,
    evaluate,
    fill_rough,
    tangent_gradient,
)
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray


@inner
def _best_start(terms: Terms, starts: Array, floor: float) -> tuple[int, float]:
    """The cheapest start, or the first to reach `floor`, and its cost."""
    best, least = 0, evaluate(terms, starts[0], np.inf)
    for k in range(1, len(starts)):
        if least <= floor:
            break
        value = evaluate(terms, starts[k], least)
        if value < least:
            best, least = k, value
    return best, least


@inner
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


@kernel
def descend_channels(
    h: Array,
    pieces: Array,
    piece: Array,
    weight: Array,
    starts: Array,
    rules: Rules,
    point: Array,
    cost: Array,
    iterations: Array,
    reason: Array,
    history: Array,
) -> None:
    """Fill the fields of a `Descent` for `h` `[B, n_r, positions]`, scaled by `1 / (2 sqrt(N0))`.

    Coordinate `g` scales the part `pieces[piece[g, t]]` of the difference of term `t`. Few of those
    parts differ, so each meets the channel only once.
    """
    (batch, n_r, positions), count, dimension = h.shape, len(weight), starts.shape[1]
    seen, rough_energy = np.empty((n_r, len(pieces)), np.complex128), np.empty(count, np.float32)
    terms = Terms(
        seen,
        piece,
        weight,
        math.log(weight.min() / 12),
        np.empty((n_r, dimension, 2, count), np.float32),
        np.empty((2, BLOCK), np.float32),
        rough_energy,
        rough_energy.view(np.int32),
        np.empty(count + 1, np.uint32),
        np.empty((n_r, count), np.complex128),
        np.empty(count),
        np.empty(count),
        np.empty(3),
    )
    spare, small = np.empty((3, dimension), np.complex128), np.empty((2, len(pieces)), np.float32)
    for b in range(batch):
        for r in range(n_r):
            for p in range(len(pieces)):
                total = 0j
                for j in range(positions):
                    total += pieces[p, j] * h[b, r, j]
                seen[r, p] = total
        fill_rough(terms, small)
        chosen, value = _best_start(terms, starts, rules.floor)
        for g in range(dimension):
            point[b, g] = starts[chosen, g]
        cost[b], iterations[b], reason[b] = _descend(
            terms, value, rules, point[b], spare, history[b]
        )
