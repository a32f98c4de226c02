"""What the link may ask of an impairment."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import Adapter, unwrapped
from paim_torch.support.parts.arguments import declared_values
from paim_torch.support.parts.base import Part, guarantee
from paim_torch.support.parts.building import check_initialised, name_of


class Impairment(Part):
    """A hardware impairment. To add one, subclass this and write `__call__`, `transmit` or both.

    Each row of the input is one channel use, and the rows must not affect each other. All random
    numbers must come from `generator`, which no other part of the link uses.

    >>> class Imbalance(Impairment):  # the receiver's Q branch is 10% too strong
    ...     def __call__(self, y, noise_var, generator):
    ...         return torch.complex(y.real, 1.1 * y.imag)
    >>> Imbalance()(torch.tensor([[1 + 1j]]), 0.1, torch.Generator())
    tensor([[1.+1.1000j]])
    """

    #: True to put an ideal gain control before it. `__call__` then gets `y` scaled to a mean power
    #: of 1 at each antenna, and `noise_var` as a tensor `[B, n_r]` in the same units. The link
    #: scales the result back.
    has_gain_control: bool = False
    #: True if a real OFDM radio has it between the IFFT and the FFT, where it mixes the
    #: subcarriers. `channel=ofdm` then refuses it, and refuses any impairment that writes
    #: `transmit`.
    mixes_subcarriers: bool = False
    #: True if its settings make it change nothing. The link then leaves it out.
    is_ideal: bool = False
    #: True if the link must call `transmit`. It is set for you if your class defines that method.
    acts_on_transmitter: bool = guarantee(declared_by="transmit")
    #: True if the link must call the object itself. It is set for you if you define `__call__`.
    acts_on_receiver: bool = guarantee(declared_by="__call__")

    def transmit(self, signal: Tensor, generator: torch.Generator) -> Tensor:
        """Return what the RF chains send in place of `signal`, complex `[B, n_wg]`.

        Each waveguide has one chain. Its signal comes after any precoder or beams, and is divided
        by the root of the chain's nominal power `P / n_wg`.
        """
        return signal

    def __call__(self, y: Tensor, noise_var: float | Tensor, generator: torch.Generator) -> Tensor:
        """Return what the detector gets in place of `y`, complex `[B, n_r]`.

        `y` already holds the Gaussian noise, whose power `noise_var` is in the units of `|y|**2`.
        With several users, each user's receiver has its own row.
        """
        return y

    @property
    def setting(self) -> str:
        """How messages and the results name it, with those arguments that are plain numbers."""
        own, values = unwrapped(self), dict[str, Any]()
        if isinstance(own, partial):
            values = own.keywords
        elif own is self:
            values = declared_values(self)
        numbers = [
            f"{name}={value:g}" for name, value in values.items() if isinstance(value, int | float)
        ]
        return " ".join(["impairment", name_of(self), *numbers])


class _PlainImpairment(Adapter, Impairment):
    """Any other callable of `(y, noise_var, generator)`."""

    taken_over = ("transmit", "has_gain_control", "mixes_subcarriers")

    def __call__(self, y: Tensor, noise_var: float | Tensor, generator: torch.Generator) -> Tensor:
        changed: Tensor = self.wrapped(y, noise_var, generator)
        return changed


#: What users may pass as an impairment.
ImpairmentLike = Impairment | Callable[[Tensor, float, torch.Generator], Tensor]


def as_impairments(given: Any) -> tuple[Impairment, ...]:
    """Accept one impairment or a list of them, and leave out those that are ideal."""
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return tuple(one for one in map(_as_impairment, listed) if not one.is_ideal)


def settings_of(impairments: Sequence[Impairment]) -> str:
    """Name impairments for a message or a cell of the results. An empty list gives ""."""
    return ", ".join(impairment.setting for impairment in impairments)


def _as_impairment(given: Any) -> Impairment:
    check_initialised("impairment", given)
    if not callable(given):
        raise InputError(
            "an impairment must be a function of (y, noise_var, generator) or an Impairment, "
            f"got {given!r}"
        )
    if not isinstance(given, Impairment):
        return _PlainImpairment(given)
    has_forward = isinstance(given, nn.Module) and type(given).forward is not nn.Module.forward
    if has_forward and type(given).__call__ is Impairment.__call__:
        raise InputError(
            f"impairment {name_of(given)} defines forward, which would never be called. Name that "
            "method __call__"
        )
    return given
