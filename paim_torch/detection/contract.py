"""The rules that every detector must keep, as a check that users can run on their own."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from paim_torch.detection.auto import exact_detector
from paim_torch.detection.base import Detector
from paim_torch.detection.soft import soft_output
from paim_torch.detection.words import words_from_bits
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.devices import device_holding, resolve_device
from paim_torch.support.errors import InputError, describe
from paim_torch.support.parts.building import check_initialised, name_of
from paim_torch.support.parts.contracts import built, enforce
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import widen

_ROWS = 256
_NOISE_VAR = 0.1
_LITTLE_NOISE = 1e-6  # where exponentials overflow
_SWAPPED = "it has 0 and 1 the wrong way round"


def check_detector(
    detector: Detector | Callable[..., Detector],
    scheme: Scheme | None = None,
    n_r: int | None = None,
    device: torch.device | str | None = None,
) -> None:
    """Raise `InputError` with every rule that a detector, or a class of them, breaks.

    A class is built for `scheme`, by default `Scheme(n_t=4, n_wg=2, m=4)`, and `n_r` defaults to 4.
    Decisions need not be good unless the detector sets `exact = True`. It is moved to `device`,
    and by default is checked where its tensors are.

    >>> from paim_torch import LMMSE
    >>> check_detector(LMMSE)
    """
    n_r = n_r or getattr(detector, "n_r", 4)
    if not isinstance(detector, torch.nn.Module):
        detector = built("detector", detector, scheme or Scheme(n_wg=2), n_r)
    if not isinstance(detector, Detector):
        raise InputError(f"{name_of(detector)} must subclass paim_torch.Detector")
    check_initialised("detector", detector, "scheme")
    device = device_holding(detector) if device is None else resolve_device(device)
    training = detector.to(device).training
    try:
        enforce("detector", detector, _Checks(detector.eval(), n_r, device).problems())
    finally:
        detector.train(training)


def link_problems(
    detector: Detector, y: Tensor, h: Tensor, noise_var: float, sent: Tensor | None
) -> Iterator[str]:
    """Yield each rule that one easy batch shows to be broken. The sign needs the bits `sent`."""
    copies = y.clone(), h.clone()
    bits = _bits(detector, *copies, noise_var)
    if not (torch.equal(copies[0], y) and torch.equal(copies[1], h)):
        yield "it changes y or h in place; work on a copy, since the caller may use them again"
        return
    soft = detector.has_llr
    if soft and type(detector).forward is not Detector.forward:
        with suppress(NotImplementedError):
            soft_output(detector, *copies, noise_var)
    if sent is not None and (bits != sent).float().mean() > detector.worst_ber:
        advice = "llr has the wrong sign: it must be log P(1) / P(0), positive for a 1"
        yield f"most of its bits are wrong even without noise, so {advice if soft else _SWAPPED}"


class _Checks:
    def __init__(self, detector: Detector, n_r: int, device: torch.device) -> None:
        self.detector, self.scheme = detector, detector.scheme
        generator, shape = stream("contract"), (_ROWS, n_r, self.scheme.num_positions)
        self.h = torch.randn(shape, dtype=torch.complex64, generator=generator).to(device)
        self.sent = torch.randint(2, (_ROWS, self.scheme.num_bits), generator=generator).to(device)
        noise = torch.randn(shape[:2], dtype=torch.complex64, generator=generator).to(device)
        self.clean = (self.h @ self.scheme.modulate(self.sent)[..., None])[..., 0]
        self.y = self.clean + _NOISE_VAR**0.5 * noise

    def problems(self) -> Iterator[str]:
        y, h, noise = self.y, self.h, _NOISE_VAR
        for level in (noise, _LITTLE_NOISE):
            try:
                found = list(link_problems(self.detector, self.clean, h, level, self.sent))
                bits = _bits(self.detector, y.clone(), h.clone(), noise)
            except Exception as error:
                tried = f"y {[*y.shape]}, h {[*h.shape]}, noise_var={level:g}"
                found = [f"it fails on {tried}: {describe(error)}"]
            if found:
                yield from found
                return
        strided = h.mT.contiguous().mT
        cases: dict[str, tuple[tuple[Any, ...], Tensor]] = {
            "a second call (take no random draws)": ((y, h, noise), bits),
            "noise_var given as a tensor [B]": ((y, h, y.real.new_full((_ROWS,), noise)), bits),
            "a batch of one row": ((y[:1], h[:1], noise), bits[:1]),
            "an empty batch": ((y[:0], h[:0], noise), bits[:0]),
            "some rows alone (rows must not affect each other)": (
                (y[-32:], h[-32:], noise),
                bits[-32:],
            ),
            "complex128 inputs": ((widen(y), widen(h), noise), bits),
            "non-contiguous inputs": ((y.T.contiguous().T, strided, noise), bits),
            "y and h scaled by 1e-6 and noise_var by 1e-12, as on a real link (normalise them)": (
                (y * 1e-6, h * 1e-6, noise * 1e-12),
                bits,
            ),
        }
        for case, (inputs, expected) in cases.items():
            try:
                if _differ(_bits(self.detector, *inputs), expected):
                    yield f"its decisions change with {case}"
            except Exception as error:
                yield f"it fails with {case}: {describe(error)}"
        if self.detector.exact and _differ(bits, exact_detector(self.scheme)(y, h, noise)):
            yield "it sets exact = True, but its decisions are not those of ML"
        yield from self._soft_problems(bits)

    def _soft_problems(self, bits: Tensor) -> Iterator[str]:
        if not self.detector.has_llr:
            return
        try:
            llr = soft_output(self.detector, self.y, self.h, _NOISE_VAR)
            if ((llr > 0) != bits).float().mean() > 0.25:
                yield "llr disagrees with forward: it must be log P(1) / P(0), positive for a 1"
        except Exception as error:
            yield f"llr(y, h, noise_var) fails: {describe(error)}"


def _bits(detector: Detector, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
    return detector.scheme.tables.unpack(words_from_bits(detector, y, h, noise_var))


def _differ(a: Tensor, b: Tensor) -> bool:
    """Rounding may change the decision at a near tie, in one row of a hundred."""
    return int((a != b).any(1).sum()) > len(a) // 100
