"""Rayleigh fading."""

import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.support.normals import complex_normal


class RayleighChannel(Channel):
    """Independent CN(0, 1) entries. Its noise is 0 dBm, so a power in dBm is the SNR in dB."""

    noise_dbm = 0.0
    unit_gain = fixed_state = thread_safe = tested = always_finite = True

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        shape = (batch, self.n_r, self.scheme.num_positions)
        return complex_normal(shape, generator, dtype)

    def moments(self) -> tuple[Tensor, Tensor]:
        """Mean and variance of the entries, each `[n_r, n_wg * n_t]`."""
        variance = torch.ones(self.n_r, self.scheme.num_positions, dtype=torch.float64)
        return torch.zeros_like(variance, dtype=torch.complex128), variance
