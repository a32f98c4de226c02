"""The level that each user needs in free space, for pinches whose phases are free.

It works out the gains, asks `bound.log_level`, and applies the chain rule. Tested against
`landscape.Landscape`, which does the same by autograd through the channel.
"""

import math

import numpy as np

from paim_torch.channel.scene import FreeSpace
from paim_torch.placement.kernels.bound import Terms, log_level, make_scratch
from paim_torch.support.compiled import allocating_kernel

Array = np.ndarray


@allocating_kernel
def free_space_levels(
    space: FreeSpace,
    terms: Terms,
    users: Array,
    x: Array,
    phase: Array,
    out: Array,
    d_x: Array,
    d_phase: Array,
) -> None:
    """Fill `out` `[K]` and its gradients. `phase` `[K, positions]` is that at the first antenna."""
    n_r, positions, wavenumber = (
        len(space.rx_offset_m),
        x.shape[1],
        2 * math.pi / space.wavelength_m,
    )
    mean, d_mean = np.empty((2, 1, n_r, positions), np.complex128)
    variance, d_variance = np.empty((2, 1, n_r, positions))
    growth, turn = np.empty((2, n_r, positions))  # slopes in x of the log amplitude and the phase
    scratch, weight = make_scratch(n_r, len(terms.weight)), np.ones(1)
    for k in range(len(out)):
        for j in range(positions):
            aside = (users[k, 1] - space.tx_y_m[j]) ** 2 + (users[k, 2] - space.tx_height_m) ** 2
            fed = math.exp(-space.loss_per_m * x[k, j]) if space.loss_per_m else 1.0
            first, first_cosine = 0.0, 0.0
            for r in range(n_r):
                along = x[k, j] - users[k, 0] - space.rx_offset_m[r]
                d = math.sqrt(aside + along * along)
                cosine, amplitude = along / d, fed / (2 * wavenumber * d)
                if r == 0:
                    first, first_cosine = d, cosine
                angle, size = phase[k, j] - wavenumber * (d - first), space.mean * amplitude
                mean[0, r, j] = complex(size * math.cos(angle), size * math.sin(angle))
                variance[0, r, j] = (space.std * amplitude) ** 2
                growth[r, j] = -cosine / d - space.loss_per_m
                turn[r, j] = -wavenumber * (cosine - first_cosine)
        out[k] = log_level(terms, mean, variance, weight, scratch, d_mean, d_variance)
        for j in range(positions):
            d_x[k, j], d_phase[k, j] = 0.0, 0.0
            for r in range(n_r if out[k] < np.inf else 0):
                d_log_mean = d_mean[0, r, j] * mean[0, r, j].conjugate()
                d_log_amplitude = d_log_mean.real + 2 * d_variance[0, r, j] * variance[0, r, j]
                d_x[k, j] += d_log_amplitude * growth[r, j] + d_log_mean.imag * turn[r, j]
                d_phase[k, j] += d_log_mean.imag
