"""The compiled last step of an outdoor draw. It is tested against `Links.mean_and_std`."""

import numpy as np

from paim_torch.support.compiled import kernel

Array = np.ndarray
_ENTRIES = 512  # in a block, which stays in the cache


@kernel
def apply_state(h: Array, uniform: Array, chance: Array, laws: Array, gains: Array) -> None:
    """Turn the unit scatter in `h` `[B, n_r, positions]` into the channel, in place.

    A link has a line of sight if its number in `uniform`, shaped like `h`, is below its `chance`.
    `laws` `[4, n_r, positions]` holds its deviation without one, and with one its deviation and
    its mean's two parts. `gains` `[positions + n_r, B]` is the shadowing at each end.
    """
    (batch, n_r, positions), size = h.shape, chance.size
    rows = max(1, _ENTRIES // size)
    # Each link's law is repeated for a block of draws, so that one flat loop serves the block.
    tiled, ends = np.empty((5, rows * size), chance.dtype), np.empty((2, rows * size), np.uint64)
    for b in range(rows):
        for r in range(n_r):
            for j in range(positions):
                i = b * size + r * positions + j
                ends[0, i], ends[1, i] = (positions + r) * batch + b, j * batch + b
                tiled[0, i] = chance[r, j]
                for part in range(4):
                    tiled[1 + part, i] = laws[part, r, j]
    limit, blocked, clear, mean_re, mean_im = tiled[0], tiled[1], tiled[2], tiled[3], tiled[4]
    gain, zero = np.empty_like(limit), chance.dtype.type(0)
    for start in range(0, batch, rows):
        some, numbers = h[start : start + rows].reshape(-1), uniform[start:].reshape(-1)
        own = gains.reshape(-1)[start:]
        for i in range(len(some)):
            gain[i] = own[ends[0, i]] * own[ends[1, i]]
        for i in range(len(some)):
            seen, on, off = numbers[i] < limit[i], clear[i], blocked[i]
            deviation, share = on if seen else off, gain[i] if seen else zero
            re = some[i].real * deviation * gain[i] + mean_re[i] * share
            im = some[i].imag * deviation * gain[i] + mean_im[i] * share
            some[i] = complex(re, im)
