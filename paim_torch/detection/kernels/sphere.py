"""The compiled sphere search over patterns and symbols.

One pass shared between patterns bounds them all from below. Each trial's most promising pattern is
searched first, and its metric is the radius that the others must beat. Searches queue up as jobs,
so that their QR factorisations run side by side.
"""

from typing import NamedTuple

import numpy as np

from paim_torch.detection.kernels.lanes import (
    first_leaf,
    load_columns,
    load_vector,
    screen,
    sorted_qr,
)
from paim_torch.detection.kernels.tree import Tree, search
from paim_torch.modulation.constellation import Grid
from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import inner, kernel

Array = np.ndarray
_JOBS = 136  # not a power of two, whose strides would collide in the cache


class _Queue(NamedTuple):
    """Systems waiting for their search, one to a lane. `lanes.sorted_qr` describes the factors."""

    trial: Array
    combination: Array
    vectors: Array
    r: Array
    order: Array
    energy: Array
    spare: Array
    levels: Array


@kernel
def search_trials(
    y: Array, h: Array, rows: Rows, grid: Grid, sweeps: int, words: Array
) -> tuple[int, int]:
    """Fill `words` `[B, n_wg >= 2]` with the ML decisions. Returns the nodes and the flops.

    A negative `sweeps` switches the box bounds off.
    """
    (batch, n_r), n, (n_p, n_a) = y.shape, words.shape[1], rows.positions.shape
    combinations, tier = n_p**n, n * n_p + 1
    screened = n_p > 1 and n_r > n  # otherwise there is nothing to rank, or every bound is zero
    tiers = n if screened else 1
    width = max(1, min(_JOBS, 2**18 // max(combinations, tiers * tier * n_r)))
    stack, bounds = np.empty((tiers * tier, 2, n_r, width)), np.zeros((combinations, width))
    # With one pattern a trial is a job, and its columns are factored where they were loaded.
    vectors = stack if n_p == 1 else np.empty((n + 1, 2, n_r, _JOBS))
    radius, first, choice = np.empty(width), np.empty(width, np.int64), np.empty(n, np.int64)
    queue = _Queue(
        np.empty(_JOBS, np.int64),
        np.empty(_JOBS, np.int64),
        vectors,
        np.empty((n, n + 1, 2, _JOBS)),
        np.empty((n, _JOBS)),
        np.empty((n + 1, _JOBS)),
        np.empty((4, _JOBS)),
        np.empty((2 * n, _JOBS)),
    )
    tree = Tree(
        np.empty((n, n), np.complex128),
        np.empty(n),
        np.empty((n + 1, n), np.complex128),
        np.empty((2, n), np.complex128),
        np.empty(2 * n, np.int64),
        np.empty((3, 2 * n + 1)),
        np.empty((2, 2 * n), np.int64),
        np.empty(2 * n, np.int64),
    )
    nodes, flops = batch * combinations, batch * 2 * n_r * n * n_p * (n_a - 1)
    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        load_columns(h[start:], rows, n, stack, lanes)
        load_vector(y[start:], stack, n * n_p, lanes)
        for i in range(lanes):
            radius[i], first[i] = np.inf, 0
        if screened:
            flops += lanes * screen(stack, n_p, choice, bounds, queue.spare, lanes)
            for combination in range(1, combinations):
                for i in range(lanes):
                    if bounds[combination, i] < bounds[first[i], i]:
                        first[i] = combination
        jobs = 0
        for turn in range(combinations):
            for i in range(lanes):
                if turn == 0 or bounds[turn ^ first[i], i] < radius[i]:
                    queue.trial[jobs], queue.combination[jobs] = i, turn ^ first[i]
                    jobs += 1
                due = i == lanes - 1 and (turn == 0 or turn == combinations - 1)
                if jobs == _JOBS or (due and jobs):
                    cost = _run(stack, n_p, queue, jobs, tree, grid, sweeps, radius, words[start:])
                    nodes, flops, jobs = nodes + cost[0], flops + cost[1], 0
    return nodes, flops


@inner
def _run(
    stack: Array,
    n_p: int,
    queue: _Queue,
    jobs: int,
    tree: Tree,
    grid: Grid,
    sweeps: int,
    radius: Array,
    words: Array,
) -> tuple[int, int]:
    """Factor and search the queued systems, shrinking each trial's radius as it goes."""
    trial, combination, vectors, factors, order, energy, spare, levels = queue
    r, inverse, z, found = tree.r, tree.inverse, tree.z, tree.found
    (size_re, size_im), n, n_r = grid.sizes, len(r), stack.shape[2]
    bits = int(np.rint(np.log2(n_p)))
    for k in range(n + 1 if n_p > 1 else 0):
        for job in range(jobs):
            pattern = combination[job] >> (n - 1 - k) * bits & n_p - 1 if k < n else 0
            c, i = np.uint64(k * n_p + pattern), np.uint64(trial[job])
            for row in range(n_r):
                vectors[k, 0, row, job] = stack[c, 0, row, i]
                vectors[k, 1, row, job] = stack[c, 1, row, i]
    flops = jobs * sorted_qr(vectors, factors, order, energy, spare, jobs)
    cost, rival = spare[2], spare[3]
    for job in range(jobs):
        cost[job] = energy[n, job]
    flops += jobs * first_leaf(factors, grid, cost, rival, levels, spare, jobs)
    nodes = jobs * (2 * n - 1)

    for job in range(jobs):
        i = np.uint64(trial[job])
        best = min(radius[i], cost[job])
        if rival[job] < best:
            for k in range(n):
                found[2 * k], found[2 * k + 1] = levels[2 * k, job], levels[2 * k + 1, job]
                r[k, k], inverse[k] = factors[k, k, 0, job], factors[k, k, 1, job]
                z[n, k] = complex(factors[k, n, 0, job], factors[k, n, 1, job])
                for row in range(k):
                    r[row, k] = complex(factors[row, k, 0, job], factors[row, k, 1, job])
            best, visited, spent = search(tree, grid, sweeps, energy[n, job], best)
            nodes, flops = nodes + visited, flops + spent
            for k in range(2 * n):
                levels[k, job] = found[k]
        if best < radius[i]:
            radius[i] = best
            for k in range(n):
                u, v, at = int(levels[2 * k, job]), int(levels[2 * k + 1, job]), int(order[k, job])
                pattern = combination[job] >> (n - 1 - at) * bits & n_p - 1
                word = (pattern * size_re + (u ^ u >> 1)) * size_im + (v ^ v >> 1)
                words[i, np.uint64(at)] = word
    return nodes, flops
