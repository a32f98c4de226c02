"""The channel matrix of a link whose positions are subcarriers.

Row `a * n_t + n` of the matrix is subcarrier `n` at receive antenna `a`. Only column `n` of that
row is not zero, so each antenna has a diagonal block, and `y = h x + noise` as on any other link.
"""

import torch
from torch import Tensor


def subcarrier_gains(h: Tensor) -> Tensor:
    """View the diagonals of `h` `[..., antennas * n_t, n_t]` as `[..., antennas, n_t]`."""
    n_t = h.shape[-1]
    return h.unflatten(-2, (h.shape[-2] // n_t, n_t)).diagonal(dim1=-2, dim2=-1)


def diagonal_matrix(gains: Tensor) -> Tensor:
    """Turn `gains` `[..., antennas, n_t]` into the channel matrix `[..., antennas * n_t, n_t]`."""
    return torch.diag_embed(gains).flatten(-3, -2)


def is_diagonal(h: Tensor) -> bool:
    """Whether `h` `[B, n_r, n_t]` holds only diagonal blocks, of at least two subcarriers."""
    _, n_r, n_t = h.shape
    if n_t == 1 or n_r % n_t or h[:1, 0, 1].any():  # one entry rules out most other channels
        return False
    if not len(h):
        return True
    # Reducing over the batch first is several times quicker than comparing every entry.
    parts = torch.view_as_real(h.detach().resolve_conj()).flatten(1)
    is_used = ((parts.amax(0) != 0) | (parts.amin(0) != 0)).view(n_r, n_t, 2).any(2)
    return bool(is_used.sum() == subcarrier_gains(is_used).sum())
