"""The compiled last step of an outdoor draw. It is tested against `Links.mean_and_std`."""

import numpy as np

from paim_torch.support.compiled import kernel

Array = np.ndarray
_ENTRIES = 512  # in a block of draws, which stays in the cache


def apply_state(h: Array, uniform: Array, parameters: Array, gains: Array) -> None:
    """Turn the unit scatter in `h` `[B, n_r, positions]` into the channel, in place.

    `parameters` `[5, n_r, positions]` holds each link's chance of a line of sight, its deviation
    without one, and with one its deviation and its mean's two parts. It has one if its number in
    `uniform` is below that chance. `gains` `[positions + n_r, B]` is the shadowing at each end.
    """
    batch, n_r, positions = h.shape
    # The parameters are repeated for a block of draws, so that one flat loop serves the whole
    # block.
    rows = max(1, _ENTRIES // (n_r * positions))
    row, rx, tx = np.indices((rows, n_r, positions), np.uint64).reshape(3, -1)
    ends = np.stack([(positions + rx) * batch + row, tx * batch + row])
    tiled = np.tile(parameters.reshape(len(parameters), -1), rows)
    flat = (values.reshape(-1) for values in (h, uniform, gains))
    _apply(*flat, tiled, ends, rows, np.empty_like(tiled[0]))


@kernel
def _apply(
    h: Array, uniform: Array, gains: Array, parameters: Array, ends: Array, rows: int, gain: Array
) -> None:
    chance, blocked, clear, mean_re, mean_im = (
        parameters[0],
        parameters[1],
        parameters[2],
        parameters[3],
        parameters[4],
    )
    size, zero = len(gain), gain.dtype.type(0)
    for start in range(0, len(h), size):
        some, numbers, own = h[start : start + size], uniform[start:], gains[start // size * rows :]
        for i in range(len(some)):
            gain[i] = own[ends[0, i]] * own[ends[1, i]]
        for i in range(len(some)):
            seen, on, off = numbers[i] < chance[i], clear[i], blocked[i]
            deviation, share = on if seen else off, gain[i] if seen else zero
            re = some[i].real * deviation * gain[i] + mean_re[i] * share
            im = some[i].imag * deviation * gain[i] + mean_im[i] * share
            some[i] = complex(re, im)
