"""Turn a batch of decisions into error counts."""

import numpy as np
from torch import Tensor

from paim_torch.detection.work import Work
from paim_torch.modulation.scheme import Scheme
from paim_torch.statistics.counts import GROUPS, Counts
from paim_torch.support.tensors import as_array


def tally(
    scheme: Scheme,
    sent: Tensor,
    decided: Tensor,
    work: Work,
    detector_seconds: float,
    weight: Tensor | None = None,
    file_rows: np.ndarray | None = None,
    by_user: bool = False,
) -> Counts:
    """Compare `sent` words `[draws, symbols, streams]` with as many `decided` ones.

    `by_user` also counts each stream's wrong bits apart.
    """
    from paim_torch.simulation.samplers.kernels import count_errors

    draws, symbols, _ = sent.shape
    words = [as_array(part.cpu().int()).reshape(sent.shape) for part in (sent, decided)]
    of_users = np.zeros((draws, 0), np.int64)
    if by_user:
        of_users = np.bitwise_count(words[0] ^ words[1]).sum(1, np.int64)
    errors, sums = np.empty((3, draws), np.int32), np.empty((3, 2))
    vectors = count_errors(*words, scheme.symbol_bits, errors, sums)
    bit_errors = int(sums[0, 0])
    if weight is not None:
        weighted = errors * weight.cpu().numpy()
        sums = np.stack([weighted.sum(1), np.square(weighted).sum(1)], 1)
    (error_sum, square_sum), (index_sum, _), (word_sum, word_square_sum) = sums.tolist()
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
        group_errors=_by_group(file_rows, errors[0]),
        group_draws=_by_group(file_rows, None),
        word_draws=draws,
        word_sum=word_sum,
        word_square_sum=word_square_sum,
        group_word_errors=_by_group(file_rows, errors[2]),
        user_sums=tuple(of_users.sum(0).tolist()),
        user_square_sums=tuple(np.square(of_users, dtype=float).sum(0).tolist()),
    )


def tally_frames(
    errors: np.ndarray, block_uses: int, detector_seconds: float, file_rows: np.ndarray | None
) -> Counts:
    """Count from `errors` `[blocks, frames]`, the wrong information bits of each frame."""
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
