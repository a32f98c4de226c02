"""Flooding sum-product decoding on the CPU.

Messages are ratios `P(0) / P(1)` and not their logarithms, so an iteration needs no exponential.
A bit's ratio is the product of those that reach it, and `tanh(L / 2)` is `(r - 1) / (r + 1)`.
"""

import math

import numpy as np

from paim_torch.support.compiled import allocating_kernel, inner

Array = np.ndarray


@allocating_kernel
def sum_product(
    starts: Array, bits_of: Array, channel: Array, iterations: int, largest_llr: float, out: Array
) -> None:
    """Decode the ratios `channel` `[frames, bits]` into the booleans `out`, of the same shape.

    Check `c` covers the bits `bits_of[starts[c]:starts[c + 1]]`. A frame ends once all checks hold.
    A bit of 5G meets at most 30 checks, so its ratio stays finite for a `largest_llr` up to 22.
    """
    limit = math.tanh(largest_llr / 2)
    from_checks, tanh = np.empty(len(bits_of)), np.empty(len(bits_of))
    belief = np.empty(channel.shape[1])
    for frame in range(len(channel)):
        belief[:], from_checks[:] = channel[frame], 1.0
        for _ in range(iterations):
            for edge in range(len(bits_of)):
                ratio, own = belief[bits_of[edge]], from_checks[edge]
                tanh[edge] = max(-limit, min(limit, (ratio - own) / (ratio + own)))
            _update_checks(starts, tanh, from_checks)
            belief[:] = channel[frame]
            for edge in range(len(bits_of)):
                belief[bits_of[edge]] *= from_checks[edge]
            if _checks_hold(starts, bits_of, belief):
                break
        for bit in range(len(belief)):
            out[frame, bit] = belief[bit] <= 1


@inner
def _update_checks(starts: Array, tanh: Array, out: Array) -> None:
    """Give each edge the ratio that the other edges of its check imply."""
    for check in range(len(starts) - 1):
        first, last, before, after = starts[check], starts[check + 1], 1.0, 1.0
        for edge in range(first, last):
            out[edge] = before
            before *= tanh[edge]
        for edge in range(last - 1, first - 1, -1):
            out[edge] *= after
            after *= tanh[edge]
    for edge in range(len(out)):
        out[edge] = (1 + out[edge]) / (1 - out[edge])


@inner
def _checks_hold(starts: Array, bits_of: Array, belief: Array) -> bool:
    for check in range(len(starts) - 1):
        odd = False
        for edge in range(starts[check], starts[check + 1]):
            odd ^= belief[bits_of[edge]] <= 1
        if odd:
            return False
    return True
