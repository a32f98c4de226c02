"""What the link may ask of an impairment of the receiver."""

import torch
from torch import Tensor

from paim_torch.support.parts.base import Part


class Impairment(Part):
    """Changes the received vectors after the noise. The detector is not told of it."""

    def __call__(self, y: Tensor, noise_var: float, generator: torch.Generator) -> Tensor:
        """Return a new `y` `[B, n_r]`. `generator` is its own, so it changes no other draw."""
        raise NotImplementedError
