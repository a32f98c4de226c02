"""Optimised beams: `wmmse` beside a NumPy loop, and `max_min` beside CVXPY's bisection."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
import torch
from timing import race, report, verdict

from paim_torch import Access, RayleighChannel, Scheme

USERS, SNR_DB, ITERATIONS = 4, 10, 100
DRAWS, NUMPY_DRAWS, CVXPY_DRAWS = 8192, 128, 32
TOLERANCE_BITS = 1e-3  # where the bisection ends, and how far the two sides' rates may differ


def rates(g: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """The rates `[..., K]`, for gains `[..., K, N]` in units of the noise."""
    power = np.abs(g @ beams) ** 2
    own = power.diagonal(axis1=-2, axis2=-1)
    return np.log2(1 + own / (power.sum(-1) - own + 1))


def numpy_wmmse(g: np.ndarray) -> np.ndarray:
    """The same iteration for one draw, from the same start."""
    columns, identity = g.conj().T, np.eye(g.shape[1])
    beams = np.linalg.solve(columns @ g + USERS * identity, columns)
    beams /= np.linalg.norm(beams, axis=0) * USERS**0.5
    for _ in range(ITERATIONS):
        arriving = g @ beams
        total, own = (np.abs(arriving) ** 2).sum(1) + 1, arriving.diagonal()
        receiver, weight = own / total, total / (total - np.abs(own) ** 2)
        q = weight * np.abs(receiver) ** 2
        beams = np.linalg.solve((columns * q) @ g + q.sum() * identity, columns * weight * receiver)
        beams /= np.linalg.norm(beams)
    return beams


def cone_bisection() -> Callable[[np.ndarray], float]:
    """Return a function of one draw's gains that gives the highest minimum rate.

    The cone program has parameters, so CVXPY compiles it only once.
    """
    g, scaled = (cp.Parameter((USERS, USERS), complex=True) for _ in range(2))
    beams, margin = cp.Variable((USERS, USERS), complex=True), cp.Variable()
    cones = [cp.norm(beams, "fro") <= 1]
    for k in range(USERS):
        others = [j for j in range(USERS) if j != k]
        disturbance = cp.norm(cp.hstack([g[k] @ beams[:, others], np.ones(1)]))
        cones.append(disturbance + margin <= cp.real(scaled[k] @ beams[:, k]))
    problem = cp.Problem(cp.Maximize(margin), cones)

    def solve(gains: np.ndarray) -> float:
        g.value, low, high = gains, 0.0, np.log2(1 + (np.abs(gains) ** 2).sum(1).min())
        while high - low > TOLERANCE_BITS:
            middle = (low + high) / 2
            scaled.value = gains / np.sqrt(2**middle - 1)
            low, high = (middle, high) if problem.solve(cp.CLARABEL) >= 0 else (low, middle)
        return (low + high) / 2

    return solve


def main() -> None:
    channel = RayleighChannel(Scheme(1, USERS), 1, n_users=USERS)
    h = channel.sample(DRAWS, torch.Generator().manual_seed(0), torch.complex128)
    g = h[:, :, 0] * 10 ** (SNR_DB / 20)
    bisection = cone_bisection()
    cases = [
        ("wmmse", np.sum, "NumPy", lambda one: rates(one, numpy_wmmse(one)).sum(), NUMPY_DRAWS, 30),
        ("max_min", np.min, "CVXPY", bisection, CVXPY_DRAWS, 1000),
    ]
    for name, summary, peer, solve, count, target in cases:
        ours, few = partial(Access.named(name).beams, g, 1.0), g[:count].numpy()

        def theirs(solve: Callable = solve, few: np.ndarray = few) -> list[float]:
            return [solve(one) for one in few]

        gap = np.abs(summary(rates(few, ours()[:count].numpy()), axis=1) - theirs()).max()
        print(f"{name}: within {gap:.1e} bit of {peer} {verdict(gap < TOLERANCE_BITS)}")
        speeds = race((ours, DRAWS), (theirs, count), rounds=3)
        report(f"draws of {name}", speeds[0], peer, speeds[1], target)


if __name__ == "__main__":
    torch.set_num_threads(1)  # as both peers have
    main()
