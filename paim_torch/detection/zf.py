"""Zero forcing."""

from collections.abc import Iterator

import torch
from torch import Tensor

from paim_torch.detection.gaussians import (
    Gaussians,
    Observation,
    bytes_per_trial,
    check_words,
    real_words,
)
from paim_torch.detection.soft import bit_llrs, clip_llr
from paim_torch.detection.words import SoftWordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import chunks, widen

# Of the channel's energy. It keeps the inverse defined where a position is blocked or repeated.
_RIDGE, _LEAST_RIDGE = 1e-13, 1e-100


class ZF(SoftWordDetector):
    """Zero forcing: it nulls the other waveguides, and then scores one waveguide's words.

    For `n_t=1` that is the pseudo-inverse followed by a slicer. It decides the likeliest word, and
    its LLRs are exact for what is left. It needs an antenna for each position.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.

    >>> h = torch.tensor([[[1, 1j], [0, 1]]])
    >>> ZF(Scheme(n_t=1, n_wg=2, m=2))(torch.tensor([[-1 + 1j, 1]]), h, 0.1)
    tensor([[1, 0]])
    """

    decides_directly = thread_safe = tested = True
    trials_per_piece = 4096

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        check_words("detector=zf", scheme)

    def check_receivers(self, n_r: int) -> None:
        super().check_receivers(n_r)
        if n_r < (positions := self.scheme.num_positions):
            raise InputError(
                "detector=zf needs an antenna for each of the scheme.n_t * scheme.n_wg = "
                f"{positions} positions, but channel.n_r={n_r}. Raise channel.n_r, or use "
                "detector=ep"
            )

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        return torch.cat([scores.argmax(2) for scores in self._scores(y, h, noise_var)]), Work()

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        """Return `log P(1) / P(0)`, `[B, num_bits]`."""
        noise, bits = self.check_inputs(y, h, noise_var), self.scheme.word_table(y)[1]
        parts = [bit_llrs(scores, bits) for scores in self._scores(y, h, noise)]
        return clip_llr(torch.cat(parts), torch.inf, y, h)

    def _scores(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Iterator[Tensor]:
        """Yield the words' log likelihoods `[rows, n_wg, words]`, for some rows at a time."""
        scheme = self.scheme
        words, _ = real_words(scheme, widen(y[:0]))
        identity = torch.eye(words.shape[1], dtype=words.dtype, device=words.device)
        for rows in chunks(len(y), bytes_per_trial(scheme, y.shape[1]), like=y):
            seen = Observation(scheme, y[rows], h[rows], noise_var[rows])
            energy = seen.matrix.detach().square().sum((1, 2, 3), keepdim=True)
            # To null a waveguide is to take it for a Gaussian of unbounded variance.
            vague = (_RIDGE * energy + _LEAST_RIDGE) * identity
            yield seen.cavities(Gaussians(vague, torch.zeros_like(seen.matched))).scores(words)
