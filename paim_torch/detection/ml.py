"""Exhaustive maximum-likelihood detection, with hard and soft output."""

from functools import cached_property

import torch
from torch import Tensor

from paim_torch.analysis.distances import Block, blocks, flops_per_row, group_bits, row_chunks
from paim_torch.detection.soft import Clip, checked_clip, clip_llr, divisor
from paim_torch.detection.words import SoftWordDetector
from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.tensors import abs2, widen

_SCORES_PER_PIECE = 2**27  # about a second's work


class ML(SoftWordDetector):
    """ML detection by brute force, with matrix products in double precision, on any device.

    Where the product's rounding could change a decision, direct distances settle it.

    It maps `y` `[B, n_r]`, `h` `[B, n_r, n_wg * n_t]` and `noise_var` to bits `[B, num_bits]`.

    >>> scheme = Scheme(n_t=2, m=2)
    >>> h = torch.tensor([[[1, 1j]]])
    >>> ML(scheme)(torch.tensor([[-0.9j]]), h, 0.1)
    tensor([[1, 1]])

    Args:
        clip: The largest magnitude of an LLR.
    """

    exact = scale_free = decides_directly = thread_safe = tested = True

    def __init__(self, scheme: Scheme, *, clip: Clip = None) -> None:
        super().__init__(scheme)
        self._clip = checked_clip(clip)
        advice = "; detector=bosd makes the same decisions without scoring every codeword"
        scheme.tables.check_bits("detector=ml", limits.ML_BITS, advice)

    @cached_property
    def trials_per_piece(self) -> int:  # type: ignore[override]
        return _SCORES_PER_PIECE >> self.scheme.num_bits

    @cached_property
    def paper_order(self) -> float:  # type: ignore[override]
        return 2.0**self.scheme.num_bits

    def decide_words(self, y: Tensor, h: Tensor, noise_var: Tensor) -> tuple[Tensor, Work]:
        scheme, (batch, n_r) = self.scheme, y.shape
        numbers = []
        for rows in row_chunks(scheme, h):
            best = torch.stack([_nearest(block) for block in blocks(scheme, y[rows], h[rows])], 1)
            if best.shape[1] > 1:
                gains = widen(h[rows])
                signals = gains @ scheme.tables.codewords(best, gains.dtype).mT
                distance = abs2(y[rows, :, None] - signals).sum(1)
                best = best.gather(1, distance.argmin(1, keepdim=True))
            numbers.append(best[:, 0])
        work = Work(batch << scheme.num_bits, batch * flops_per_row(scheme, n_r))
        return scheme.tables.split(torch.cat(numbers), scheme.n_wg), work

    def llr(
        self,
        y: Tensor,
        h: Tensor,
        noise_var: float | Tensor,
        *,
        max_log: bool = False,
        clip: float | None = None,
    ) -> Tensor:
        """Return `log P(1) / P(0)`, `[B, num_bits]`: exact, or from each side's best codeword.

        No value is larger in size than `clip`. Without noise they are as large as that or the
        precision allows, and never NaN.
        """
        self.check_inputs(y, h, noise_var)
        noise, clip = divisor(noise_var, y), self._clip if clip is None else checked_clip(clip)
        reduce = torch.amax if max_log else torch.logsumexp
        bit_counts, parts = group_bits(self.scheme), []
        for rows in row_chunks(self.scheme, h):
            firsts, seconds = [], []
            for block in blocks(self.scheme, y[rows], h[rows]):
                score = block.log_likelihoods(noise[rows]).unflatten(1, (-1, 1 << bit_counts[1]))
                firsts.append(reduce(score, 2))
                seconds.append(reduce(score, 1))
            ratios = []
            groups = (torch.cat(firsts, 1), reduce(torch.stack(seconds), 0))
            for score, bits in zip(groups, bit_counts, strict=True):
                for bit in range(bits):
                    sides = reduce(score.unflatten(1, (1 << bit, 2, -1)), (1, 3))
                    ratios.append(sides[:, 1] - sides[:, 0])
            parts.append(torch.stack(ratios, 1))
        return clip_llr(torch.cat(parts), clip, y, h)


def _nearest(block: Block) -> Tensor:
    """Return the number `[B]` of the nearest codeword in a block."""
    distance, error = block.expanded()
    # Mark the distances within rounding of the minimum. One product counts and locates them.
    near = distance.le_((distance.amin(1) + 2 * error)[:, None])
    index = torch.arange(near.shape[1], dtype=near.dtype, device=near.device)
    count, number = (torch.stack([torch.ones_like(index), index]) @ near.T).long()
    unsure = (count != 1).nonzero()[:, 0]
    if len(unsure):
        number[unsure] = block.direct(unsure).argmin(1)
    return block.offset + number
