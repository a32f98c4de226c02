"""What every channel offers."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypeVar, dataclass_transform

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import unknown_argument

T = TypeVar("T")


class Channel:
    """A source of channel matrices. To add one, subclass this and write `sample`.

    A channel may declare more, and the simulator then does more with it:

    - `moments()` returns the mean and the variance of entries that are independent complex
      Gaussians, each `[n_r, n_wg * n_t]`. That gives it the union bound and importance sampling.
    - `thread_safe = True` lets batches run side by side. Each class must say so itself.
    - `caveats` lists what a reader should know about its results; each becomes a warning.
    """

    #: The receiver noise used when a simulation names none.
    noise_dbm: float = -90.0
    #: True if entries have unit mean power, so that with noise at 0 dBm a power is an SNR.
    unit_gain = False

    def __init__(self, scheme: Scheme, n_r: int = 2) -> None:
        if not isinstance(scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {type(scheme).__name__}")
        scheme.tables.check_receivers(n_r)
        self.scheme = scheme
        self.n_r = int(n_r)

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """Independent amplitude gains `[batch, n_r, n_wg * n_t]`, on the generator's device.

        Column `k * n_t + j` is position `j` of waveguide `k`. Transmit power is not included.
        A subclass may leave out `dtype`, and must take all its randomness from `generator`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(batch, generator)")


def in_precision(method: Callable[..., Tensor], dtype: torch.dtype, *arguments: Any) -> Tensor:
    """Call a channel's method, which a subclass may have written without its `dtype`."""
    takes_dtype = _takes_dtype(getattr(method, "__func__", method))
    return method(*arguments, **({"dtype": dtype} if takes_dtype else {}))


@functools.lru_cache(maxsize=64)  # reading a signature costs as much as a small draw
def _takes_dtype(function: Callable[..., Tensor]) -> bool:
    return "dtype" in inspect.signature(function).parameters


def draw_from(channel: Any, batch: int, generator: torch.Generator, dtype: torch.dtype) -> Tensor:
    """`channel.sample`, in `dtype` and on the generator's device whatever it returns."""
    h = in_precision(channel.sample, dtype, batch, generator)
    return h.to(generator.device, dtype) if isinstance(h, Tensor) else h


@dataclass_transform(eq_default=False)
def with_options(cls: type[T]) -> type[T]:
    """Make a channel a dataclass whose fields are its options.

    They are read once, when it is built, so a later change is refused, as is a misspelt name.
    """
    kind: Any = dataclass(eq=False, repr=False)(cls)
    names, initialise = [field.name for field in fields(kind)], kind.__init__
    options = [name for name in names if name not in ("scheme", "seed")]

    @functools.wraps(initialise)
    def build(self: Any, *arguments: Any, **given: Any) -> None:
        for name in given.keys() - names:
            raise unknown_argument(f"channel.{name}", type(self).__name__, options)
        vars(self)["_built"] = False
        initialise(self, *arguments, **given)
        vars(self)["_built"] = True

    def assign(self: Any, name: str, value: Any) -> None:
        if name in options and vars(self).get("_built") and repr(value) != repr(vars(self)[name]):
            raise InputError(
                f"channel.{name} cannot be changed; build another {type(self).__name__} with it"
            )
        object.__setattr__(self, name, value)

    kind.__init__, kind.__setattr__ = build, assign
    return cls


@with_options
class BuiltFromOptions(Channel):
    """The base of channels whose options are dataclass fields."""

    scheme: Scheme
    n_r: int = 2

    def __post_init__(self) -> None:
        Channel.__init__(self, self.scheme, self.n_r)
