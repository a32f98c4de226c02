"""Match a part's weights to its inputs when `trainer.precision=64-true` trains it."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from paim_torch.learning.part import NetworkPart
from paim_torch.learning.trainable import Trainable
from paim_torch.support.tensors import to_double


def trains_in_double(trainer_options: Mapping[str, Any]) -> bool:
    return str(trainer_options.get("precision")).startswith("64")


def widened(item: Any) -> Any:
    """Return complex tensors in double precision, also inside lists, tuples and dicts."""
    if isinstance(item, Tensor):
        return item.to(torch.complex128) if item.is_complex() else item
    if isinstance(item, dict):
        return {name: widened(value) for name, value in item.items()}
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return type(item)(*map(widened, item))
    return type(item)(map(widened, item)) if isinstance(item, list | tuple) else item


def for_link(
    part: Trainable, path: str, precision: str, trainer_options: Mapping[str, Any]
) -> Trainable:
    """Return a fresh part, with the weights at any `path`, for a link of this `precision`.

    A built-in part converts its inputs to suit its weights, but a user's part need not. So a user's
    part has double weights from training only on a link that gives it double inputs.
    """
    if not path:
        if precision == "double" and trains_in_double(trainer_options):
            to_double(part)
        return part
    checkpoint = part.read_matching(path)
    if precision != "double" and not isinstance(part, NetworkPart):
        state = checkpoint["state_dict"]
        for name, built in part.state_dict(prefix=f"{part.role}.").items():
            if isinstance(built, Tensor) and name in state:
                state[name] = state[name].to(built.dtype)
    return part.take_weights(path, checkpoint)
