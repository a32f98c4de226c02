"""The ergodic rate with Gaussian symbols, and the outage probability."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.access.base import AccessLike
from paim_torch.access.optimised import steps_of
from paim_torch.access.uplink import Uplink
from paim_torch.analysis.rate import check_rate
from paim_torch.channel.base import Channel
from paim_torch.detection.lmmse import LMMSE
from paim_torch.detection.zf import ZF
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.simulation.metric import DRAWS, Metric, with_known_channel
from paim_torch.simulation.simulate import average
from paim_torch.statistics.column import Column, of_user
from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number, warn

_OUTAGE_BITS = 2.0
_DETERMINANTS_PER_PIECE = 2**21


class Rate(Metric):
    """Averages the sum of the users' rates, and the share of users under `outage_bits`.

    With an access scheme it adds each draw's minimum rate, and each user's own.

    Args:
        draws: The number of channel draws for the rate and the outage.
        outage_bits: A user whose rate in a draw is lower than this is in outage.
    """

    name = stream = "rate"
    columns = MappingProxyType(
        {
            "rate": Column("Ergodic rate (bit per use)", heading="rate (bit)"),
            "outage": Column("Outage probability", logarithmic=True, share=True),
        }
    )
    channel_only = higher_is_better = thread_safe = tested = True

    def __init__(self, draws: int = DRAWS, outage_bits: float = _OUTAGE_BITS) -> None:
        check_count("rate_draws", draws, 2, limits.AVERAGING_DRAWS)
        check_number("outage_bits", outage_bits, 0)
        self.draws, self.outage_bits = draws, outage_bits

    def columns_on(self, link: Link) -> Mapping[str, Column]:
        if not link.has_user_axis:
            return self.columns
        columns = {
            "rate": Column("Sum rate (bit per use)", heading="sum rate (bit)"),
            "outage": self.columns["outage"]._replace(out_of=link.n_users),
            "min_rate": Column("Minimum rate (bit per use)", heading="minimum rate (bit)"),
        }
        for user in range(link.n_users) if link.n_users > 1 else ():
            title = f"Rate of user {user + 1} (bit per use)"
            columns[of_user("rate", user)] = Column(title, heading=None, in_figure=False)
        return columns

    def prepare(self, link: Link) -> Link:
        if isinstance(link.detector, ZF | LMMSE):
            _warn_of_linear_detector(link)
        return link_for_rates(link, self.name)

    def draws_per_piece(self, link: Link) -> int:
        return rates_in_a_second(link)

    def value(self, batch: Batch) -> list[Tensor]:
        rates = batch.rates
        values = [rates.sum(1), (rates < self.outage_bits).double().mean(1)]
        if batch.gains.ndim == 4:  # the link has an axis of users
            values.append(rates.amin(1))
        return values + list(rates.T if rates.shape[1] > 1 else [])


def _warn_of_linear_detector(link: Link) -> None:
    """Say that the rate is not the detector's, where a reader is likely to take it for that."""
    problem = "rate is the log-determinant of an optimal receiver, not the linear detector's rate"
    if isinstance(link.access, Uplink):
        if link.access.receiver == "sic":
            warn(f"{problem}. Set access.receiver=mmse or zf for the rate of a linear receiver")
    elif link.n_users == 1:
        warn(f"{problem}. bitwise_information=true gives a rate that depends on the detector")


def link_for_rates(link: Link, name: str) -> Link:
    """Return the link on which the metric `name` finds Gaussian rates, or refuse it."""
    check_rate(link.scheme, f"{name}=true")
    if link.has_user_axis and link.transmitter.rates_follow_csi:
        return replace(link, dtype=torch.complex128)
    return with_known_channel(link, name)


def rates_in_a_second(link: Link) -> int:
    """Return roughly how many draws' rates take a second."""
    determinants = link.n_users << link.scheme.n_wg * link.scheme.index_bits
    return max(1, _DETERMINANTS_PER_PIECE // (determinants * steps_of(link.access)))


class Rates(NamedTuple):
    """What `ergodic_rate` returns. Each field is `[powers]`, and rates are in bits per use."""

    #: The mean rate.
    rate: Tensor
    #: Its standard error.
    rate_se: Tensor
    #: The share of draws, or of users, in outage.
    outage: Tensor
    #: The low end of its 95% interval.
    outage_low: Tensor
    #: The high end.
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
    access: AccessLike = "waveguide",
) -> Rates:
    """Find the mean rate over the channel's draws, and the share of them under `outage_bits`.

    A draw's rate is `log2 det(I + rho G G^H / N0)`, averaged over the patterns `G`, after any
    precoder. It assumes Gaussian symbols and leaves out the index bits, which `mutual_information`
    counts. A file's matrices are each used once at most, and a constant channel's one is exact.
    Under `access`, it is the sum of the users' rates, and the outage is a share of the users.

    Rates are in bits per use, one for each power. The other arguments are those of `simulate`.

    >>> from paim_torch import AWGNChannel
    >>> scheme = Scheme(n_t=1)
    >>> round(ergodic_rate(scheme, AWGNChannel(scheme, n_r=1), 0).rate.item(), 6)  # log2(1 + 1)
    1.0
    """
    options = {"precoder": precoder, "noise_dbm": noise_dbm, "seed": seed, "device": device}
    found = average(Rate(draws, outage_bits), scheme, channel, power_dbm, access=access, **options)
    return Rates(*(found[name] for name in Rates._fields))
