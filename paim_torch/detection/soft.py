"""What detectors with LLRs share."""

import math
from typing import Any

import torch
from torch import Tensor

from paim_torch.detection.base import Detector, check_llr
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.parts.building import describes, name_of
from paim_torch.support.tensors import noise_per_row, widen


def is_soft(detector: Detector) -> bool:
    """Whether it has LLRs. A subclass that decides in its own way does not inherit them."""
    return type(detector).llr is not Detector.llr and describes(detector, "llr", "forward")


def require_soft(detector: Detector, feature: str) -> None:
    if not is_soft(detector):
        raise InputError(
            f"{feature} needs LLRs, and detector {name_of(detector)} gives only hard bits; choose "
            "detector=auto, or give your own an llr(y, h, noise_var)"
        )
    detector.check_soft()


def soft_output(detector: Detector, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
    """The checked LLRs `[B, num_bits]` that a simulation takes from any soft detector."""
    own = describes(detector, "llr_options", "llr")
    options: dict[str, Any] = getattr(detector, "llr_options", {}) if own else {}
    llr = detector.llr(y, h, noise_var, **options)
    check_llr(detector, llr)
    if llr.shape != (shape := (len(y), detector.scheme.num_bits)) or not llr.is_floating_point():
        raise InputError(
            f"the LLRs of detector {name_of(detector)} must be real numbers of shape {[*shape]}, "
            f"got {llr.dtype} {[*llr.shape]}"
        )
    return llr


def checked_clip(clip: float | None) -> float:
    """The largest size of an LLR, which is infinite for None."""
    if clip is None or clip == math.inf:
        return math.inf
    check_number("detector.clip", clip)
    if clip <= 0:
        raise InputError(f"detector.clip must be positive, got {clip}")
    return float(clip)


def divisor(noise_var: float | Tensor, y: Tensor) -> Tensor:
    """The noise variance as float64 `[B]`, with zero raised to where it can be divided by."""
    noise = noise_per_row(noise_var, widen(y))
    return noise.clamp(min=math.sqrt(torch.finfo(noise.dtype).tiny))


def clip_llr(llr: Tensor, clip: float, y: Tensor, h: Tensor) -> Tensor:
    """Clipped, finite, and in the precision of the inputs."""
    dtype = torch.promote_types(y.dtype, h.dtype).to_real()
    largest = min(clip, torch.finfo(dtype).max)
    return llr.clamp(-largest, largest).to(dtype)


def bit_llrs(word_logits: Tensor, word_bits: Tensor) -> Tensor:
    """Logits `[..., n_wg, words]` and the words' bits `[words, bits]` to LLRs `[..., num_bits]`."""
    # Rows list the words whose bit is 0, then those whose bit is 1.
    halves = word_bits.T.argsort(dim=1, stable=True).unflatten(1, (2, -1))
    sides = word_logits[..., halves].logsumexp(-1)
    return (sides[..., 1] - sides[..., 0]).flatten(-2)
