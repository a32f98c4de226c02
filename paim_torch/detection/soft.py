"""What detectors with LLRs share."""

import math
from typing import Annotated

import torch
from torch import Tensor

from paim_torch.detection.base import Detector, check_llr
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.parts.arguments import Needs
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import noise_per_row, widen

#: The largest magnitude of an LLR. It changes nothing unless the link uses LLRs.
Clip = Annotated[float | None, Needs("code", "bitwise_information", "metrics")]


def require_soft(detector: Detector, feature: str) -> None:
    if not detector.has_llr:
        raise InputError(
            f"{feature} needs LLRs, and detector {name_of(detector)} gives only hard bits. Use "
            "detector=auto, or give your detector a method llr(y, h, noise_var)"
        )
    detector.check_soft()


def soft_output(
    detector: Detector, y: Tensor, h: Tensor, noise_var: float, *, with_options: bool = True
) -> Tensor:
    """Return checked LLRs `[B, num_bits]`, as a coded link takes them.

    `with_options=False` leaves out the detector's `llr_options`, which trade exactness for speed.
    """
    llr = detector.llr(y, h, noise_var, **(detector.llr_options if with_options else {}))
    check_llr(detector, llr)
    if llr.shape != (shape := (len(y), detector.scheme.num_bits)) or not llr.is_floating_point():
        raise InputError(
            f"the LLRs of detector {name_of(detector)} must be real numbers of shape {[*shape]}, "
            f"got {llr.dtype} {[*llr.shape]}"
        )
    return llr


def checked_clip(clip: float | None) -> float:
    """Return the largest size of an LLR, which is infinite for None."""
    if clip is None or clip == math.inf:
        return math.inf
    check_number("detector.clip", clip)
    if clip <= 0:
        raise InputError(f"detector.clip must be positive, got {clip}")
    return float(clip)


def divisor(noise_var: float | Tensor, y: Tensor) -> Tensor:
    """Return the noise variance as float64 `[B]`, with zero raised enough to divide by."""
    noise = noise_per_row(noise_var, widen(y))
    return noise.clamp(min=math.sqrt(torch.finfo(noise.dtype).tiny))


def clip_llr(llr: Tensor, clip: float, y: Tensor, h: Tensor) -> Tensor:
    """Limit LLRs to `clip` and to what is finite, in the precision of `y` and `h`."""
    dtype = torch.promote_types(y.dtype, h.dtype).to_real()
    largest = min(clip, torch.finfo(dtype).max)
    return llr.clamp(-largest, largest).to(dtype)


def bit_llrs(word_logits: Tensor, word_bits: Tensor) -> Tensor:
    """Turn logits `[..., n_wg, words]`, whose words have bits `[words, bits]`, into bits' LLRs."""
    # Rows list the words whose bit is 0, then those whose bit is 1.
    halves = word_bits.T.argsort(dim=1, stable=True).unflatten(1, (2, -1))
    sides = word_logits[..., halves].logsumexp(-1)
    return (sides[..., 1] - sides[..., 0]).flatten(-2)
