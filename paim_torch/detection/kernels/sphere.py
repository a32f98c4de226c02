"""The compiled sphere search over patterns and symbols, with hard or soft output.

`screen` bounds every combination of patterns from below. Each trial's most promising one is
searched first, and gives the radius that the others must beat. Searches queue up as jobs, so that
their QR factorisations run side by side. It is tested against `ML`.
"""

from typing import NamedTuple

import numpy as np

from paim_torch.detection.kernels.lanes import first_leaf, load_columns, load_vector, sorted_qr
from paim_torch.detection.kernels.screen import Screen, fill_bounds, prepare, screen_for
from paim_torch.detection.kernels.soft_tree import (
    Soft,
    bits_of,
    gray,
    label_bits,
    radius_of,
    soft_search,
)
from paim_torch.detection.kernels.tree import Tree, search, tree_for
from paim_torch.modulation.constellation import Grid
from paim_torch.modulation.tables import Rows
from paim_torch.support.compiled import inlined, inner, kernel

Array = np.ndarray
_JOBS = 136  # not a power of two, whose strides would collide in the cache
_NO_JOBS = np.int64(0)  # numba would compile all that takes a literal 0 a second time
_BOUNDS = 4096  # combinations whose bounds are held at once; more are bounded twice instead
# The values that the lanes may hold between them: to stay in the cache, and to fill a register.
_CACHED_VALUES, _MOST_VALUES, _FEWEST_LANES = 2**19, 2**23, 32


class _Queue(NamedTuple):
    """Systems waiting for their search, one to a lane. `lanes.sorted_qr` describes the factors."""

    trial: Array  # [job]: the lane of the trial that it belongs to
    combination: Array  # [job]: each waveguide's pattern, packed as `_pattern_of` reads them
    vectors: Array  # [n + 1, 2, n_r, job]: its columns, and then y
    r: Array  # [n, n + 1, 2, job]: the triangular factor, with the rotated y as its last column
    order: Array  # [n, job]: the waveguide of each layer
    energy: Array  # [n + 1, job]: the last row is the energy of y outside the columns' span
    scratch: Array  # [4, job], for the factorisation and the first leaf
    leaf_cost: Array  # [job]: the metric of the first leaf
    rival_cost: Array  # [job]: the least that any other leaf could cost
    levels: Array  # [2n, job]: the grid levels of the best leaf


class _Work(NamedTuple):
    """What the trials in the lanes share."""

    v: Array  # [columns + 1, 2, n_r, lane]: each pattern's column, and then y
    n_p: int  # patterns per waveguide, a power of two
    grid: Grid
    sweeps: int  # of the box relaxation
    radius: Array  # [lane]: the least metric that each trial has met
    queue: _Queue
    tree: Tree


