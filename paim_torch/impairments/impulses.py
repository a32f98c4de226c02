"""Impulsive noise."""

import torch
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import check_number
from paim_torch.support.tensors import from_db


class ImpulsiveNoise(Impairment):
    """Bernoulli-Gaussian noise, independent at each antenna and in each channel use.

    It is added to `y` `[B, n_r]`, on top of the Gaussian noise.

    Args:
        rate: Adds impulsive noise, which hits an antenna with this probability in each channel use.
        power_db: The power of an impulse, relative to the noise power.
    """

    thread_safe = tested = mixes_subcarriers = True

    def __init__(self, rate: float, power_db: float = 20.0) -> None:
        check_number("impulses.rate", rate, 0, 1)
        check_number("impulses.power_db", power_db, -100, 100)
        self.rate, self.power_db, self.is_ideal = rate, power_db, rate == 0

    def __call__(self, y: Tensor, noise_var: float | Tensor, generator: torch.Generator) -> Tensor:
        uniform = torch.rand(y.shape, generator=generator, dtype=torch.float64, device=y.device)
        hit, deviation = uniform < self.rate, (noise_var * from_db(self.power_db)) ** 0.5
        return y + complex_normal(y.shape, generator, y.dtype) * deviation * hit

    @property
    def setting(self) -> str:
        return f"impulses.rate={self.rate:g} impulses.power_db={self.power_db:g}"
