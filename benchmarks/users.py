"""Several users: the search for positions beside a NumPy grid, and growth with their number."""

from functools import partial

import numpy as np
import torch
from timing import race, report, run_python, verdict

from paim_torch import RayleighChannel, RoomChannel, Scheme, ergodic_rate
from paim_torch.learning.transmitter.placement import neural_placement

USERS, POWER_DBM, TARGET_BITS = 4, 10, 32.7
ROOM = RoomChannel(Scheme(1, USERS), 1, n_users=USERS, placement="optimised")
SNR = 10 ** ((POWER_DBM - ROOM.noise_dbm) / 10)
EQUAL_BITS = 0.1  # a grid that is further behind is not of equal quality
DRAWS, PEER_DRAWS, PEER_SWEEPS = 4096, 256, 3
# The peer's grids in metres, as offsets from the pinch.
GRIDS = {"100 near the pinch": np.linspace(-0.5, 0.5, 101), "200": np.linspace(-0.8, 0.8, 201)}


def gains(users: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The gains `[B, K, C]` in units of the noise, from pinches at `x` `[B, C]` and `y`."""
    along, aside = x[:, None] - users[..., :1], y - users[..., 1:2]
    d = np.sqrt(along**2 + aside**2 + ROOM.tx_height_m**2)
    phase = 2 * np.pi * (d + ROOM.n_eff * x[:, None]) / ROOM.wavelength_m
    return SNR**0.5 * ROOM.wavelength_m / (4 * np.pi * d) * np.exp(-1j * phase)


def sum_rate(g: np.ndarray) -> np.ndarray:
    """The sum rate under MMSE beams, for gains `[..., K, n_wg]`."""
    rows = np.linalg.solve(g @ g.conj().mT + USERS * np.eye(USERS), g)
    power = np.abs(g @ rows.conj().mT) ** 2 / (np.abs(rows) ** 2).sum(-1)[..., None, :]
    own = power.diagonal(axis1=-2, axis2=-1)
    return np.log2(1 + own / (power.sum(-1) - own + USERS)).sum(-1)


def grid_search(users: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One pinch at a time from `follow`, vectorised over draws and places."""
    x, y = users[..., 0].copy(), ROOM.waveguide_y_m.numpy()
    for waveguide in PEER_SWEEPS * list(range(USERS)):
        places = np.clip(x[:, waveguide, None] + offsets, 0, ROOM.floor_m.length)
        g = gains(users, x, y)[:, None].repeat(len(offsets), 1)
        g[..., waveguide] = gains(users, places, y[waveguide]).mT
        x[:, waveguide] = places[np.arange(len(x)), sum_rate(g).argmax(1)]
    return x


def search() -> None:
    room, y = ROOM.designed_for("mmse", POWER_DBM), ROOM.waveguide_y_m.numpy()
    users = room.users(DRAWS, torch.Generator().manual_seed(0))
    ours, few = sum_rate(gains(users.numpy(), room.place(users).numpy(), y)), users[:PEER_DRAWS]
    print(f"sum rate {ours.mean():.2f} bit {verdict(ours.mean() >= TARGET_BITS)}")
    for name, offsets in GRIDS.items():
        peer = partial(grid_search, few.numpy(), offsets)
        ahead = (ours[:PEER_DRAWS] - sum_rate(gains(few.numpy(), peer(), y))).mean()
        rates = race((partial(room.place, users), DRAWS), (peer, PEER_DRAWS), rounds=2)
        target = 10 if ahead < EQUAL_BITS else None
        report(f"draws placed, {ahead:+.2f} bit", rates[0], f"a grid of {name}", rates[1], target)


def network() -> None:
    """Time the network before any training, which would not change its speed."""
    for pinches in (1, 4):
        scheme = Scheme(pinches, USERS, pinches)
        rooms = [
            RoomChannel(scheme, 1, n_users=USERS, placement=rule).designed_for("mmse", POWER_DBM)
            for rule in (neural_placement(scheme, 1, downlink_users=USERS), "optimised")
        ]
        users = rooms[0].users(1024, torch.Generator().manual_seed(0))
        rates = race(*((partial(room.place, users), len(users)) for room in rooms), rounds=2)
        report(
            f"draws placed by a network, {pinches} pinches", rates[0], "the search", rates[1], None
        )


def growth() -> None:
    """Time the rate beside nothing but its linear algebra."""

    def linear_algebra(g: torch.Tensor) -> torch.Tensor:
        return g @ torch.linalg.solve(g @ g.mH + torch.eye(g.shape[1]), g).mH

    for users in (4, 8, 16):
        scheme = Scheme(1, users)
        channel = RayleighChannel(scheme, 1, n_users=users)
        g = channel.sample(DRAWS, dtype=torch.complex128)[:, :, 0]
        ours = partial(ergodic_rate, scheme, channel, 10, access="mmse", draws=8 * DRAWS)
        rates = race((ours, 8 * DRAWS), (partial(linear_algebra, g), DRAWS))
        report(f"draws of {users} users' rates", rates[0], "the solves alone", rates[1], None)


def memory() -> None:
    script = (
        "import paim_torch as pt; scheme = pt.Scheme(1, 16);"
        "pt.simulate(scheme, pt.RoomChannel(scheme, 1, n_users=16), pt.LMMSE(scheme), 0,"
        "access='mmse', metrics=['rate'], metrics_draws={0}, stop=pt.Stop(0, max_trials={0}))"
    )
    for draws in (30_000, 300_000):
        seconds, peak_mb = run_python("-c", script.format(draws))
        print(f"BER and rates of 16 users, {draws} draws: {seconds:.1f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    memory()
    torch.set_num_threads(1)  # as NumPy's small solves have
    search()
    network()
    growth()
