"""Decisions as whole words, which the engine counts without unpacking them into bits."""

from types import MappingProxyType
from typing import Any

import torch
from torch import Tensor
from torch.utils.hooks import RemovableHandle

from paim_torch.detection.base import Detector
from paim_torch.detection.work import Work
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import guarantee
from paim_torch.support.parts.deprecated import OldDetectorNames

_BEFORE_DECIDE_WORDS = ("forward", "__call__", "check_inputs", "llr")


class WordDetector(Detector, OldDetectorNames):
    """A detector that finds words, and gets its bits from them."""

    trials_per_piece = limits.TRIALS
    #: True if calling it only runs `decide_words`, which the engine may then call directly.
    decides_directly: bool = guarantee(*_BEFORE_DECIDE_WORDS, holds=True)
    #: True if its decisions depend neither on the noise variance nor on a common scale of `y` and
    #: `h`. The engine then keeps one `h` for all powers, and calls `decide_at_each_snr`.
    scale_free: bool = guarantee(*_BEFORE_DECIDE_WORDS, "decide_words")
    # `decide_looks` is that shortcut's name in programs that were written for earlier releases.
    unused_overrides = MappingProxyType(
        {"decide_at_each_snr": "decide_words", "decide_looks": "decide_words"}
    )

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        dtype = torch.promote_types(y.dtype, h.dtype)
        words, _ = self.decide_words(y.detach().to(dtype), h.detach().to(dtype), noise.detach())
        return self.scheme.tables.unpack(words)

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        """Return words `[B, n_wg]` of any integer type, from checked inputs of one dtype."""
        raise NotImplementedError

    def decide_at_each_snr(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
        """Decide `y` `[S, B, n_r]`, which is what each channel delivers at `S` different SNRs."""
        return [decide(self, at_one_snr, h, 0.0) for at_one_snr in y]

    def register_forward_hook(self, *arguments: Any, **options: Any) -> RemovableHandle:
        """Hooks run only when the module is called, so the engine must not go around that."""
        self.decides_directly = self.scale_free = False
        return super().register_forward_hook(*arguments, **options)

    def register_forward_pre_hook(self, *arguments: Any, **options: Any) -> RemovableHandle:
        """Hooks run only when the module is called, so the engine must not go around that."""
        self.decides_directly = self.scale_free = False
        return super().register_forward_pre_hook(*arguments, **options)


class SoftWordDetector(WordDetector):
    """A detector that finds the likeliest words, and has LLRs as well."""

    #: False in a subclass that has only LLRs of its own. Its decisions are then their signs.
    decides_by_words: bool = guarantee("llr", declared_by="decide_words")

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        if self.decides_by_words:
            return super().forward(y, h, noise_var)
        return Detector.forward(self, y, h, noise_var)


def decide(detector: Detector, y: Tensor, h: Tensor, noise_var: float) -> tuple[Tensor, Work]:
    """Return the words `[B, n_wg]` of any detector, for inputs that are known to be sound."""
    if isinstance(detector, WordDetector) and detector.decides_directly:
        return detector.decide_words(y, h, y.real.new_full((1,), noise_var).expand(len(y)))
    return words_from_bits(detector, y, h, noise_var), Work()


def words_from_bits(detector: Detector, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
    """Call the detector, and check what it returns."""
    name = f"the output of detector {type(detector).__name__}"
    words = detector.scheme.tables.pack(detector(y, h, noise_var), name)
    if words.shape[:-1] != (len(y),):
        raise InputError(f"{name} must have one row for each of the {len(y)} rows of y")
    return words
