"""Whole links: beside IMToolkit, beside their random numbers alone, and indoors beside outdoors."""

import contextlib
import io
from functools import partial
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import torch
from timing import best_batch, race, report, verdict

from paim_torch import (
    PinchingChannel,
    RayleighChannel,
    RoomChannel,
    Scheme,
    Stop,
    exact_detector,
    simulate,
)

TRIALS = 10_000_000


def import_imtoolkit() -> ModuleType:
    """Release 0.8 uses names that numba and NumPy have since moved."""
    from numba.experimental import jitclass

    numba.jitclass = jitclass
    vars(np).update(complex=complex, int=int, float=float)
    import imtoolkit

    return imtoolkit


def against_imtoolkit(n_t: int, m: int, target: float) -> None:
    """A decision is one vector at one SNR. Both sides share a trial's draws between the SNRs."""
    peer, scheme = import_imtoolkit(), Scheme(n_t=n_t, m=m)
    codes = peer.IMCode("dic", n_t, 1, n_t, "QAM", m, 1).codes

    def theirs(channels: int) -> object:
        simulator = peer.CoherentMLDSimulator(codes, peer.IdealRayleighChannel(channels, n_t, 2))
        sizes = {"M": n_t, "N": 2, "T": 1, "ITo": 1, "ITi": channels}
        options = SimpleNamespace(**sizes, snrfrom=0, to=20, len=5)
        with contextlib.redirect_stderr(io.StringIO()):
            return simulator.simulateBERParallel(options, outputFile=False, printValue=False)

    per_channel = 5 * len(codes)  # it sends every codeword over each channel
    work, channels = best_batch(lambda size: partial(theirs, size), [64, 256, 1024, 4096])
    link = (scheme, RayleighChannel(scheme, 2), exact_detector(scheme))
    ours = partial(simulate, *link, "0:5:20", stop=Stop(precision=0, max_trials=TRIALS))
    rates = race((ours, 5 * TRIALS), (work, channels * per_channel))
    report(f"Rayleigh SM, n_t={n_t}, {m}-QAM", rates[0], "IMToolkit", rates[1], target)


def against_random_numbers() -> None:
    scheme, generator = Scheme(), torch.Generator().manual_seed(0)

    def draw(size: int) -> None:
        torch.rand(size, 2, 4, generator=generator)  # line of sight
        torch.randn(size, 6, generator=generator)  # shadowing
        torch.randn(size, 2, 4, dtype=torch.complex64, generator=generator)  # scatter
        torch.randint(16, (size,), generator=generator)  # bits
        torch.randn(size, 2, dtype=torch.complex64, generator=generator)  # noise

    link = (scheme, PinchingChannel(scheme, 2), exact_detector(scheme))
    ours = partial(simulate, *link, 10, stop=Stop(precision=0, max_trials=TRIALS))
    floor = best_batch(lambda size: partial(draw, size), [2**12, 2**14, 2**16])
    link_rate, floor_rate = race((ours, TRIALS), floor)
    ratio = floor_rate / link_rate
    print(
        f"default pinching link: {link_rate:.3g}/s; its random numbers {floor_rate:.3g}/s; "
        f"{ratio:.2f} times their time {verdict(ratio <= 4)} (target 4)"
    )


def room_against_outdoors(scheme: Scheme, n_r: int, placement: str) -> None:
    stop = Stop(precision=0, max_trials=TRIALS // 4)
    channels = RoomChannel(scheme, n_r, placement=placement), PinchingChannel(scheme, n_r)
    links = (partial(simulate, scheme, c, exact_detector(scheme), 5, stop=stop) for c in channels)
    room, outdoors = race(*((link, stop.max_trials) for link in links))
    sizes = f"({scheme.n_t},{scheme.n_wg},{scheme.n_a},{n_r})"
    report(f"room link, {sizes}, {placement}", room, "outdoor link", outdoors, 0.5)


if __name__ == "__main__":
    against_imtoolkit(4, 4, 15)
    against_imtoolkit(8, 16, 50)
    against_random_numbers()
    for case in (Scheme(), 2, "follow"), (Scheme(), 2, "aligned"), (Scheme(n_wg=2), 4, "follow"):
        room_against_outdoors(*case)
