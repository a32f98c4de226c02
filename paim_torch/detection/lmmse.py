"""The linear baseline."""

import torch
from torch import Tensor

from paim_torch.detection.slicing import nearest_word
from paim_torch.detection.words import WordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import abs2, chunks, widen


class LMMSE(WordDetector):
    """Estimates the transmit vector linearly, then decides each waveguide on its own.

    The prior is the codebook's true mean and covariance. Each decision is the word whose image
    under the estimator's own bias is nearest, which for `n_t=1` is the textbook unbiased LMMSE.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.
    """

    thread_safe = tested = True

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        scheme.tables.check_listed("detector=lmmse")
        rows = scheme.tables.dense_rows
        mean = rows.mean(0) * (len(scheme.tables.points) == 1)  # QAM and PSK have none, but 1 does
        # Plain attributes, not buffers: casting the module must not round them.
        self._mean = mean
        self._covariance = rows.T @ rows.conj() / len(rows) - mean[:, None] * mean.conj()

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        scheme, (batch, n_r) = self.scheme, y.shape
        size = scheme.num_positions * max(n_r, scheme.n_t, scheme.tables.num_rows) + n_r**2
        parts = chunks(batch, 16 * size, like=y)
        words = torch.cat([self._chunk(widen(y[r]), widen(h[r]), noise_var[r]) for r in parts])
        products = scheme.num_positions * (
            2 * n_r * (scheme.n_t + n_r) + 3 * scheme.tables.num_rows
        )
        return words, Work(
            batch * scheme.n_wg * scheme.tables.num_rows, batch * (8 * products + 3 * n_r**3)
        )

    def _chunk(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        scheme = self.scheme
        mean, covariance = self._mean.to(h), self._covariance.to(h)
        blocks = h.unflatten(2, (scheme.n_wg, scheme.n_t))
        coloured = (blocks @ covariance).flatten(2)
        gram = coloured @ h.mH
        # The floor keeps the solve defined without noise, at any scale of the channel.
        info = torch.finfo(h.dtype.to_real())
        floor = abs2(h).sum((1, 2)) * (100 * info.eps) + info.tiny**0.5
        gram.diagonal(dim1=1, dim2=2).add_(torch.maximum(noise_var.to(floor), floor)[:, None])
        filters = torch.linalg.solve(gram, coloured).mH.unflatten(1, (scheme.n_wg, scheme.n_t))
        bias = filters @ blocks.transpose(1, 2)  # [B, n_wg, n_t, n_t]
        centred = y - (blocks @ mean).sum(2)
        target = (filters @ centred[:, None, :, None])[..., 0] + bias @ mean
        return nearest_word(scheme.tables, target, scheme.tables.row_columns(bias)[..., 0, :])
