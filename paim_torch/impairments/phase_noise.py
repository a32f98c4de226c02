"""The phase noise of a receiver's oscillator."""

import math

import torch
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.support.errors import check_number


class PhaseNoise(Impairment):
    """Rotates each row of `y` `[B, n_r]` by a Gaussian angle.

    A receiver's antennas share one oscillator, and so the angle. Each channel use has a new angle.

    Args:
        deg: Adds phase noise at each receiver, with this standard deviation in degrees.
    """

    thread_safe = tested = True

    def __init__(self, deg: float) -> None:
        check_number("phase_noise.deg", deg, 0, 360)
        self.deg, self.is_ideal = deg, deg == 0

    def __call__(self, y: Tensor, noise_var: float | Tensor, generator: torch.Generator) -> Tensor:
        angle = y.real.new_empty(len(y), 1).normal_(0, math.radians(self.deg), generator=generator)
        return y * torch.complex(angle.cos(), angle.sin())

    @property
    def setting(self) -> str:
        return f"phase_noise.deg={self.deg:g}"
