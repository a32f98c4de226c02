"""Additive error counts, and how a batch of decisions becomes one."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.tensors import as_array

# A reused channel file is tallied in this many groups of rows. The groups share no channel, so
# they are independent, and the state stays small however long the file is.
GROUPS = 256


@dataclass(frozen=True)
class Counts:
    """Everything known about one point. The sums run over channel draws, the independent unit.

    Under importance sampling the `*_sum` fields are weighted and the error counts are not. With a
    code, a draw is a block of frames, bits are information bits, and a vector is a frame.
    """

    draws: int = 0
    trials: int = 0
    bit_errors: int = 0
    vector_errors: int = 0
    error_sum: float = 0.0
    square_sum: float = 0.0
    index_sum: float = 0.0
    symbol_sum: float = 0.0
    nodes: int = 0
    flops: int = 0
    detector_seconds: float = 0.0
    seconds: float = 0.0
    group_errors: Sequence[int] = ()
    group_draws: Sequence[int] = ()
    frame_square_sum: float = 0.0
    group_frame_errors: Sequence[int] = ()

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(_add, vars(self).values(), vars(other).values()))


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, int | float):
        return a + b
    return tuple(map(sum, itertools.zip_longest(a, b, fillvalue=0)))


def tally(
    scheme: Scheme,
    sent: Tensor,
    decided: Tensor,
    work: Work,
    detector_seconds: float,
    weight: Tensor | None = None,
    file_rows: np.ndarray | None = None,
) -> Counts:
    """Compare `sent` words `[draws, symbols, n_wg]` with as many `decided` ones."""
    from paim_torch.simulation.kernels import count_errors

    draws, symbols, _ = sent.shape
    words = (as_array(part.cpu().int()).reshape(sent.shape) for part in (sent, decided))
    errors, index_errors = np.empty((2, draws), np.int32)
    vectors, *sums = count_errors(*words, scheme.symbol_bits, errors, index_errors)
    bit_errors = sums[0]
    if weight is not None:
        weights = weight.cpu().numpy()
        weighted = errors * weights
        sums = [weighted.sum(), np.square(weighted).sum(), (index_errors * weights).sum()]
    error_sum, square_sum, index_sum = map(float, sums)
    return Counts(
        draws=draws,
        trials=draws * symbols,
        bit_errors=bit_errors,
        vector_errors=vectors,
        error_sum=error_sum,
        square_sum=square_sum,
        index_sum=index_sum,
        symbol_sum=error_sum - index_sum,
        nodes=work.nodes,
        flops=work.flops,
        detector_seconds=detector_seconds,
        group_errors=_by_group(file_rows, errors),
        group_draws=_by_group(file_rows, None),
    )


def tally_frames(
    errors: np.ndarray, block_uses: int, detector_seconds: float, file_rows: np.ndarray | None
) -> Counts:
    """From the wrong information bits of each frame, `[blocks, frames]`."""
    bits, frames = errors.sum(1), np.count_nonzero(errors, 1)
    return Counts(
        draws=len(errors),
        trials=len(errors) * block_uses,
        bit_errors=int(bits.sum()),
        vector_errors=int(frames.sum()),
        error_sum=float(bits.sum()),
        square_sum=float(np.square(bits).sum()),
        detector_seconds=detector_seconds,
        group_errors=_by_group(file_rows, bits),
        group_draws=_by_group(file_rows, None),
        frame_square_sum=float(np.square(frames).sum()),
        group_frame_errors=_by_group(file_rows, frames),
    )


def _by_group(file_rows: np.ndarray | None, values: np.ndarray | None) -> tuple[int, ...]:
    if file_rows is None:
        return ()
    return tuple(np.bincount(file_rows % GROUPS, values).astype(np.int64).tolist())