def search_trials(
    y: Array,
    h: Array,
    rows: Rows,
    grid: Grid,
    sweeps: int,
    words: Array,
    soft: Soft | None,
    stop: Array,
) -> tuple[int, int]:
    """Fill `words` `[B, n_wg]` with the ML decisions, or else the sides of `soft`.

    A negative `sweeps` switches the box bounds off, and setting `stop[0]` ends the search early.
    Returns the nodes and flops of hard decisions.
    """
    (batch, n_r), n, (n_p, n_a) = y.shape, words.shape[1], rows.positions.shape
    screened = n_p > 1 and n_r > n > 1  # otherwise there is nothing to rank, or no bound is above 0
    columns, held = n * n_p, min(n_p ** (n - 1), max(1, _BOUNDS // n_p))
    middle = (n - 2) * n_p if screened else 0
    width = _width(held * n_p + columns * (n_r + n * (3 + middle // 2)))
    v = np.empty((columns + 1, 2, n_r, width))
    queue = _Queue(
        trial=np.empty(_JOBS, np.int64),
        combination=np.empty(_JOBS, np.int64),
        # With one pattern a trial is a job, and its columns are factored where they were loaded.
        vectors=v if n_p == 1 else np.empty((n + 1, 2, n_r, _JOBS)),
        r=np.empty((n, n + 1, 2, _JOBS)),
        order=np.empty((n, _JOBS)),
        energy=np.empty((n + 1, _JOBS)),
        scratch=np.empty((4, _JOBS)),
        leaf_cost=np.empty(_JOBS),
        rival_cost=np.empty(_JOBS),
        levels=np.empty((2 * n, _JOBS)),
    )
    work = _Work(v, n_p, grid, sweeps, np.empty(width), queue, tree_for(n, stop))
    screen, first = screen_for(n, n_p, middle, held, width), np.empty(width, np.int64)
    if not screened:
        screen.bounds[:], screen.lowest[:] = 0, 0
    nodes, flops = _search_all(y, h, rows, work, screened, screen, first, words, soft)
    return nodes + batch * n_p**n, flops + batch * 2 * n_r * columns * (n_a - 1)


def _width(values_per_lane: int) -> int:
    """Choose how many trials run side by side."""
    fewest = min(_FEWEST_LANES, _MOST_VALUES // values_per_lane)
    return max(1, fewest, min(_JOBS, _CACHED_VALUES // values_per_lane // 8 * 8))


@kernel
def _search_all(
    y: Array,
    h: Array,
    rows: Rows,
    work: _Work,
    screened: bool,
    screen: Screen,
    first: Array,
    words: Array,
    soft: Soft | None,
) -> tuple[int, int]:
    """Search the trials in groups of lanes. `first` gets each one's likeliest combination."""
    v, n_p, radius, queue, stop = work.v, work.n_p, work.radius, work.queue, work.tree.stop
    batch, n, width, held = len(y), words.shape[1], len(first), len(screen.lowest)
    columns, prefixes = n * n_p, n_p ** (n - 1)  # a prefix is all waveguides' patterns but the last
    peak, nodes, flops = 2 * max(work.grid.tops) ** 2, 0, 0
    for start in range(0, batch, width):
        lanes = min(width, batch - start)
        load_columns(h[start:], rows, n, v, lanes)
        load_vector(y[start:], v, columns, lanes)
        for i in range(lanes):
            radius[i], first[i] = np.inf, 0
        if screened:
            flops += lanes * prepare(v, n_p, peak, screen, lanes)
            for block in range(0, prefixes, held):
                if stop[0]:
                    return 0, 0
                flops += lanes * fill_bounds(v, screen, block, lanes)
                _keep_least(screen, block, radius, first, lanes)
        for i in range(lanes):
            queue.trial[i], queue.combination[i], radius[i] = i, first[i], np.inf
        cost = _run(work, lanes, start, words, soft)
        nodes, flops, jobs = nodes + cost[0], flops + cost[1], _NO_JOBS
        if n_p == 1:
            continue

        # Queue every other combination whose bound is inside its trial's radius.
        for prefix in range(prefixes):
            if stop[0]:
                return 0, 0
            if screened and prefixes > held and prefix % held == 0:
                flops += lanes * fill_bounds(v, screen, prefix, lanes)
            bounds, lowest = screen.bounds[prefix % held], screen.lowest[prefix % held]
            if not _any_below(lowest, radius, lanes):
                continue
            for i in range(lanes):
                if not lowest[i] < radius[i]:
                    continue
                for pattern in range(n_p):
                    combination = prefix * n_p + pattern
                    if bounds[pattern, i] < radius[i] and combination != first[i]:
                        queue.trial[jobs], queue.combination[jobs] = i, combination
                        jobs += 1
                    if jobs == _JOBS:
                        cost = _run(work, jobs, start, words, soft)
                        nodes, flops, jobs = nodes + cost[0], flops + cost[1], _NO_JOBS
        if jobs:
            cost = _run(work, jobs, start, words, soft)
            nodes, flops = nodes + cost[0], flops + cost[1]
    return nodes, flops


@inner
def _pattern_of(combination: int, waveguide: int, n: int, pattern_bits: int) -> int:
    """Read one waveguide's pattern from a combination, whose top bits are the first's."""
    shift = (n - 1 - waveguide) * pattern_bits
    return (combination >> shift) & ((1 << pattern_bits) - 1)


@inner
def _any_below(bound: Array, radius: Array, lanes: int) -> bool:
    count = 0
    for i in range(lanes):
        count += bound[i] < radius[i]
    return count > 0


@inner
def _keep_least(screen: Screen, block: int, least: Array, first: Array, lanes: int) -> None:
    """Note each trial's lowest bound so far, and the combination that has it."""
    held, n_p, _ = screen.bounds.shape
    for prefix in range(held):
        for i in range(lanes):
            lower = screen.lowest[prefix, i] < least[i]
            first[i] = (block + prefix) * n_p if lower else first[i]
            least[i] = screen.lowest[prefix, i] if lower else least[i]
    for i in range(lanes):
        best = first[i] // n_p - block
        if best < 0:  # it lies in an earlier block
            continue
        for pattern in range(n_p - 1, -1, -1):
            if screen.bounds[best, pattern, i] == least[i]:
                first[i] = (block + best) * n_p + pattern


@inner
def _run(work: _Work, jobs: int, start: int, words: Array, soft: Soft | None) -> tuple[int, int]:
    """Factor and search the queued systems, shrinking each trial's radius as it goes."""
    v, n_p, queue = work.v, work.n_p, work.queue
    n, bits = len(queue.order), bits_of(n_p)
    if n_p > 1:  # gather each job's columns, and then its y
        for k in range(n + 1):
            for job in range(jobs):
                pattern = _pattern_of(queue.combination[job], k, n, bits) if k < n else 0
                # Unsigned indices need no check for wrap-around.
                column, lane = np.uint64(k * n_p + pattern), np.uint64(queue.trial[job])
                for row in range(v.shape[2]):
                    queue.vectors[k, 0, row, job] = v[column, 0, row, lane]
                    queue.vectors[k, 1, row, job] = v[column, 1, row, lane]
    factoring = sorted_qr(queue.vectors, queue.r, queue.order, queue.energy, queue.scratch, jobs)
    if soft is None:
        nodes, flops = _decide(work, jobs, words[start:])
        return nodes, flops + jobs * factoring
    if soft is not None:  # numba drops the branch that does not apply
        _soften(work, jobs, start, soft)
    return 0, 0


@inner
def _plant(queue: _Queue, job: int, tree: Tree) -> None:
    """Copy one job's factors out of the lanes."""
    factors, n = queue.r, len(tree.r)
    for k in range(n):
        tree.r[k, k], tree.inverse[k] = factors[k, k, 0, job], factors[k, k, 1, job]
        tree.z[n, k] = complex(factors[k, n, 0, job], factors[k, n, 1, job])
        for row in range(k):
            tree.r[row, k] = complex(factors[row, k, 0, job], factors[row, k, 1, job])


@inlined
def _decide(work: _Work, jobs: int, words: Array) -> tuple[int, int]:
    """Slice every job to a first leaf, and search those where another leaf could be better."""
    _, n_p, grid, sweeps, radius, queue, tree = work
    trial, combination, _, factors, order, energy, scratch, cost, rival, levels = queue
    (size_re, size_im), n, bits = grid.sizes, len(order), bits_of(n_p)
    for job in range(jobs):
        cost[job] = energy[n, job]
    flops = jobs * first_leaf(factors, grid, cost, rival, levels, scratch, jobs)
    nodes = jobs * (2 * n - 1)
    for job in range(jobs):
        i = np.uint64(trial[job])
        best = min(radius[i], cost[job])
        if rival[job] < best:
            _plant(queue, job, tree)
            for k in range(2 * n):
                tree.found[k] = levels[k, job]
            best, visited, spent = search(tree, grid, sweeps, energy[n, job], best)
            nodes, flops = nodes + visited, flops + spent
            for k in range(2 * n):
                levels[k, job] = tree.found[k]
        if best < radius[i]:
            radius[i] = best
            for k in range(n):
                # A word is the pattern's bits, and then the Gray code of each level of the symbol.
                waveguide = int(order[k, job])
                pattern = _pattern_of(combination[job], waveguide, n, bits)
                real, imag = gray(int(levels[2 * k, job])), gray(int(levels[2 * k + 1, job]))
                words[i, np.uint64(waveguide)] = (pattern * size_re + real) * size_im + imag
    return nodes, flops


@inner
def _soften(work: _Work, jobs: int, start: int, soft: Soft) -> None:
    """Lower the sides of each job's trial by its leaves, and shrink the radius to match."""
    _, n_p, grid, _, radius, queue, tree = work
    label, n = soft.label, len(queue.order)
    bits, word_bits = bits_of(n_p), len(label) // n
    for job in range(jobs):
        for k in range(n):
            waveguide = int(queue.order[k, job])
            word_start = waveguide * word_bits
            pattern = _pattern_of(queue.combination[job], waveguide, n, bits)
            label_bits(label, word_start, bits, pattern)
            soft.first_bit[2 * k] = word_start + bits
            soft.first_bit[2 * k + 1] = word_start + bits + bits_of(grid.sizes[0])
        _plant(queue, job, tree)
        i = queue.trial[job]
        soft_search(tree, grid, queue.energy[n, job], soft, start + i)
        label_bits(label, 0, len(label), -1)
        radius[i] = radius_of(soft.sides[start + i], soft.window[start + i], label)
