"""For each bit, the minimum metric with it 0 and with it 1, by a single search of the tree.

This is the search of Studer, Burg and Boelcskei (2008). A node is worth entering only if a leaf
under it could lower some side that its bits agree with, and that clipping has not cut off. It is
tested against `ML.llr`.
"""

from typing import NamedTuple

import numpy as np

from paim_torch.detection.kernels.tree import Tree, candidate
from paim_torch.modulation.constellation import Grid
from paim_torch.support.compiled import inner

Array = np.ndarray
FREE = 2  # a bit that the path has not fixed


class Soft(NamedTuple):
    """What a soft search keeps beside the tree."""

    sides: Array  # [B, bits, 3]: the least metric with the bit 0, with it 1, and the larger one
    window: Array  # [B]: how far above the best metric a side still matters
    label: Array  # [bits]: the path's 0, 1 or FREE
    first_bit: Array  # [2n]: where each depth's bits lie in the label


@inner
def bits_of(count: int) -> int:
    return int(np.rint(np.log2(count)))


@inner
def gray(level: int) -> int:
    return level ^ (level >> 1)


@inner
def label_bits(label: Array, first: int, count: int, value: int) -> None:
    """Write `value` as `count` bits, or mark them free if it is negative."""
    for bit in range(count):
        label[first + bit] = (value >> (count - 1 - bit)) & 1 if value >= 0 else FREE


@inner
def radius_of(sides: Array, window: float, label: Array) -> float:
    """A leaf with this label changes nothing unless its metric is below the result."""
    reach = 0.0
    for bit in range(len(label)):
        reach = max(reach, sides[bit, np.uint64(label[bit])])
    return min(reach, min(sides[0, 0], sides[0, 1]) + window)


@inner
def soft_search(tree: Tree, grid: Grid, left_over: float, soft: Soft, trial: int) -> None:
    """Lower the trial's sides by every leaf of `tree`. Its patterns are already in the label."""
    r, inverse, z, level, tried = tree.r, tree.inverse, tree.z, tree.level, tree.waiting[:, 0]
    sides, window = soft.sides[trial], soft.window[trial]
    label, first_bit = soft.label, soft.first_bit
    cost, root = tree.cost, 2 * len(r)
    axis_bits = bits_of(grid.sizes[0]), bits_of(grid.sizes[1])
    depth = root - 1
    cost[root], tried[depth] = left_over, 0
    while depth < root and not tree.stop[0]:
        k, part = depth >> 1, depth & 1
        top, size = grid.tops[part], grid.sizes[part]
        target = z[k + 1, k].imag if part else z[k + 1, k].real
        nearest, error, _ = candidate(target, r[k, k].real, inverse[k], grid, part, tried[depth])
        index, total = int(nearest), cost[depth + 1] + error
        label_bits(label, first_bit[depth], axis_bits[part], -1)
        if tried[depth] == size or not total < radius_of(sides, window, label):
            depth += 1  # later levels at this depth only cost more
            continue
        tried[depth] += 1
        label_bits(label, first_bit[depth], axis_bits[part], gray(index))
        if depth == 0:
            for bit in range(len(label)):
                sides[bit, label[bit]] = min(sides[bit, label[bit]], total)
                sides[bit, FREE] = max(sides[bit, 0], sides[bit, 1])
            continue
        level[depth], cost[depth] = index, total
        if part == 0:
            symbol = complex(top - grid.step * index, grid.tops[1] - grid.step * level[depth + 1])
            for i in range(k):
                z[k, i] = z[k + 1, i] - r[i, k] * symbol
        depth -= 1
        tried[depth] = 0
