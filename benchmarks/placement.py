"""The search for positions beside scipy's differential evolution, on the same objective."""

import itertools
from functools import partial

import numpy as np
import torch
from scipy import optimize, special
from timing import race, report, verdict

from paim_torch import OptimisedPlacement, RoomChannel, Scheme

SCHEME, TARGET_BER = Scheme(n_t=4, m=4), 1e-3
ROOM = RoomChannel(SCHEME, n_r=2, placement="optimised")
USERS, PEER_USERS, TARGET_RATE = 2048, 24, 1000
GAP = ROOM.wavelength_m / 2
BITS = np.array(list(itertools.product((0, 1), repeat=SCHEME.num_bits)))
FIRST, SECOND = np.triu_indices(len(BITS), 1)
CODEBOOK = SCHEME.modulate(torch.tensor(BITS), torch.complex128).numpy()
DIFFERENCES = CODEBOOK[FIRST] - CODEBOOK[SECOND]
WEIGHT = 2 * (BITS[FIRST] != BITS[SECOND]).sum(1) / BITS.size


def needed_dbm(user: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The power `[K]` at which the union bound of each layout `[K, n_t]` meets the target."""
    along = x[:, None] - user[0] - np.array([[-GAP / 2], [GAP / 2]])
    d = np.sqrt(along**2 + user[1] ** 2 + ROOM.tx_height_m**2)
    phase = 2 * np.pi * (d + ROOM.n_eff * x[:, None]) / ROOM.wavelength_m
    h = ROOM.wavelength_m / (4 * np.pi * d) * np.exp(-1j * phase)
    energy = (np.abs(h @ DIFFERENCES.T) ** 2).sum(1) + 1e-30
    level = 1 / energy.min(1)
    for _ in range(6):  # Newton's method on the logarithm of the bound
        snr = level[:, None] * energy
        bound = special.erfc(np.sqrt(snr)) / 2 @ WEIGHT
        slope = np.sqrt(snr / np.pi) * np.exp(-snr) / 2 @ WEIGHT
        level *= np.maximum(0.1, 1 + np.log(bound / TARGET_BER) * bound / slope)
    return 10 * np.log10(4 * level) + ROOM.noise_dbm


def evolve(user: np.ndarray) -> np.ndarray:
    """With scipy's defaults, but a whole generation in one call."""

    def layouts(points: np.ndarray) -> np.ndarray:
        return np.sort(points.reshape(SCHEME.n_t, -1).T) + GAP * np.arange(SCHEME.n_t)

    found = optimize.differential_evolution(
        lambda points: needed_dbm(user, layouts(points)).squeeze(),
        [(0, ROOM.floor_m.length - GAP * (SCHEME.n_t - 1))] * SCHEME.n_t,
        seed=0,
        vectorized=True,
        updating="deferred",
    )
    return layouts(found.x)[0]


def harder_links() -> None:
    """Time the search where the bound has scatter or more pairs, and without compiled gradients."""
    with_autograd = OptimisedPlacement(backend="torch")
    rooms = {
        "with scatter": (RoomChannel(SCHEME, placement="optimised", rician_k_db=5), 512),
        "at 6 bits": (RoomChannel(Scheme(n_t=4, m=16), placement="optimised"), 256),
        "at 8 bits": (RoomChannel(Scheme(n_t=4, m=64), placement="optimised"), 16),
        "with autograd": (RoomChannel(SCHEME, placement=with_autograd), 64),
    }
    for name, (room, count) in rooms.items():
        users = room.users(USERS, torch.Generator().manual_seed(0))
        sides = (partial(room.place, users[:count]), count), (partial(ROOM.place, users), USERS)
        rates = race(*sides, rounds=2)
        report(f"users placed {name}", rates[0], "the default search", rates[1], None)


if __name__ == "__main__":
    users = ROOM.users(USERS, torch.Generator().manual_seed(0))
    few, peers = users[:PEER_USERS].numpy(), []

    def with_scipy() -> None:
        peers[:] = map(evolve, few)

    rates = race((partial(ROOM.place, users), USERS), (with_scipy, len(few)), rounds=2)
    report("users placed, (4,1,1,2) 4-QAM", rates[0], "differential evolution", rates[1], 1)
    print(f"{rates[0]:.0f} users a second {verdict(rates[0] >= TARGET_RATE)}")
    ours, theirs = (
        np.array([needed_dbm(user, x[None])[0] for user, x in zip(few, layouts, strict=True)])
        for layouts in (ROOM.place(users[:PEER_USERS]).numpy(), peers)
    )
    print(
        f"mean needed power: {ours.mean():.3f} dBm; differential evolution {theirs.mean():.3f} "
        f"{verdict(ours.mean() <= theirs.mean())}; ours is lower for {(ours <= theirs).sum()} of "
        f"{len(few)} users, and at worst {(ours - theirs).max():+.3f} dB"
    )
    harder_links()
