"""A power amplifier that saturates."""

import torch
from torch import Tensor

from paim_torch.impairments.base import Impairment
from paim_torch.support.errors import check_number
from paim_torch.support.tensors import abs2, from_db


class Amplifier(Impairment):
    """Rapp's model with smoothness 2, in the RF chain of each waveguide.

    With `A = 10 ** (backoff_db / 10)`, a signal `s` of nominal power 1 becomes

        s / (1 + (|s|**2 / A)**2) ** (1/4)

    The output is not scaled back up, so less than `power_dbm` is radiated.

    >>> Amplifier(backoff_db=0).transmit(torch.tensor([[0.1j, 10j]]), None).abs().round(decimals=3)
    tensor([[0.1000, 1.0000]])

    Args:
        backoff_db: Adds a nonlinear amplifier to each waveguide, whose saturation power is this far
            above the nominal power.
    """

    thread_safe = tested = True

    def __init__(self, backoff_db: float) -> None:
        check_number("amplifier.backoff_db", backoff_db, -50, 200)
        self.backoff_db = backoff_db

    def transmit(self, signal: Tensor, generator: torch.Generator | None) -> Tensor:
        load = abs2(signal) / from_db(self.backoff_db)
        return signal * (1 + load.square()).sqrt().rsqrt()

    @property
    def setting(self) -> str:
        return f"amplifier.backoff_db={self.backoff_db:g}"
