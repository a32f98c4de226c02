"""The weighted MMSE iteration, compiled. It is tested against the torch version in `optimised`."""

import math

import numpy as np

from paim_torch.support.compiled import allocating_kernel, inner

Array = np.ndarray


@allocating_kernel
def iterate_wmmse(g: Array, beams: Array, iterations: int) -> None:
    """Improve `beams` in place. Both arrays are `[B, K, N]`, with a row for each user."""
    _, n_users, n = g.shape
    factor = np.empty((n, n), np.complex128)
    uplink_powers, scales = np.empty(n_users), np.empty(n_users, np.complex128)
    for b in range(len(g)):
        for _ in range(iterations):
            _weigh_users(g[b], beams[b], uplink_powers, scales)
            _factorise(g[b], uplink_powers, factor)
            energy = 0.0
            for k in range(n_users):
                energy += _solve(factor, g[b, k], scales[k], beams[b, k])
            scale = 1 / math.sqrt(energy) if energy > 0 else 0.0
            for k in range(n_users):
                for i in range(n):
                    beams[b, k, i] *= scale


@inner
def _weigh_users(g: Array, beams: Array, uplink_powers: Array, scales: Array) -> None:
    """Find each user's `w |u|^2`, scaled so that they add up to 1, and its `w u`."""
    total = 0.0
    for k in range(len(g)):
        own, disturbance = 0j, 1.0
        for j in range(len(g)):
            arriving = 0j
            for i in range(g.shape[1]):
                arriving += g[k, i] * beams[j, i]
            if j == k:
                own = arriving
            else:
                disturbance += arriving.real**2 + arriving.imag**2
        power = own.real**2 + own.imag**2
        uplink_powers[k] = power / (disturbance * (power + disturbance))
        scales[k] = own * (1 / disturbance)
        total += uplink_powers[k]
    for k in range(len(g)):
        uplink_powers[k] /= total if total > 0 else 1.0


@inner
def _factorise(g: Array, q: Array, factor: Array) -> None:
    """Find Cholesky's factor of `I + g^H diag(q) g`, with the inverses of its diagonal."""
    for i in range(len(factor)):
        for j in range(i + 1):
            entry = 1.0 + 0j if i == j else 0j
            for k in range(len(g)):
                entry += q[k] * g[k, i].conjugate() * g[k, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k].conjugate()
            if i == j:  # the eigenvalues are at least 1, whatever rounding does
                factor[i, i] = 1 / math.sqrt(max(entry.real, 1.0))
            else:
                factor[i, j] = entry * factor[j, j].real


@inner
def _solve(factor: Array, gains: Array, scale: complex, beam: Array) -> float:
    """Solve for the right-hand side `scale * conj(gains)`. Returns the beam's energy."""
    n, energy = len(factor), 0.0
    for i in range(n):
        entry = scale * gains[i].conjugate()
        for j in range(i):
            entry -= factor[i, j] * beam[j]
        beam[i] = entry * factor[i, i].real
    for i in range(n - 1, -1, -1):
        entry = beam[i]
        for j in range(i + 1, n):
            entry -= factor[j, i].conjugate() * beam[j]
        beam[i] = entry * factor[i, i].real
        energy += beam[i].real ** 2 + beam[i].imag ** 2
    return energy
