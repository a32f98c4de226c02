"""What a link can carry, by Monte Carlo: with an ideal receiver, and through a detector's LLRs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.information import information_samples
from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.stored import stored_draws
from paim_torch.detection.base import Detector
from paim_torch.detection.soft import require_soft, soft_output
from paim_torch.estimation.contract import ChannelEstimator
from paim_torch.link.link import Link, Precoder
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.setup import Simulation
from paim_torch.statistics.counts import GROUPS
from paim_torch.statistics.stopping import Stop
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import check_count
from paim_torch.support.levels import parse_powers
from paim_torch.support.tensors import chunks

DRAWS = 2**16
_LARGEST_LLR = 1e4  # or one infinite LLR of the wrong sign would leave no number at all


class Information(NamedTuple):
    """Bits per channel use and their standard error, each `[powers]`."""

    bits: Tensor
    standard_error: Tensor


def check_information(scheme: Scheme, draws: int) -> None:
    scheme.tables.check_bits("mutual_information=true", limits.ENUMERATED_BITS)
    check_count("mutual_information_draws", draws, 2, limits.AVERAGING_DRAWS)


def check_bitwise(detector: Detector, draws: int) -> None:
    require_soft(detector, "bitwise_information=true")
    check_count("bitwise_information_draws", draws, 2, limits.AVERAGING_DRAWS)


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
    powers, device = parse_powers(power_dbm), resolve_device(device)
    link = Link(scheme, channel, precoder, noise_dbm, dtype=torch.complex128, device=device)
    try_channel(scheme, channel, device=device)

    def samples(y: Tensor, h: Tensor, words: Tensor) -> Tensor:
        return information_samples(scheme, y, h, link.noise_var)

    return _mean(samples, link, powers, draws, seed)


def bitwise_information(
    scheme: Scheme,
    channel: Channel,
    detector: Detector,
    power_dbm: float | str | Sequence[float],
    *,
    precoder: Precoder | None = None,
    noise_dbm: float | None = None,
    pilots: int = 0,
    channel_estimator: ChannelEstimator | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> Information:
    """The bits per use that a binary code can carry through this detector's LLRs.

    It is the sum over the bits of `1 - E log2(1 + exp(-L))`, with each LLR `L` signed so that
    positive is right. For exact LLRs that is the sum of the bits' mutual informations. Any others
    give less, and overconfident ones can give less than zero. Arguments are those of `simulate`.
    """
    simulation = Simulation(
        scheme,
        channel,
        detector,
        power_dbm,
        precoder=precoder,
        noise_dbm=noise_dbm,
        stop=Stop(),
        pilots=pilots,
        channel_estimator=channel_estimator,
        seed=seed,
        device=device,
    )
    return bitwise_information_of(simulation, simulation.powers, draws)


def bitwise_information_of(
    simulation: Simulation, powers: Sequence[float], draws: int
) -> Information:
    link, detector = simulation.link.single_uses(), simulation.detector
    check_bitwise(detector, draws)

    def samples(y: Tensor, h: Tensor, words: Tensor) -> Tensor:
        pieces = chunks(len(y), 1, detector.trials_per_piece)
        llr = torch.cat([soft_output(detector, y[r], h[r], link.noise_var) for r in pieces])
        sign = 2 * link.scheme.tables.unpack(words) - 1
        right = llr.double().clamp(-_LARGEST_LLR, _LARGEST_LLR) * sign
        return (1 + torch.nn.functional.logsigmoid(right) / math.log(2)).sum(1)

    with simulation.evaluating():
        return _mean(samples, link, powers, draws, simulation.seed)


@torch.no_grad()
def _mean(
    samples: Callable[[Tensor, Tensor, Tensor], Tensor],
    link: Link,
    powers: Sequence[float],
    draws: int,
    seed: int,
) -> Information:
    """Of `samples(y, h, words)` `[B]` at each power."""
    # Sums are kept by group, so that all uses of one stored channel fall in the same group.
    by_channel = stored_draws(link.channel) > 1
    sums, sizes = np.zeros((len(powers), GROUPS)), np.zeros(GROUPS)
    for some in link.batches(draws, seed, "information"):
        unit = some.file_rows if by_channel else None
        group = (int(sizes.sum()) + np.arange(len(some.h)) if unit is None else unit) % GROUPS
        sizes += np.bincount(group, minlength=GROUPS)
        for index, power in enumerate(powers):
            found = samples(*link.observe(some, link.amplitude(power)), some.words[:, 0])
            sums[index] += np.bincount(group, found.cpu().numpy(), GROUPS)
    mean, units = sums.sum(1) / draws, np.count_nonzero(sizes)
    scatter = np.square(sums - mean[:, None] * sizes).sum(1)
    error = np.sqrt(scatter * units / (units - 1)) / draws
    return Information(torch.from_numpy(mean), torch.from_numpy(error))
