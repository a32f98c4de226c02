"""Decisions as whole words, which the engine counts without unpacking them into bits."""

import torch
from torch import Tensor

from paim_torch.detection.base import Detector
from paim_torch.detection.work import Work
from paim_torch.support import limits
from paim_torch.support.errors import InputError


class WordDetector(Detector):
    """A detector that finds words, and gets its bits from them."""

    thread_safe = True
    trials_per_piece = limits.TRIALS

    def forward(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        dtype = torch.promote_types(y.dtype, h.dtype)
        words, _ = self.decide_words(y.detach().to(dtype), h.detach().to(dtype), noise.detach())
        return self.scheme.tables.unpack(words)

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        """Words `[B, n_wg]` of any integer type, from checked inputs of one dtype."""
        raise NotImplementedError

    def decide_at_each_snr(self, y: Tensor, h: Tensor) -> list[tuple[Tensor, Work]]:
        """For an exact detector and `y` `[S, B, n_r]`: the words of `S` looks at each channel."""
        return [decide(self, look, h, 0.0) for look in y]

    @property
    def unchanged(self) -> bool:
        """Whether calling it comes to `decide_words`, with no hook or other `forward` between."""
        hooked = self._forward_hooks or self._forward_pre_hooks
        return getattr(self.forward, "__func__", None) is WordDetector.forward and not hooked


def decide(detector: Detector, y: Tensor, h: Tensor, noise_var: float) -> tuple[Tensor, Work]:
    """Words `[B, n_wg]` from any detector, for inputs known to be sound."""
    if isinstance(detector, WordDetector) and detector.unchanged:
        return detector.decide_words(y, h, y.real.new_full((1,), noise_var).expand(len(y)))
    return words_from_bits(detector, y, h, noise_var), Work()


def words_from_bits(detector: Detector, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
    """Call the detector, and check what it returns."""
    name = f"the output of detector {type(detector).__name__}"
    words = detector.scheme.tables.pack(detector(y, h, noise_var), name)
    if words.shape[:-1] != (len(y),):
        raise InputError(f"{name} must have one row for each of the {len(y)} rows of y")
    return words


def scale_free(detector: Detector) -> WordDetector | None:
    """The detector, if it is an exact search: that heeds neither noise variance nor scale."""
    if isinstance(detector, WordDetector) and detector.exact and detector.unchanged:
        return detector
    return None
