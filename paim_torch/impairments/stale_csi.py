"""Channel knowledge that is out of date."""

from paim_torch.impairments.base import Impairment
from paim_torch.support.errors import check_number


class StaleCSI(Impairment):
    """The channel changes between the time when it is measured and the time when data is sent.

    The detector, the precoder, the beams and the placement all work from the earlier channel.
    Rayleigh fading keeps the correlation `J0(2 pi doppler)`. In the room, each user moves `doppler`
    wavelengths in a random direction.

    Args:
        doppler: Makes the CSI out of date. It is the Doppler frequency times the delay between
            measuring the channel and using it.
    """

    thread_safe = tested = True

    def __init__(self, doppler: float) -> None:
        check_number("csi.doppler", doppler, 0, 1000)
        self.doppler, self.is_ideal = doppler, doppler == 0
        if doppler > 1:
            self.caveats = [
                f"{self.setting} leaves almost no knowledge of the channel. It is not in Hz: give "
                "the Doppler frequency times the delay, such as 100 Hz * 0.5 ms = 0.05"
            ]

    @property
    def setting(self) -> str:
        return f"csi.doppler={self.doppler:g}"
