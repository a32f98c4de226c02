"""The channel that only adds noise."""

import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.support.seeds import device_of


class AWGNChannel(Channel):
    """Every gain is 1. Its noise is 0 dBm, so a power in dBm is the SNR in dB.

    `sample` returns amplitude gains `[B, n_r, n_wg * n_t]`, without the transmit power.
    """

    noise_dbm = 0.0
    unit_gain = fixed_state = thread_safe = tested = always_finite = True

    @property
    def caveats(self) -> list[str]:  # type: ignore[override]
        if self.scheme.index_bits == 0 and self.scheme.n_wg == 1:
            return []
        return [
            "channel=awgn gives every position the same gain, so no receiver can tell positions or "
            "waveguides apart, and the BER has an error floor. Set scheme.n_t=1 and scheme.n_wg=1"
        ]

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        shape = (batch, self.n_r, self.scheme.num_positions)
        return torch.ones(shape, dtype=dtype, device=device_of(generator))

    def moments(self) -> tuple[Tensor, Tensor]:
        mean = torch.ones(self.n_r, self.scheme.num_positions, dtype=torch.complex128)
        return mean, torch.zeros_like(mean.real)
