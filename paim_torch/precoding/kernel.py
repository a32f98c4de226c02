"""`descent.py` compiled for the built-in objective, one channel after another."""

import math

import numpy as np

from paim_torch.precoding.descent import Rules
from paim_torch.precoding.kernel_cost import Terms, dot, evaluate, tangent_gradient
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray


@inner
def _descend(
    terms: Terms, starts: Array, rules: Rules, point: Array, spare: Array, history: Array
) -> tuple[float, int, int]:
    """Leave the end point in `point`. Returns its cost, the iterations and the reason to stop."""
    gradient, trial, trial_gradient = spare[0], spare[1], spare[2]
    dimension, value = len(point), np.inf
    for k in range(len(starts)):
        reached = evaluate(terms, starts[k], value)
        if k == 0 or reached < value:
            value = reached
            for g in range(dimension):
                point[g] = starts[k, g]
        if value <= rules.floor:
            break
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
    differences: Array,
    group: Array,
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

    `differences` `[positions, 2, terms]` includes the chart's scale, and `group` is the coordinate
    that drives each position.
    """
    (batch, n_r, positions), count, dimension = h.shape, len(weight), starts.shape[1]
    a, energy = np.empty((n_r, dimension, 2, count)), np.empty(count)
    terms = Terms(
        a,
        weight,
        math.log(weight.min() / 12),
        np.empty((n_r, 2, count)),
        energy,
        energy.view(np.int64),
        np.empty(count + 1, np.uint32),
        np.empty(count),
        np.empty(2),
    )
    spare = np.empty((3, dimension), np.complex128)
    for b in range(batch):
        a.fill(0.0)
        for r in range(n_r):
            for j in range(positions):
                re, im, g = h[b, r, j].real, h[b, r, j].imag, group[j]
                for t in range(count):
                    d_re, d_im = differences[j, 0, t], differences[j, 1, t]
                    a[r, g, 0, t] += d_re * re - d_im * im
                    a[r, g, 1, t] += d_re * im + d_im * re
        cost[b], iterations[b], reason[b] = _descend(
            terms, starts, rules, point[b], spare, history[b]
        )
