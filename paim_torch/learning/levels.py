"""The SNRs and impairments that a detector was trained with, against those that it meets."""

import os
from collections.abc import Sequence

from paim_torch.impairments.base import settings_of
from paim_torch.learning.checkpoint import HEADER_KEY, read_checkpoint
from paim_torch.link.checks import power_for_snr
from paim_torch.link.link import Link
from paim_torch.support.errors import warn

_FAR_DB = 20  # fading alone shows a network most of this beyond its mean SNR


def mean_snr_db(link: Link, powers: Sequence[float]) -> list[float]:
    """Return roughly the mean SNR at an antenna, which compares across channels and noises."""
    at_0_db = power_for_snr(link, 0)
    return [float(power - at_0_db) for power in powers]


def warn_of_other_conditions(
    checkpoint: str | os.PathLike[str], link: Link, powers: Sequence[float]
) -> None:
    """Warn of impairments or powers that the detector in `checkpoint` has not seen in training."""
    header, now = read_checkpoint(checkpoint)[HEADER_KEY], settings_of(link.impairments)
    if header["impairments"] not in (None, now):
        then = header["impairments"] or "no impairment"
        warn(
            f"the detector in {checkpoint} was trained with {then}, but this link has "
            f"{now or 'none'}. A network that is trained for this link may do better"
        )
    if (trained := header["snr_db"]) is None:
        return
    (low, high), pairs = trained, zip(powers, mean_snr_db(link, powers), strict=True)
    if far := [f"{power:g}" for power, snr in pairs if not low - _FAR_DB <= snr <= high + _FAR_DB]:
        warn(
            f"the detector in {checkpoint} was trained at a mean SNR of {low:.0f} to {high:.0f} "
            f"dB, and {', '.join(far)} dBm is over {_FAR_DB} dB outside that, so its BER there may "
            "be far too high. Train it with a train.power_dbm that covers these powers"
        )
