"""Where the time of a whole simulation goes, on one thread."""

import cProfile
import pstats
from typing import Any

import torch

from paim_torch import (
    Channel,
    PinchingChannel,
    RayleighChannel,
    RiemannianPrecoder,
    Scheme,
    Stop,
    exact_detector,
    simulate,
)
from paim_torch.simulation.executors import Executor


def show(title: str, channel: Channel, powers: str, trials: int, **options: Any) -> None:
    link = (channel.scheme, channel, exact_detector(channel.scheme), powers)
    simulate(*link, stop=Stop(0, max_trials=4096), **options)  # compiles
    with cProfile.Profile() as profile:  # it sees only this thread, hence the serial executor
        simulate(*link, stop=Stop(0, max_trials=trials), executor=Executor(), **options)
    stats = pstats.Stats(profile).get_stats_profile()
    top = sorted(stats.func_profiles.items(), key=lambda item: -item[1].tottime)[:7]
    print(
        title, *(f"  {cost.tottime / stats.total_tt:4.0%} {name}" for name, cost in top), sep="\n"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    show("Rayleigh SM at five SNRs", RayleighChannel(Scheme()), "0:5:20", 10**7)
    show("the default pinching link", PinchingChannel(Scheme()), "10", 10**7)
    two = PinchingChannel(Scheme(n_wg=2), 1, waveguide_spacing_m=1.0)
    precoder = RiemannianPrecoder(two.scheme, stop_below=1e-8)
    show("precoding", two, "40", 10**5, precoder=precoder, symbols_per_draw=16)
