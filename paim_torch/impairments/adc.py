"""An analogue-to-digital converter with few bits."""

import math
from functools import cache

import numpy as np
import torch
from scipy import special
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.support import limits
from paim_torch.support.errors import check_count


class ADC(Impairment):
    """A uniform mid-rise quantiser for the real and the imaginary part at each antenna.

    The link scales its input to a mean power of 1. A direct call needs such a `y` `[B, n_r]` too.
    Its step gives the least squared error for a Gaussian input (Max, 1960). Its derivative is
    taken to be 1, which is the straight-through estimator.

    >>> ADC(bits=1)(torch.tensor([[2 - 0.1j]]), 0.1, None)
    tensor([[0.5642-0.5642j]])

    Args:
        bits: Adds an ADC at each antenna, with this many bits for each of the real and the
            imaginary part.
    """

    thread_safe = tested = has_gain_control = mixes_subcarriers = True

    def __init__(self, bits: int) -> None:
        check_count("adc.bits", bits, 1, limits.ADC_BITS)
        self.bits = int(bits)

    @property
    def step(self) -> float:
        """The distance between two output levels, for a complex input of mean power 1."""
        return _best_step(self.bits) / math.sqrt(2)

    def __call__(
        self, y: Tensor, noise_var: float | Tensor, generator: torch.Generator | None
    ) -> Tensor:
        given, each_side = y.detach(), 2 ** (self.bits - 1)
        parts = torch.view_as_real(given.resolve_conj())
        cells = (parts / self.step).floor().clamp(-each_side, each_side - 1)
        levels = torch.view_as_complex((cells + 0.5) * self.step)
        return levels + (y - given) if y.requires_grad else levels

    @property
    def setting(self) -> str:
        return f"adc.bits={self.bits}"


@cache
def _best_step(bits: int) -> float:
    """Return the step at which the squared error for a real input of variance 1 has no slope."""
    from scipy.optimize import brentq  # it is slow to import, and few runs need it

    thresholds = np.arange(1, 2 ** (bits - 1))  # the positive ones, in steps

    def slope(step: float) -> float:
        # For the output `step * level`, the slope is `step E[level**2] - E[input * level]`. Both
        # means are taken over positive inputs, and summed by parts.
        edges = thresholds * step
        energy = 1 / 8 + (2 * thresholds * special.ndtr(-edges)).sum()
        match = (1 / 2 + np.exp(-(edges**2) / 2).sum()) / math.sqrt(2 * math.pi)
        return float(step * energy - match)

    return float(brentq(slope, 2 / 2**bits, 16 / 2**bits))
