"""Choose a device, and check that it can do what a run needs."""

import itertools

import torch
from torch import nn

from paim_torch.support.errors import InputError
from paim_torch.support.text import is_auto

Device = torch.device | str


def resolve_device(name: Device, *, prefers_cuda: bool = False) -> torch.device:
    """Return the named device, once it is known to work.

    "auto" is the CPU, whose compiled kernels no other device can run, unless it `prefers_cuda`.
    """
    name = name.strip().lower() if isinstance(name, str) else name
    if is_auto(name):
        name = "cuda" if prefers_cuda and torch.cuda.is_available() else "cpu"
    problem = "is not available here"
    try:
        device = torch.device(name)
        torch.rand(1, generator=torch.Generator(device), device=device).item()
        problem = "cannot do the complex double precision that exact results need; use device=cpu"
        if device.type != "cpu":
            _try_linear_algebra(device)
    except Exception as error:  # each backend fails in a way of its own
        reason = (str(error) or type(error).__name__).split(". ")[0].splitlines()[0]
        raise InputError(f"device={name} {problem}: {reason}") from None
    return device


def _try_linear_algebra(device: torch.device) -> None:
    """Some of these are first needed after a curve has been simulated, which is too late."""
    matrix = torch.eye(2, dtype=torch.complex128, device=device)
    factor = torch.linalg.cholesky_ex(torch.linalg.solve(matrix, matrix))[0]
    torch.linalg.solve_triangular(factor, matrix, upper=False).real.sum().item()


def device_holding(module: nn.Module) -> torch.device:
    """Return the device of a module's tensors, or the CPU if it has none."""
    tensors = itertools.chain(module.parameters(), module.buffers())
    return next((tensor.device for tensor in tensors), torch.device("cpu"))
