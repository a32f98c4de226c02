"""The mutual information of a link's discrete input, by Monte Carlo."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.information import information_samples
from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.stored import stored_draws
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.counts import GROUPS
from paim_torch.simulation.link import Link, Precoder
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import check_count
from paim_torch.support.levels import parse_powers

DRAWS = 2**16


class Information(NamedTuple):
    """Bits per channel use and their standard error, each `[powers]`."""

    bits: Tensor
    standard_error: Tensor


def check_information(scheme: Scheme, draws: int) -> None:
    scheme.tables.check_bits("mutual_information=true", limits.ENUMERATED_BITS)
    check_count("mutual_information_draws", draws, 2, limits.AVERAGING_DRAWS)


@torch.no_grad()
def mutual_information(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    precoder: Precoder | None = None,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> Information:
    """`I(x; y | H)` for equally likely codewords and a receiver that knows the channel."""
    check_information(scheme, draws)
    powers = parse_powers(power_dbm)
    device = resolve_device(device)
    link = Link(scheme, channel, precoder, noise_dbm, dtype=torch.complex128, device=device)
    try_channel(scheme, channel, device=device)
    # Sums are kept by group, so that all uses of one stored channel fall in the same group.
    by_channel = stored_draws(channel) > 1
    sums, sizes = np.zeros((len(powers), GROUPS)), np.zeros(GROUPS)
    for some in link.batches(draws, seed, "information"):
        unit = some.file_rows if by_channel else None
        group = (int(sizes.sum()) + np.arange(len(some.h)) if unit is None else unit) % GROUPS
        sizes += np.bincount(group, minlength=GROUPS)
        for index, power in enumerate(powers):
            y, h = link.observe(some, link.amplitude(power))
            samples = information_samples(scheme, y, h, link.noise_var).cpu().numpy()
            sums[index] += np.bincount(group, samples, GROUPS)
    mean, units = sums.sum(1) / draws, np.count_nonzero(sizes)
    scatter = np.square(sums - mean[:, None] * sizes).sum(1)
    error = np.sqrt(scatter * units / (units - 1)) / draws
    return Information(torch.from_numpy(mean), torch.from_numpy(error))
