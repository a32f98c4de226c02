"""The ergodic rate with Gaussian symbols, and the outage probability."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.analysis.rate import rates
from paim_torch.channel.base import Channel
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.metrics.ideal import average_over_channel, with_known_channel
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.simulation.metric import DRAWS, Metric
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count, check_number

_OUTAGE_BITS = 2.0
_DETERMINANTS_PER_PIECE = 2**21


class Rate(Metric):
    """Averages each draw's rate, and counts the draws whose rate is under `outage_bits`."""

    name = stream = "rate"
    columns = MappingProxyType(
        {
            "rate": Column("Ergodic rate (bit per use)", heading="rate, bit"),
            "outage": Column("Outage probability", logarithmic=True, share=True),
        }
    )
    channel_only = thread_safe = tested = True

    def __init__(self, draws: int = DRAWS, outage_bits: float = _OUTAGE_BITS) -> None:
        check_count("rate_draws", draws, 2, limits.AVERAGING_DRAWS)
        check_number("outage_bits", outage_bits, 0)
        self.draws, self.outage_bits = draws, outage_bits

    def prepare(self, link: Link) -> Link:
        scheme = link.scheme
        if scheme.kind == "qsm" or scheme.activation is not None:
            key = "scheme.kind=qsm" if scheme.kind == "qsm" else "scheme.activation"
            raise InputError(
                f"rate=true is not defined for {key}, whose patterns do not carry Gaussian "
                "symbols; use mutual_information=true"
            )
        if (index_bits := scheme.n_wg * scheme.index_bits) > limits.RATE_INDEX_BITS:
            raise InputError(
                f"rate=true is limited to {limits.RATE_INDEX_BITS} index bits per use, and "
                f"scheme.n_t, scheme.n_a and scheme.n_wg give {index_bits}"
            )
        return with_known_channel(link, self.name)

    def draws_per_piece(self, link: Link) -> int:
        return max(1, _DETERMINANTS_PER_PIECE >> link.scheme.n_wg * link.scheme.index_bits)

    def value(self, batch: Batch) -> tuple[Tensor, Tensor]:
        rate = rates(batch.scheme, batch.h, batch.h.real.new_tensor([1 / batch.noise_var]))[0]
        return rate, rate < self.outage_bits


class Rates(NamedTuple):
    """What `ergodic_rate` returns. Each field is `[powers]`, and rates are in bits per use."""

    rate: Tensor
    rate_se: Tensor
    outage: Tensor
    outage_low: Tensor  # the ends of its 95% interval
    outage_high: Tensor


def ergodic_rate(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    outage_bits: float = _OUTAGE_BITS,
    precoder: PrecoderLike | None = None,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> Rates:
    """Find the mean rate over the channel's draws, and the share of them under `outage_bits`.

    A draw's rate is `log2 det(I + rho G G^H / N0)`, averaged over the patterns `G`, after any
    precoder. It assumes Gaussian symbols and leaves out the index bits, which `mutual_information`
    counts. A file's matrices are each used once at most, and a constant channel's one is exact.
    """
    metric = Rate(draws, outage_bits)
    found = average_over_channel(
        metric, scheme, channel, power_dbm, precoder, noise_dbm, seed, device
    )
    return Rates(*(found[name] for name in Rates._fields))
