"""What the transmitter's networks share: they may propose several outputs, of which one is kept."""

import torch
from torch import Tensor, nn

from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of


def checked_proposals(
    network: nn.Module, output: object, shape: tuple[int, ...], *, is_complex: bool
) -> Tensor:
    """Return a network's output as `[B, proposals, ...]`. A single one has `shape`."""
    kind, name = "complex" if is_complex else "real", name_of(network)
    several = output
    if isinstance(output, Tensor) and output.shape == shape:
        several = output[:, None]
    if not (
        isinstance(several, Tensor)
        and (several.shape[:1] + several.shape[2:]) == shape
        and several.shape[1]
        and (several.is_complex() if is_complex else several.is_floating_point())
    ):
        got = f"{output.dtype} {[*output.shape]}" if isinstance(output, Tensor) else name_of(output)
        raise InputError(
            f"network {name} must return a {kind} tensor of shape {[*shape]}, or with an axis of "
            f"proposals after the first; got {got}"
        )
    return several


def bounded(network: nn.Module, values: Tensor, limit: float) -> Tensor:
    """Return real outputs within `limit` of zero. NaN stands for no value, and is refused."""
    if values.isnan().any():
        raise InputError(f"network {name_of(network)} returned NaN")
    return values.clamp(-limit, limit)


def pick(proposals: Tensor, which: Tensor) -> Tensor:
    """Return proposal `which` `[B]` of each row of `[B, proposals, ...]`."""
    return proposals[torch.arange(len(which), device=which.device), which]
