"""Ergodic rate and outage of a link, by Monte Carlo over its channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.rate import rates
from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.law import is_constant
from paim_torch.channel.stored import stored_draws
from paim_torch.link.link import Link, Precoder
from paim_torch.modulation.scheme import Scheme
from paim_torch.statistics.interval import share_interval
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import InputError, check_count, check_number
from paim_torch.support.levels import parse_powers

DRAWS = 2**16
OUTAGE_BITS = 2.0


class Rates(NamedTuple):
    """Each is `[powers]`. Rates are in bits per channel use."""

    rate: Tensor
    rate_se: Tensor
    outage: Tensor
    outage_low: Tensor  # the ends of its 95% interval
    outage_high: Tensor


def check_rate(scheme: Scheme, draws: int, outage_bits: float) -> None:
    if scheme.kind == "qsm" or scheme.activation is not None:
        key = "scheme.kind=qsm" if scheme.kind == "qsm" else "scheme.activation"
        raise InputError(
            f"rate=true is not defined for {key}, whose patterns do not carry Gaussian symbols; "
            "use mutual_information=true"
        )
    if (index_bits := scheme.n_wg * scheme.index_bits) > limits.RATE_INDEX_BITS:
        raise InputError(
            f"rate=true is limited to {limits.RATE_INDEX_BITS} index bits per use, and scheme.n_t, "
            f"scheme.n_a and scheme.n_wg give {index_bits}"
        )
    check_count("rate_draws", draws, 2, limits.AVERAGING_DRAWS)
    check_number("outage_bits", outage_bits, 0)


@torch.no_grad()
def ergodic_rate(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    outage_bits: float = OUTAGE_BITS,
    precoder: Precoder | None = None,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> Rates:
    """The mean rate over the channel's draws, and the share of them under `outage_bits`.

    A draw's rate is `log2 det(I + rho G G^H / N0)`, averaged over the patterns `G`, after any
    precoder. It assumes Gaussian symbols and leaves out the index bits, which `mutual_information`
    counts. A file's matrices are each used once at most, and a constant channel's one is exact.
    """
    device = resolve_device(device)
    link = Link(scheme, channel, precoder, noise_dbm, dtype=torch.complex128, device=device)
    check_rate(scheme, draws, outage_bits)
    powers, constant = parse_powers(power_dbm), is_constant(scheme, channel)
    try_channel(scheme, channel, with_law=constant, device=device)
    held = 1 if constant else stored_draws(channel)
    draws = min(draws, held or draws)
    rho = torch.tensor([scheme.position_power(p) for p in powers], dtype=torch.float64).to(device)
    # Sums are of the departure from the first draw, so that a fixed channel has no spread at all.
    first, sums = None, np.zeros((3, len(powers)))
    for some in link.batches(draws, seed, "rate"):
        found = _rates(link, some.h, rho).cpu().numpy()
        first = found[:, 0] if first is None else first
        change = found - first[:, None]
        sums += change.sum(1), np.square(change).sum(1), (found < outage_bits).sum(1)
    mean, outage = sums[0] / draws, sums[2] / draws
    error = np.sqrt((sums[1] / draws - mean**2).clip(0) / max(1, draws - 1))
    ends = (outage, outage) if held == 1 else share_interval(sums[2], draws)
    return Rates(*map(torch.from_numpy, (first + mean, error, outage, *ends)))


def _rates(link: Link, h: Tensor, rho: Tensor) -> Tensor:
    snr = rho / link.noise_var
    if link.precoder is None:
        return rates(link.scheme, h, snr)
    precoded = (h * link.precode(h * level.sqrt())[:, None] for level in rho)
    return torch.cat([rates(link.scheme, g, s[None]) for g, s in zip(precoded, snr, strict=True)])
