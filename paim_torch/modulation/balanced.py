"""Design a pattern table: far apart first, then even in its use of positions, then well labelled.

Each stage is a local search with a fixed number of steps, in whole numbers, so every machine finds
the same table. A pattern is a bit mask, and distance is Hamming's.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from paim_torch.modulation.patterns import Table
from paim_torch.support.tensors import chunks

Array = np.ndarray
Random = np.random.RandomState  # NumPy keeps this generator's stream the same for good

_POOL = 2**15  # with more patterns than this to choose from, a sample stands for them
_STEPS = 6000
_TABU_STEPS = 7  # a pattern that has just left stays out for about this long
_LABEL_WORK = 2**24  # swaps tried, times the size of the table


@lru_cache(maxsize=16)
def balanced(n_t: int, n_a: int, size: int) -> Table:
    """Return `size` patterns of `n_a` out of `n_t` positions, in label order."""
    random = Random(0)
    pool = _pool(n_t, n_a, random)
    distance, code = 2, np.arange(len(pool))
    while distance < _most_distance(n_t, n_a, size):
        if len(found := _far_apart(pool, distance + 2, size, random)) < size:
            break
        distance, code = distance + 2, found
    members = (pool[:, None] >> np.arange(n_t, dtype=np.uint64) & np.uint64(1)).astype(float)
    chosen = _evened(pool, members, code, distance, size, random)
    table = sorted((tuple(np.flatnonzero(members[c]).tolist()), c) for c in chosen)
    labels = _labels(pool[[c for _, c in table]])
    return tuple(table[i][0] for i in labels.argsort())


def _pool(n_t: int, n_a: int, random: Random) -> Array:
    """List patterns as rising masks. A sample holds their cyclic shifts, so that it can be even."""
    if math.comb(n_t, n_a) <= _POOL:
        subsets = np.array(list(itertools.combinations(range(n_t), n_a)))
    else:
        seeds = random.rand(_POOL // n_t, n_t).argsort(1)[:, :n_a]
        seeds[0] = np.arange(n_a)
        subsets = ((seeds[:, None] + np.arange(n_t)[:, None]) % n_t).reshape(-1, n_a)
    return np.unique((np.uint64(1) << subsets.astype(np.uint64)).sum(1))


def _most_distance(n_t: int, n_a: int, size: int) -> int:
    """Apply Plotkin's bound: the least distance is even, and at most the mean at even use."""
    if size == 1:
        return 0
    return min(n_a, n_t - n_a, n_a * (n_t - n_a) * size // (n_t * (size - 1))) * 2


def _near(pool: Array, pattern: int, distance: int) -> Array:
    return np.bitwise_count(pool ^ pool[pattern]) < distance


def _far_apart(pool: Array, distance: int, size: int, random: Random) -> Array:
    """Return as many patterns `distance` apart as can be found, up to about `size`.

    Taking each that fits in turn gives a lexicode, which is the best possible for several sizes.
    If that is too small, patterns are swapped for their neighbours until a gap opens.
    """
    clashes, banned = np.zeros((2, len(pool)), np.int32)
    code: list[int] = []
    for step in range(_STEPS + 2 * size):
        cost = np.where(banned > step, len(pool), clashes)
        new = int(cost.argmin())
        if cost[new]:
            if len(code) >= size:
                break
            new = int(random.choice(np.flatnonzero(cost == cost[new])))
            for old in np.array(code)[np.bitwise_count(pool[code] ^ pool[new]) < distance]:
                code.remove(old)
                clashes -= _near(pool, old, distance)
                banned[old] = step + random.randint(1, 2 * _TABU_STEPS)
        code.append(new)
        clashes += _near(pool, new, distance)
        banned[new] = np.iinfo(banned.dtype).max
    return np.array(code)


def _evened(
    pool: Array, members: Array, code: Array, distance: int, size: int, random: Random
) -> Array:
    """Return `size` patterns, starting from some of `code`, whose positions are used about equally.

    Each step drops a pattern on busy positions, and takes the one on the idlest that fits.
    """
    chosen = code[:size].copy()
    if np.ptp(members[chosen].sum(0)) <= 1:
        return chosen
    chosen = random.permutation(code)[:size]
    clashes = sum(_near(pool, c, distance).astype(np.int32) for c in chosen)
    use, banned = members[chosen].sum(0), np.zeros(len(pool), int)
    best, least = chosen, math.inf
    for step in range(_STEPS):
        if (imbalance := np.abs(len(use) * use - use.sum()).sum()) < least:
            best, least = chosen.copy(), imbalance
        if np.ptp(use) <= 1:
            break
        at = (members[chosen] @ use + random.randint(3, size=size)).argmax()
        old = chosen[at]
        clashes, use = clashes - _near(pool, old, distance), use - members[old]
        banned[old] = step + random.randint(1, 4)
        free = np.flatnonzero((clashes == 0) & (banned <= step))
        load = (members @ use)[free] if 8 * len(free) > len(pool) else members[free] @ use
        chosen[at] = new = random.choice(free[load == load.min()]) if len(free) else old
        clashes, use = clashes + _near(pool, new, distance), use + members[new]
    return best


def _labels(masks: Array) -> Array:
    """Swap labels while that brings near patterns' labels together. Errors go as `distance**-2`."""
    size, labels = len(masks), np.arange(len(masks))
    nearness = np.array([0, *(4096 // d**2 for d in range(1, 65))], float)
    signs = 1.0 - 2 * (labels[:, None] >> np.arange(size.bit_length() - 1) & 1)

    def weights(some: slice | int) -> Array:
        return nearness[np.bitwise_count(masks[some, None] ^ masks)]

    pull = np.concatenate([weights(rows) @ signs for rows in chunks(size, 8 * size)])
    idle = 0
    for i in itertools.islice(itertools.cycle(range(size)), _LABEL_WORK // size):
        change = signs - signs[i]
        gain = np.einsum("kb,kb->k", change, pull[i] - pull - weights(i)[:, None] * change)
        k, idle = int(gain.argmax()), idle + 1
        if gain[k] > 0:
            pull += np.outer(weights(i) - weights(k), change[k])
            signs[[i, k]], labels[[i, k]], idle = signs[[k, i]], labels[[k, i]], 0
        elif idle == size:
            break
    return labels
