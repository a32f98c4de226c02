"""Put the torch modules among a link's parts on a device, and in eval mode."""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import torch
from torch import nn

from paim_torch.support.devices import Device, device_holding
from paim_torch.support.parts.adapter import unwrapped
from paim_torch.support.parts.base import Part, with_inner_parts

T = TypeVar("T", bound=Part | None)


@contextmanager
def in_eval_mode(*parts: Part | None) -> Iterator[None]:
    """Turn off dropout and the like, in parts that are modules and in those that hold some."""
    modules = [module for part in with_inner_parts(*parts) for module in _modules_in(part)]
    modes = {inner: inner.training for module in modules for inner in module.modules()}
    try:
        for module in modules:
            module.eval()
        yield
    finally:
        for inner, training in modes.items():
            inner.training = training


def move(part: Part | None, device: Device) -> None:
    """Move a part that is a module. Any other part follows its inputs."""
    if isinstance(module := unwrapped(part), nn.Module):
        module.to(device)


def copy_on(part: T, device: Device) -> T:
    """Return the part on `device` and in eval mode, as a copy if the original would change."""
    module = unwrapped(part)
    if not isinstance(module, nn.Module):
        return part
    if not module.training and device_holding(module) == torch.device(device):
        return part
    moved = copy.deepcopy(part)
    unwrapped(moved).to(device).eval()
    return moved


def has_weights(*parts: Part) -> bool:
    """Whether any of the parts is a network, or holds one."""
    return bool(weights_of(*parts))


def weights_of(*parts: Part) -> list[nn.Parameter]:
    """List the parameters of the parts that are networks, or hold some."""
    modules = (module for part in with_inner_parts(*parts) for module in _modules_in(part))
    return [weight for module in modules for weight in module.parameters()]


def _modules_in(part: Part) -> list[nn.Module]:
    holder = unwrapped(part)
    if inspect.ismethod(holder):
        holder = holder.__self__
    if isinstance(holder, nn.Module):
        return [holder]
    attributes = getattr(holder, "__dict__", {}).values()
    return [value for value in attributes if isinstance(value, nn.Module)]
