"""Detection beside Sionna, on the same inputs and threads.

Each side is timed at its best batch size, and then both at each of a few fixed sizes.
"""

from collections.abc import Callable
from functools import partial

import torch
from inputs import ROWS, Inputs, observe
from sionna.phy.mimo import EPDetector, KBestDetector, MaximumLikelihoodDetector
from timing import best_batch, race, report
from torch import Tensor

from paim_torch import BOSD, EP, ML, PinchingChannel, RayleighChannel, Scheme, exact_detector

SIZES = [2**8, 2**11, 2**14, ROWS]
FIXED_SIZES = [256, 1024]


def ours(detector: Callable[..., Tensor], inputs: Inputs, size: int) -> Callable[[], Tensor]:
    y, h, noise_var = inputs
    return partial(detector, y[:size], h[:size], noise_var)


def sionna(detector: torch.nn.Module, inputs: Inputs, size: int) -> Callable[[], Tensor]:
    y, h, noise_var = inputs
    covariance = (noise_var * torch.eye(y.shape[1], dtype=h.dtype)).expand(size, -1, -1)
    return partial(detector, y[:size], h[:size], covariance)


def against_sionna(
    streams: int, m: int, snr_db: float, targets: dict[str, float], hard: bool = True
) -> None:
    scheme = Scheme(n_t=1, n_wg=streams, m=m)
    inputs, bits = observe(RayleighChannel(scheme, 4), snr_db), scheme.symbol_bits
    if streams == 2:
        name = "Sionna ML"
        peer = MaximumLikelihoodDetector("bit", "maxlog", streams, "qam", bits, hard_out=hard)
    else:
        name, peer = "Sionna K-best", KBestDetector("bit", streams, 16, "qam", bits, hard_out=hard)
    theirs = best_batch(partial(sionna, peer, inputs), [16, 64, 256, 1024, 4096][: 5 - (m > 16)])
    sizes = SIZES if hard or streams == 2 else SIZES[:2]
    for kind, target in targets.items():
        detector = ML(scheme) if kind == "ml" else exact_detector(scheme)
        call = detector if hard else partial(detector.llr, max_log=True)
        rates = race(best_batch(partial(ours, call, inputs), sizes), theirs)
        work = f"{kind}{'' if hard else ' LLRs'}, {streams}x4 {m}-QAM, {snr_db} dB"
        report(work, rates[0], name, rates[1], target)
        for size in FIXED_SIZES:
            sides = (ours(call, inputs, size), size), (sionna(peer, inputs, size), size)
            rates = race(*sides, rounds=3)
            report(f"  in batches of {size}", rates[0], name, rates[1], None)


def ep_against_sionna(streams: int, n_r: int, snr_db: float) -> None:
    scheme, sizes = Scheme(n_t=1, n_wg=streams, m=16), [64, 256, 1024, 4096]
    inputs = observe(RayleighChannel(scheme, n_r), snr_db, max(sizes))
    theirs = best_batch(partial(sionna, EPDetector("bit", scheme.symbol_bits), inputs), sizes)
    rates = race(best_batch(partial(ours, EP(scheme).llr, inputs), sizes), theirs)
    report(f"ep LLRs, {streams}x{n_r} 16-QAM, {snr_db} dB", rates[0], "Sionna EP", rates[1], 2)


def ep_with_index_bits() -> None:
    """Against our own EP at 8 x 8, which has no index bits and so no eigendecompositions."""
    sides = []
    for scheme, n_r in ((Scheme(n_t=4, n_wg=2, m=4), 4), (Scheme(n_t=1, n_wg=8, m=16), 8)):
        inputs = observe(RayleighChannel(scheme, n_r), 20, 4096)
        sides.append(best_batch(partial(ours, EP(scheme).llr, inputs), [1024, 4096]))
    rates = race(*sides)
    report("ep LLRs, (4,2,1,4) 4-QAM, 20 dB", rates[0], "our ep at 8x8", rates[1], 0.667)


def bosd_against_ml() -> None:
    scheme = Scheme(n_t=4, n_wg=2, m=64)
    inputs = observe(PinchingChannel(scheme, 4, waveguide_spacing_m=1.0), 25)
    fast = best_batch(partial(ours, BOSD(scheme), inputs), SIZES)
    rates = race(fast, best_batch(partial(ours, ML(scheme), inputs), [64, 512, 4096]))
    report("bosd, pinching (4,2,1,4) 64-QAM, 25 dBm", rates[0], "our ml", rates[1], 50)


if __name__ == "__main__":
    with torch.inference_mode():
        against_sionna(2, 16, 12, {"ml": 15, "auto": 250})
        against_sionna(2, 64, 18, {"auto": 3500})
        against_sionna(4, 16, 18, {"auto": 50})
        against_sionna(2, 16, 14, {"auto": 40}, hard=False)
        against_sionna(2, 64, 14, {"auto": 150}, hard=False)
        against_sionna(4, 16, 14, {"auto": 2}, hard=False)
        ep_against_sionna(8, 8, 20)
        ep_against_sionna(16, 64, 11)
        ep_with_index_bits()
        bosd_against_ml()
