"""The interface of every detector."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor, nn

from paim_torch.impairments.base import Impairment
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import Part, guarantee, refuse_unused_overrides
from paim_torch.support.parts.building import check_initialised, name_of
from paim_torch.support.tensors import check_complex, noise_per_row

_DECIDING = ("forward", "__call__", "decide_words")


class Detector(nn.Module, Part):
    """Decides bits from `y = h x + n`, with `n ~ CN(0, noise_var)` on each antenna.

    A subclass writes `forward`, or else `llr`, from which `forward` follows. If a subclass
    overrides how a built-in detector decides, it is no longer treated as `exact`, and it does not
    inherit the LLRs.

    >>> class Sign(Detector):  # for BPSK from one position, where a 1 is sent as -1
    ...     def llr(self, y, h, noise_var):
    ...         return -4 * (h[..., 0].conj() * y).real.sum(1, keepdim=True) / noise_var
    >>> import torch
    >>> Sign(Scheme(n_t=1, m=2))(torch.tensor([[-0.8j]]), torch.tensor([[[1j]]]), 0.1)
    tensor([[1]])
    """

    #: True if every decision is the nearest codeword, which is ML on a link without impairments.
    #: Importance sampling takes only such detectors.
    exact: bool = guarantee(*_DECIDING, "llr")
    #: True if `llr` can be used, as a code needs.
    has_llr: bool = guarantee(*_DECIDING, declared_by="llr")
    #: The keyword arguments with which a coded link calls `llr`.
    llr_options: Mapping[str, Any] = guarantee("llr", plain={})
    #: The most decisions in one piece of work. A run can save only between pieces, so a slow
    #: detector should lower this.
    trials_per_piece: int = 4096
    #: If more than this fraction of the bits is wrong on noiseless inputs, the detector has
    #: probably swapped 0 and 1.
    worst_ber: float = 0.7
    #: The paper's formula for the order of a decision's cost, if it gives one.
    paper_order: float = math.nan

    def __init__(self, scheme: Scheme) -> None:
        super().__init__()
        if not isinstance(scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {type(scheme).__name__}")
        refuse_unused_overrides(self)
        self.scheme = scheme

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return the decided bits, int64 `[B, num_bits]`.

        `y` is `[B, n_r]`; `h` is `[B, n_r, n_wg * n_t]` and includes power and precoder;
        `noise_var` is a number or `[B]`, in the units of `|y|**2`.
        """
        llr = self.llr(y, h, noise_var)
        check_llr(self, llr)
        return (llr > 0).long()

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return `log P(1) / P(0)` of each bit, real `[B, num_bits]`, if the detector is soft."""
        raise NotImplementedError(f"{type(self).__name__} defines no llr(y, h, noise_var)")

    def for_impairments(self, impairments: Sequence[Impairment]) -> "Detector":
        """Return the detector to use on a link with these impairments. Most detectors ignore them.

        An override must return a copy, and leave this detector as it is.
        """
        return self

    def check_inputs(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Refuse wrong shapes and non-finite values by name. Returns `noise_var` as `[B]`."""
        check_complex("y", y, "B", "n_r")
        check_complex("h", h, *y.shape, self.scheme.num_positions)
        if y.device != h.device:
            raise InputError(f"y is on {y.device} but h is on {h.device}")
        self.check_receivers(y.shape[1])
        return noise_per_row(noise_var, y)

    def check_receivers(self, n_r: int) -> None:
        """Refuse a receiver that this detector cannot serve."""
        self.scheme.tables.check_receivers(n_r)

    def check_soft(self) -> None:
        """Refuse a size at which it has decisions, but no LLRs."""


def as_detector(given: Any) -> Detector:
    """Refuse anything but a `Detector` that has been built."""
    check_initialised("detector", given)
    if not isinstance(given, Detector):
        raise InputError(f"detector must be a paim_torch.Detector, got {name_of(given)}")
    check_initialised("detector", given, "scheme")
    return given


def check_llr(detector: Detector, llr: object) -> None:
    """Refuse LLRs that are NaN, which would be decided as 0. Infinite LLRs are allowed."""
    name = f"the LLRs of detector {type(detector).__name__}"
    if not isinstance(llr, Tensor) or llr.is_complex():
        raise InputError(f"{name} must be a real tensor [B, num_bits]")
    if llr.isnan().any():
        raise InputError(
            f"{name} hold NaN. The usual cause is an exp that overflows or underflows at high "
            "SNR: use logsumexp"
        )
