"""The BICM capacity, or GMI, of the detector's LLRs."""

import math
from collections.abc import Iterator, Sequence
from types import MappingProxyType

import torch
from torch import Tensor

from paim_torch.access.base import AccessLike
from paim_torch.channel.base import Channel
from paim_torch.detection.base import Detector
from paim_torch.detection.soft import soft_output
from paim_torch.estimation.contract import EstimatorLike
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.metrics.mutual_information import SCORES_PER_PIECE, Information
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.simulation.curve import Row
from paim_torch.simulation.metric import DRAWS, Metric
from paim_torch.simulation.simulate import simulate
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import check_count

_EXACT_BITS = 16  # per use; beyond them, scoring every codeword for every draw takes too long
_LARGEST_LLR = 1e4  # or one infinite LLR of the wrong sign would leave no number at all
_MAX_LOG = "max-log"


class BitwiseInformation(Metric):
    """Averages the sum over the bits of `1 - log2(1 + exp(-L))`, where a positive `L` is right.

    With several users, each counts its own bits, and the result is the sum over the users.
    An exact detector gives a code max-log LLRs, for speed. Here it gives exact ones if it can.

    Args:
        draws: The number of channel uses for the bit-wise information.
    """

    name, stream = "bitwise_information", "information"
    columns = MappingProxyType(
        {name: Column("Bit-wise information (bit per use)", heading="bit-wise information (bit)")}
    )
    always_grouped = uses_detector = higher_is_better = thread_safe = tested = True

    def __init__(self, draws: int = DRAWS) -> None:
        check_count("bitwise_information_draws", draws, 2, limits.AVERAGING_DRAWS)
        self.draws = draws

    def note(self, link: Link) -> str:
        return (
            _MAX_LOG if _uses_max_log(link) and link.streams.detected.num_bits > _EXACT_BITS else ""
        )

    def doubts(self, rows: Sequence[Row]) -> Iterator[str]:
        if any(_MAX_LOG in row.get(f"{self.name}_note", "") for row in rows):
            yield (
                f"{self.name} is that of max-log LLRs above {_EXACT_BITS} bits per use. At a low "
                "SNR, exact LLRs would give a higher value"
            )

    def draws_per_piece(self, link: Link) -> int | None:
        bits = link.streams.detected.num_bits
        scores_all = _uses_max_log(link) and bits <= _EXACT_BITS
        return max(1, (SCORES_PER_PIECE >> bits) // link.streams.receivers) if scores_all else None

    def value(self, batch: Batch) -> Tensor:
        large = batch.streams.detected.num_bits > _EXACT_BITS
        llr = soft_output(
            batch.detector, batch.y, batch.known_h, batch.noise_var, with_options=large
        )
        right = llr.double().clamp(-_LARGEST_LLR, _LARGEST_LLR) * (2 * batch.bits - 1)
        bits = 1 + torch.nn.functional.logsigmoid(batch.streams.owned(right)) / math.log(2)
        return bits.sum(1) * batch.streams.time_share


def _uses_max_log(link: Link) -> bool:
    return link.detector is not None and bool(link.detector.llr_options.get("max_log"))


def bitwise_information(
    scheme: Scheme,
    channel: Channel,
    detector: Detector,
    power_dbm: float | str | Sequence[float],
    *,
    precoder: PrecoderLike | None = None,
    noise_dbm: float | None = None,
    pilots: int = 0,
    channel_estimator: EstimatorLike | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    device: torch.device | str = "cpu",
    access: AccessLike = "waveguide",
) -> Information:
    """Find the bits per use that a binary code can carry through this detector's LLRs.

    It is the sum over the bits of `1 - E log2(1 + exp(-L))`, with each LLR `L` signed so that
    positive is right. For exact LLRs that is the sum of the bits' mutual informations. Any others
    give less, and overconfident ones can give less than zero. Arguments are those of `simulate`.
    """
    metric = BitwiseInformation(draws)
    curve = simulate(
        scheme,
        channel,
        detector,
        power_dbm,
        precoder=precoder,
        noise_dbm=noise_dbm,
        pilots=pilots,
        channel_estimator=channel_estimator,
        seed=seed,
        device=device,
        access=access,
        ber=False,
        metrics=[metric],
    )
    return Information(*(torch.from_numpy(curve[metric.name + end]) for end in ("", "_se")))
