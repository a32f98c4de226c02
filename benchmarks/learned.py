"""The neural placement and precoder beside the searches that they stand in for."""

import tempfile
from functools import partial
from typing import Any

import torch
from timing import race, report

import paim_torch as pt

USERS, SEARCHED_USERS, CHANNELS, PLACEMENT_TARGET = 65536, 2048, 8192, 100
# The two panels of the main experiment with BPSK, each near the power of BER 1e-3.
PANELS = (({"n_a": 2}, "per_position", 23), ({"n_wg": 2}, "per_waveguide", 35))


def trained(*keys: str) -> Any:
    """Train for a few epochs: more would hardly change the time of a call."""
    with tempfile.TemporaryDirectory() as folder:
        return pt.train(*keys, "trainer.max_epochs=3", folder=folder, progress=False)


def placement() -> None:
    scheme, network = pt.Scheme(), trained("channel=room", "placement=neural")
    ours, search = (pt.RoomChannel(scheme, placement=rule) for rule in (network, "optimised"))
    users = ours.users(USERS, torch.Generator().manual_seed(0))
    few = users[:SEARCHED_USERS]
    rates = race((partial(ours.place, users), USERS), (partial(search.place, few), len(few)))
    report("users placed, (4,1,1,2) 4-QAM", rates[0], "optimised", rates[1], PLACEMENT_TARGET)


def precoder(sizes: dict[str, int], weights: str, power_dbm: float) -> None:
    scheme = pt.Scheme(m=2, **sizes)
    keys = [f"scheme.{name}={value}" for name, value in sizes.items()]
    keys += ["scheme.m=2", "channel.n_r=1", "channel.waveguide_spacing_m=1", "power_dbm=10:5:55"]
    network = trained(*keys, "precoder=neural", f"precoder.weights={weights}")
    channel = pt.PinchingChannel(scheme, 1, waveguide_spacing_m=1.0)
    h = channel.sample(CHANNELS, torch.Generator().manual_seed(0))
    h *= scheme.position_power(power_dbm) ** 0.5
    sides = network, pt.RiemannianPrecoder(scheme, weights)
    rates = race(*((partial(side, h, 1e-9), CHANNELS) for side in sides))
    report(f"channels precoded, {weights}", rates[0], "riemannian", rates[1], None)


if __name__ == "__main__":
    placement()
    for panel in PANELS:
        precoder(*panel)
