"""The precoder beside pymanopt's steepest descent, one channel at a time, on the same objective."""

import itertools
from functools import partial

import numpy as np
import pymanopt
import torch
from timing import race, report, verdict

from paim_torch import PinchingChannel, RiemannianPrecoder, Scheme

SCHEME = Scheme(n_t=4, n_wg=2, m=2)
NOISE_VAR = 1e-9
CHANNELS, PEER_CHANNELS = 8192, 128
BITS = np.array(list(itertools.product((0, 1), repeat=SCHEME.num_bits)))
FIRST, SECOND = np.triu_indices(len(BITS), 1)
CODEBOOK = SCHEME.modulate(torch.tensor(BITS), torch.complex128).numpy()
DIFFERENCES = (CODEBOOK[FIRST] - CODEBOOK[SECOND]).reshape(-1, SCHEME.n_wg, SCHEME.n_t)
WEIGHT = 2 * (BITS[FIRST] != BITS[SECOND]).sum(1) / BITS.size


def gains(h: np.ndarray) -> np.ndarray:
    """`[pairs, n_wg]`: what each waveguide adds to a pair's distance, over `2 sqrt(N0)`."""
    return (DIFFERENCES * h.reshape(SCHEME.n_wg, -1)).sum(2) / (4 * NOISE_VAR) ** 0.5


def log_f(a: np.ndarray, w: np.ndarray) -> tuple[float, np.ndarray]:
    """The objective at weights `w`, and its analytic gradient."""
    received = a @ w
    q = np.abs(received) ** 2
    slow, fast = np.exp(q.min() - q) * WEIGHT / 12, np.exp(q.min() - 4 * q / 3) * WEIGHT / 4
    total = slow.sum() + fast.sum()
    return np.log(total) - q.min(), -2 * a.conj().T @ ((slow + 4 / 3 * fast) * received) / total


def with_pymanopt(channels: np.ndarray) -> np.ndarray:
    """Weights `[B, n_wg]`, from no precoding, with pymanopt's default line search."""
    sphere, radius = pymanopt.manifolds.Sphere(2 * SCHEME.n_wg), SCHEME.n_wg**0.5
    optimiser = pymanopt.optimizers.SteepestDescent(max_iterations=100, verbosity=0)
    as_function, start = pymanopt.function.numpy(sphere), np.full(SCHEME.n_wg, 1 / radius, complex)

    def solve(a: np.ndarray) -> np.ndarray:
        cost = as_function(lambda v: log_f(a, v.view(complex))[0])
        gradient = as_function(lambda v: log_f(a, v.view(complex))[1].view(float))
        problem = pymanopt.Problem(sphere, cost, euclidean_gradient=gradient)
        return optimiser.run(problem, initial_point=start.view(float)).point.view(complex) * radius

    return np.array([solve(gains(h) * radius) for h in channels])


def mean_log_f(channels: np.ndarray, weights: np.ndarray) -> float:
    return float(np.mean([log_f(gains(h), w)[0] for h, w in zip(channels, weights, strict=True)]))


if __name__ == "__main__":
    channel = PinchingChannel(SCHEME, 1, waveguide_spacing_m=1.0)
    h = channel.sample(CHANNELS, torch.Generator().manual_seed(0), torch.complex128)
    h *= SCHEME.position_power(35) ** 0.5
    precoder, few = RiemannianPrecoder(SCHEME), h[:PEER_CHANNELS].numpy()
    sides = (partial(precoder, h, NOISE_VAR), CHANNELS), (partial(with_pymanopt, few), len(few))
    rates = race(*sides, rounds=3)
    report("precoders, (4,2,1,1) BPSK, 35 dBm", rates[0], "pymanopt", rates[1], 200)
    ours = mean_log_f(few, precoder(h[:PEER_CHANNELS], NOISE_VAR)[:, :: SCHEME.n_t].numpy())
    theirs = mean_log_f(few, with_pymanopt(few))
    print(f"mean log f: {ours:.1f}; pymanopt {theirs:.1f} {verdict(ours <= theirs)}")
