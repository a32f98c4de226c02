"""Design a table of activation patterns, in three stages.

1. Find patterns whose minimum Hamming distance is as large as possible.
2. Among those, choose a table that uses all positions about equally often.
3. Label the table, so that patterns which are easily confused differ in few bits.

A pattern is a bit mask of its active positions. Each stage is a local search with a fixed number of
steps, and it computes with whole numbers only, so every machine finds the same table.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from paim_torch.modulation.patterns import Table
from paim_torch.support.tensors import chunks

Array = np.ndarray
Random = np.random.RandomState  # NumPy keeps this generator's stream the same for good

_MOST_CANDIDATES = 2**15  # if there are more patterns than this, a sample of them is searched
_STEPS = 6000
_TABU_STEPS = 7  # a pattern that has just been removed stays out for about this many steps
_LABELLING_WORK = 2**24  # the swaps that are tried, times the size of the table
# Two patterns are confused about as often as `distance**-2`. The factor makes that a whole number.
_CONFUSION_BY_DISTANCE = np.array([0, *(4096 // distance**2 for distance in range(1, 65))], float)


@lru_cache(maxsize=16)
def balanced(n_t: int, n_a: int, size: int) -> Table:
    """Return `size` patterns of `n_a` out of `n_t` positions, in label order."""
    random = Random(0)
    masks = _candidates(n_t, n_a, random)

    # Any two patterns are at least 2 apart. Raise that distance while enough patterns are left.
    distance, far_apart = 2, np.arange(len(masks))
    while distance < _plotkin_bound(n_t, n_a, size):
        found = _patterns_far_apart(masks, distance + 2, size, random)
        if len(found) < size:
            break
        distance, far_apart = distance + 2, found

    chosen = _even_out_positions(masks, n_t, far_apart, distance, size, random)

    table = sorted(masks[chosen].tolist(), key=_positions)
    labels = _assign_labels(np.array(table, np.uint64))
    return tuple(_positions(table[index]) for index in labels.argsort())


def _positions(mask: int) -> tuple[int, ...]:
    return tuple(position for position in range(mask.bit_length()) if mask >> position & 1)


def _candidates(n_t: int, n_a: int, random: Random) -> Array:
    """Return the masks of all patterns, or of a sample of them, in rising order."""
    if math.comb(n_t, n_a) <= _MOST_CANDIDATES:
        subsets = np.array(list(itertools.combinations(range(n_t), n_a)))
    else:
        sample = random.rand(_MOST_CANDIDATES // n_t, n_t).argsort(1)[:, :n_a]
        sample[0] = np.arange(n_a)
        # With every cyclic shift of each pattern, the sample can use all positions equally.
        subsets = ((sample[:, None] + np.arange(n_t)[:, None]) % n_t).reshape(-1, n_a)
    return np.unique((np.uint64(1) << subsets.astype(np.uint64)).sum(1))


def _plotkin_bound(n_t: int, n_a: int, size: int) -> int:
    """Bound the minimum distance: it is even, and at most the mean distance of a balanced table."""
    if size == 1:
        return 0
    return min(n_a, n_t - n_a, n_a * (n_t - n_a) * size // (n_t * (size - 1))) * 2


def _too_close(masks: Array, mask: Array, distance: int) -> Array:
    """Mark each of `masks` that is less than `distance` from `mask`."""
    return np.bitwise_count(masks ^ mask) < distance


def _patterns_far_apart(masks: Array, distance: int, size: int, random: Random) -> Array:
    """Return the indices of patterns that are all `distance` apart: at least `size`, if possible.

    Taking each pattern that fits, in turn, gives a lexicode, which is optimal for several sizes. If
    that is too small, a tabu search forces a pattern in and removes those too close to it.
    """
    conflicts = np.zeros(len(masks), np.int32)  # how many chosen patterns are too close to each
    tabu_until = np.zeros(len(masks), np.int32)
    chosen: list[int] = []
    for step in range(_STEPS + 2 * size):
        cost = np.where(tabu_until > step, len(masks), conflicts)
        new = int(cost.argmin())
        if cost[new] > 0:  # no pattern fits
            if len(chosen) >= size:
                break
            new = int(random.choice(np.flatnonzero(cost == cost[new])))
            for old in np.array(chosen)[_too_close(masks[chosen], masks[new], distance)]:
                chosen.remove(old)
                conflicts -= _too_close(masks, masks[old], distance)
                tabu_until[old] = step + random.randint(1, 2 * _TABU_STEPS)
        chosen.append(new)
        conflicts += _too_close(masks, masks[new], distance)
        tabu_until[new] = np.iinfo(tabu_until.dtype).max  # it cannot be chosen twice
    return np.array(chosen)


def _even_out_positions(
    masks: Array, n_t: int, far_apart: Array, distance: int, size: int, random: Random
) -> Array:
    """Return the indices of `size` patterns that are `distance` apart and use positions evenly.

    The search starts from some of `far_apart`. Each step removes a pattern whose positions are used
    most, and adds the pattern whose positions are used least, among those that keep the distance.
    """
    is_active = (masks[:, None] >> np.arange(n_t, dtype=np.uint64) & np.uint64(1)).astype(float)
    if np.ptp(is_active[far_apart[:size]].sum(0)) <= 1:
        return far_apart[:size]

    chosen = random.permutation(far_apart)[:size]
    uses = is_active[chosen].sum(0)  # of each position
    conflicts = sum(_too_close(masks, mask, distance).astype(np.int32) for mask in masks[chosen])
    tabu_until = np.zeros(len(masks), int)
    best, lowest_imbalance = chosen, math.inf
    for step in range(_STEPS):
        imbalance = np.abs(n_t * uses - uses.sum()).sum()
        if imbalance < lowest_imbalance:
            best, lowest_imbalance = chosen.copy(), imbalance
        if np.ptp(uses) <= 1:
            break

        # A little noise keeps the search from going round in a circle.
        slot = (is_active[chosen] @ uses + random.randint(3, size=size)).argmax()
        old = chosen[slot]
        uses = uses - is_active[old]
        conflicts = conflicts - _too_close(masks, masks[old], distance)
        tabu_until[old] = step + random.randint(1, 4)

        allowed = np.flatnonzero((conflicts == 0) & (tabu_until <= step))
        new = _least_used(is_active, allowed, uses, random) if len(allowed) else old
        chosen[slot] = new
        uses = uses + is_active[new]
        conflicts = conflicts + _too_close(masks, masks[new], distance)
    return best


def _least_used(is_active: Array, allowed: Array, uses: Array, random: Random) -> int:
    """Draw one of the `allowed` patterns whose positions have the fewest `uses` in total."""
    # If many are allowed, one product with all patterns is quicker than copying their rows.
    many = 8 * len(allowed) > len(is_active)
    totals = (is_active @ uses)[allowed] if many else is_active[allowed] @ uses
    return int(random.choice(allowed[totals == totals.min()]))


def _assign_labels(masks: Array) -> Array:
    """Return each pattern's label, found by swapping pairs of labels while that saves bit errors.

    With a label's bits written as signs `s_i`, and the confusion `w_ik` of two patterns, the number
    of bit errors falls as the sum of `w_ik * (s_i . s_k)` over all pairs rises.
    """
    size, labels = len(masks), np.arange(len(masks))
    signs = 1.0 - 2 * (labels[:, None] >> np.arange(size.bit_length() - 1) & 1)

    def confusion(patterns: slice | int) -> Array:
        return _CONFUSION_BY_DISTANCE[np.bitwise_count(masks[patterns, None] ^ masks)]

    # Row i holds the sum over k of w_ik * s_k.
    neighbours = np.concatenate([confusion(rows) @ signs for rows in chunks(size, 8 * size)])
    tries_since_swap = 0
    for i in itertools.islice(itertools.cycle(range(size)), _LABELLING_WORK // size):
        # The rise of the sum if pattern i swaps labels with pattern k, for every k.
        change = signs - signs[i]
        slope = neighbours[i] - neighbours - confusion(i)[:, None] * change
        gains = np.einsum("kb,kb->k", change, slope)
        k = int(gains.argmax())
        if gains[k] > 0:
            neighbours += np.outer(confusion(i) - confusion(k), change[k])
            signs[[i, k]], labels[[i, k]] = signs[[k, i]], labels[[k, i]]
            tries_since_swap = 0
        else:
            tries_since_swap += 1
            if tries_since_swap == size:  # no swap helps any pattern
                break
    return labels
