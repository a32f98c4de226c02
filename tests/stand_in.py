"""A device that is not there. Its tensors live on the CPU, but claim to be on `DEVICE`.

Like a GPU, it refuses to mix them with CPU tensors or generators, and to give them to NumPy. So it
runs the code for other devices, and says nothing about speed or about a real backend's gaps.
"""

from contextlib import contextmanager
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("cuda:1")
_MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__", "__deepcopy__"}
_MOVES = {"to", "cpu", "type_as", "new_tensor", "as_tensor", "tensor"}


def _is_ours(value):
    if isinstance(value, str | torch.device):
        return str(value).startswith(DEVICE.type)
    if isinstance(value, torch.Tensor):
        return getattr(value.untyped_storage(), "stands_in", False)
    return getattr(value, "stands_in", False)


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        generator = super().__new__(cls)
        generator.stands_in = _is_ours(device)
        return generator

    def __init__(self, device="cpu"):
        pass

    @property
    def device(self):
        return DEVICE if self.stands_in else torch.device("cpu")


class _Mode(TorchFunctionMode):
    def __init__(self, lacks):
        super().__init__()
        self.lacks, self.calls = lacks, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, getattr(function, "__name__", "")
        if function == torch.Tensor.device.__get__:
            return DEVICE if _is_ours(args[0]) else function(*args)
        if name in ("_parse_to", "device"):
            return function(*args, **kwargs)
        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        named = [kwargs["device"]] if kwargs.get("device") is not None else []
        if name == "to":
            named += [a for a in args[1:] if isinstance(a, str | torch.device | torch.Tensor)]
        ours = _is_ours(named[0]) if named else name != "cpu" and any(map(_is_ours, tensors))
        if name == "copy_":
            ours = _is_ours(args[0])
        if ours:
            self.calls += 1
        if not named and name not in _MOVES | _MAY_MIX:
            _check_mixing(name, args, tensors)
        if any(isinstance(g, torch.Generator) and _is_ours(g) != ours for g in leaves):
            raise RuntimeError(f"{name}: the generator is on another device")
        if kwargs.get("device") is not None:
            kwargs = kwargs | {"device": "cpu"}
        if name == "to":
            args = ["cpu" if isinstance(a, str | torch.device) else a for a in args]
        result = function(*args, **kwargs)
        if name in _MOVES and tensors and result.untyped_storage() is tensors[0].untyped_storage():
            result = result if _is_ours(result) == ours else result.clone()
        if ours:
            tree_map(self._claim, result if isinstance(result, tuple | list) else [result])
        return result

    def _claim(self, value):
        if isinstance(value, torch.Tensor):
            if value.dtype in self.lacks:
                raise TypeError(f"this device does not support {value.dtype}")
            value.untyped_storage().stands_in = True


def _check_mixing(name, args, tensors):
    if not any(map(_is_ours, tensors)):
        return
    if name in ("numpy", "__array__"):
        raise TypeError(f"cannot convert a {DEVICE} tensor to numpy")
    if name in ("__getitem__", "__setitem__") and _is_ours(args[0]):
        tensors = [a for a in args[2:] if isinstance(a, torch.Tensor)]  # indices may be on the CPU
    if any(tensor.ndim and not _is_ours(tensor) for tensor in tensors):
        raise RuntimeError(f"{name}: found tensors on both {DEVICE} and the CPU")


@contextmanager
def standing_in(lacks=()):
    """`lacks` lists dtypes that the device refuses. Yields an object that counts its `calls`."""
    with mock.patch("torch.Generator", _Generator), _Mode(lacks) as mode:
        yield mode
