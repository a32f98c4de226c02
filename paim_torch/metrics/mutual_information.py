"""The mutual information of codeword and signal, for a known channel."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.analysis.information import information_samples
from paim_torch.channel.base import Channel
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.simulation.metric import DRAWS, Metric, with_known_channel
from paim_torch.simulation.simulate import average
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import check_count

#: Scoring so many codewords, over all draws, takes about a second.
SCORES_PER_PIECE = 2**25


class MutualInformation(Metric):
    """Averages the bits per use, less the entropy of the posterior over all codewords.

    Args:
        draws: The number of channel uses for the mutual information.
    """

    name, stream = "mutual_information", "information"
    columns = MappingProxyType(
        {name: Column("Mutual information (bit per use)", heading="mutual information (bit)")}
    )
    always_grouped = higher_is_better = thread_safe = tested = True

    def __init__(self, draws: int = DRAWS) -> None:
        check_count("mutual_information_draws", draws, 2, limits.AVERAGING_DRAWS)
        self.draws = draws

    def prepare(self, link: Link) -> Link:
        link.streams.sent.tables.check_bits("mutual_information=true", limits.ENUMERATED_BITS)
        return with_known_channel(link, self.name)

    def draws_per_piece(self, link: Link) -> int:
        return SCORES_PER_PIECE >> link.streams.sent.num_bits

    def value(self, batch: Batch) -> Tensor:
        return information_samples(batch.streams.sent, batch.y, batch.known_h, batch.noise_var)


class Information(NamedTuple):
    """Bits per channel use and their standard error, each `[powers]`."""

    #: The information, in bits per channel use.
    bits: Tensor
    #: Its standard error.
    standard_error: Tensor


def mutual_information(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    precoder: PrecoderLike | None = None,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
) -> Information:
    """Find `I(x; y | H)` for equally likely codewords and a receiver that knows the channel.

    It is in bits per channel use, one value for each power, as a mean over `draws` channel uses.
    The other arguments are those of `simulate`.

    >>> from paim_torch import RayleighChannel
    >>> scheme = Scheme(n_t=2, m=2)
    >>> found = mutual_information(scheme, RayleighChannel(scheme), 60, draws=256)
    >>> round(found.bits.item(), 3)  # without noise, both bits get through
    2.0
    """
    options = {"precoder": precoder, "noise_dbm": noise_dbm, "seed": seed, "device": device}
    found = average(MutualInformation(draws), scheme, channel, power_dbm, **options)
    return Information(*found.values())
