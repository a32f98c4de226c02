"""Received vectors for the detection benchmarks."""

import torch
from torch import Tensor

from paim_torch import Channel

ROWS = 2**17
Inputs = tuple[Tensor, Tensor, float]


def observe(channel: Channel, power_dbm: float, rows: int = ROWS) -> Inputs:
    scheme, generator = channel.scheme, torch.Generator().manual_seed(0)
    h = channel.sample(rows, generator) * scheme.position_power(power_dbm) ** 0.5
    x = scheme.modulate(torch.randint(2, (rows, scheme.num_bits), generator=generator))
    noise_var = 10 ** (channel.noise_dbm / 10)
    noise = torch.randn(h.shape[:2], dtype=h.dtype, generator=generator) * noise_var**0.5
    return (h @ x[..., None])[..., 0] + noise, h, noise_var
