"""The box relaxation of `min |z - R s|**2`, batched in torch."""

import torch
from torch import Tensor

from paim_torch.detection.slicing import safe_ratio
from paim_torch.modulation.constellation import Grid
from paim_torch.support.tensors import abs2

# Coordinate-descent sweeps after the clipped back-substitution. Both backends use this.
SWEEPS = 2


def solve_box(grid: Grid, r: Tensor, z: Tensor) -> tuple[Tensor, Tensor, int]:
    """Return a near-optimal point in the constellation's box, a lower bound, and the flops.

    `r` `[B, n, n]` is upper triangular with a real diagonal, and `z` is `[B, n]`. The point is
    `[B, n]`. The bound `[B]` comes from the dual, so it holds however far the solver has got: for
    the residual `e` of any point, `|z - R s| >= Re(e^H (z - R s)) / |e|`, and the right-hand side
    is linear in `s` and so least at a corner of the box.
    """
    n = z.shape[1]
    high = grid.tops
    low = [top - (size - 1) * grid.step for top, size in zip(grid.tops, grid.sizes, strict=True)]
    point, residual, energy = torch.zeros_like(z), z.clone(), abs2(r).sum(1)
    for sweep in range(SWEEPS + 1):
        for k in reversed(range(n)):
            if sweep == 0:
                free = safe_ratio(residual[:, k], r[:, k, k].real)
            else:
                free = point[:, k] + safe_ratio((r[..., k].conj() * residual).sum(1), energy[:, k])
            new = torch.complex(free.real.clamp(low[0], high[0]), free.imag.clamp(low[1], high[1]))
            residual -= r[..., k] * (new - point[:, k])[:, None]
            point[:, k] = new
    slope = (r.conj() * residual[:, :, None]).sum(1)
    gap = (residual.conj() * z).real.sum(1)
    for axis, part in enumerate((slope.real, slope.imag)):
        gap -= torch.maximum(part * low[axis], part * high[axis]).sum(1)
    bound = safe_ratio(gap.clamp(min=0).square(), abs2(residual).sum(1))
    return point, bound, len(z) * n * n * (20 + 16 * SWEEPS)
