"""Notice a BER that rises with the power, which no sound receiver gives on an ideal link."""

from collections.abc import Mapping

from paim_torch.statistics.counts import Counts
from paim_torch.statistics.interval import Sampling

_CLEAR_RISE = 1.25  # between the ends of two intervals; along an error floor, many pairs are tried


def rise_caveats(
    sampling: Sampling, counts: Mapping[float, Counts], impaired: bool = False
) -> list[str]:
    """Describe the largest rise from a lower power to a higher one, if it is beyond doubt."""
    seen = {power: sampling.estimate(own) for power, own in counts.items() if own.trials}
    rises = [
        (seen[later].low / seen[earlier].high, earlier, later)
        for earlier in seen
        for later in seen
        if earlier < later and seen[later].low > _CLEAR_RISE * seen[earlier].high > 0
    ]
    if not rises:
        return []
    _, earlier, later = max(rises)
    rise = (
        f"the BER rises with the power, from {seen[earlier].ber:.2g} at {earlier:g} dBm to "
        f"{seen[later].ber:.2g} at {later:g} dBm"
    )
    if impaired:
        return [
            f"{rise}. An impairment can cause this: with a coarse ADC, for example, some noise "
            "helps the detector. Otherwise the detector does not suit this link at a high SNR"
        ]
    return [
        f"{rise}, so the detector or another part does not suit this link at a high SNR. Compare "
        "with detector=auto, and train a network at these powers or choose another one"
    ]
