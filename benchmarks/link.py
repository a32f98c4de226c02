"""Whole links: beside IMToolkit, beside their random numbers alone, and indoors beside outdoors."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import torch
from timing import best_batch, race, report, verdict

from paim_torch import (
    Channel,
    OFDMChannel,
    PinchingChannel,
    RayleighChannel,
    RoomChannel,
    Scheme,
    Stop,
    exact_detector,
    simulate,
)

TRIALS = 10_000_000
# IMToolkit's parallel method holds all pairs of codewords, which is 34 GB for 4 of 8 with QPSK.
# Past this size it must use its other method, which decides one vector at a time.
PARALLEL_BITS = 10


def import_imtoolkit() -> ModuleType:
    """Release 0.8 uses names that numba and NumPy have since moved."""
    from numba.experimental import jitclass

    numba.jitclass = jitclass
    vars(np).update(complex=complex, int=int, float=float)
    import imtoolkit

    return imtoolkit


def imtoolkit_run(scheme: Scheme, channel: Channel, size: int) -> Callable[[], object]:
    """Return a run of IMToolkit over `size` channel draws, at five SNRs, on the same link."""
    peer, n_t = import_imtoolkit(), scheme.n_t
    codes = peer.IMCode("dic", n_t, scheme.n_a, scheme.num_patterns, "QAM", scheme.m, 1).codes
    in_parallel = scheme.num_bits <= PARALLEL_BITS
    together = size if in_parallel else 1
    if channel.has_subcarriers:
        fading = peer.IdealOFDMChannel(together, n_t)
    else:
        fading = peer.IdealRayleighChannel(together, n_t, channel.n_r)
    simulator = peer.CoherentMLDSimulator(codes, fading)
    sizes = {"M": n_t, "N": channel.n_r, "T": 1, "ITo": 1, "ITi": size, "IT": size}
    options = SimpleNamespace(**sizes, snrfrom=0, to=20, len=5)
    method = simulator.simulateBERParallel if in_parallel else simulator.simulateBERReference

    def run() -> object:
        with contextlib.redirect_stderr(io.StringIO()):
            return method(options, outputFile=False, printValue=False)

    return run


def against_imtoolkit(name: str, scheme: Scheme, channel: Channel, target: float) -> None:
    """A decision is one vector at one SNR."""
    if scheme.num_bits <= PARALLEL_BITS:  # it sends every codeword over each channel draw
        sizes, per_draw = [16, 64, 256, 1024, 4096], 5 << scheme.num_bits
    else:
        sizes, per_draw = [16], 5
    theirs, draws = best_batch(partial(imtoolkit_run, scheme, channel), sizes)
    stop = Stop(precision=0, max_trials=TRIALS if scheme.num_bits <= PARALLEL_BITS else TRIALS // 5)
    ours = partial(simulate, scheme, channel, exact_detector(scheme), "0:5:20", stop=stop)
    rates = race((ours, 5 * stop.max_trials), (theirs, draws * per_draw))
    report(name, rates[0], "IMToolkit", rates[1], target)


def long_subblocks(n_t: int, n_a: int, m: int) -> None:
    """Time OFDM-IM at one SNR, at a size that IMToolkit cannot hold in memory."""
    scheme, stop = Scheme(n_t, 1, n_a, m, kind="gsm"), Stop(precision=0, max_trials=200_000)
    run = partial(simulate, scheme, OFDMChannel(scheme), exact_detector(scheme), 30, stop=stop)
    per_minute = 60 * race((run, stop.max_trials))[0]
    print(
        f"OFDM-IM, {n_a} of {n_t}, {m}-QAM: {per_minute:.3g} subblocks a minute "
        f"{verdict(per_minute >= 1e6)} (target 1e6)"
    )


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
    for n_t, m, target in (4, 4, 15), (8, 16, 50):
        sm = Scheme(n_t=n_t, m=m)
        against_imtoolkit(f"Rayleigh SM, n_t={n_t}, {m}-QAM", sm, RayleighChannel(sm, 2), target)
    for n_t, n_a, target in (4, 1, 10), (8, 4, 100):
        im = Scheme(n_t=n_t, n_a=n_a, m=4, kind="gsm")
        against_imtoolkit(f"OFDM-IM, {n_a} of {n_t}, QPSK", im, OFDMChannel(im), target)
    long_subblocks(8, 4, 64)
    long_subblocks(16, 8, 4)
    against_random_numbers()
    for case in (Scheme(), 2, "follow"), (Scheme(), 2, "aligned"), (Scheme(n_wg=2), 4, "follow"):
        room_against_outdoors(*case)
