"""Complex Gaussian draws, which are most of a simple link's cost."""

from collections.abc import Sequence

import torch
from torch import Tensor

from paim_torch.support.seeds import device_of


def complex_normal(
    shape: Sequence[int],
    generator: torch.Generator | None,
    dtype: torch.dtype,
    deviation: float = 1.0,
) -> Tensor:
    """Draw CN(0, `deviation**2`) on the generator's device, compiled for CPU single precision."""
    out = torch.empty(shape, dtype=dtype, device=device_of(generator))
    if out.device.type != "cpu" or dtype != torch.complex64:
        return out.normal_(0, deviation, generator=generator)
    from paim_torch.support.draw_kernels import fill_normal

    key = int(torch.randint(2**63 - 1, (), generator=generator))
    fill_normal(torch.view_as_real(out).view(-1).numpy(), key, float(deviation))
    return out
