"""Turn a batch of decisions into error counts."""

from typing import Any

import numpy as np
from torch import Tensor

from paim_torch.detection.work import Work
from paim_torch.link.streams import Streams
from paim_torch.statistics.column import of_user
from paim_torch.statistics.counts import GROUPS, Counts, Errors
from paim_torch.support.tensors import as_array


def tally(
    streams: Streams,
    sent: Tensor,
    decided: Tensor,
    work: Work,
    detector_seconds: float,
    file_rows: np.ndarray | None = None,
    weight: Tensor | None = None,
) -> Counts:
    """Compare `sent` words `[draws, symbols, streams]` with as many `decided` ones."""
    from paim_torch.simulation.samplers.kernels import count_errors

    draws, symbols, _ = sent.shape
    words = [as_array(part.cpu().int()).reshape(sent.shape) for part in (sent, decided)]
    errors, sums = np.empty((3, draws), np.int32), np.empty((3, 2))
    vectors = count_errors(*words, streams.sent.symbol_bits, errors, sums)
    totals: dict[str, Any] = {"bit_errors": int(sums[0, 0]), "vector_errors": vectors}
    if weight is not None:
        weighted = errors * weight.cpu().numpy()
        sums = np.stack([weighted.sum(1), np.square(weighted).sum(1)], 1)
    bits, (index_bits, _), wrong_words = sums.tolist()
    totals["bits"] = Errors._make([draws, *bits, _by_group(file_rows, errors[0])])
    totals["words"] = Errors._make([draws, *wrong_words, _by_group(file_rows, errors[2])])
    totals |= {"index_bits": index_bits, "symbol_bits": bits[0] - index_bits, **vars(work)}
    if streams.receivers * streams.senders > 1:
        totals |= _of_users("bits", np.bitwise_count(words[0] ^ words[1]).sum(1, int), file_rows)
    totals |= {"detector_seconds": detector_seconds, "group_draws": _by_group(file_rows, None)}
    return Counts(draws, draws * symbols, totals=totals)


def tally_frames(
    errors: np.ndarray, block_uses: int, detector_seconds: float, file_rows: np.ndarray | None
) -> Counts:
    """Count from `errors` `[blocks, users, frames]`, the wrong information bits of each frame."""
    bits, frames = errors.sum(2), np.count_nonzero(errors, 2)
    totals: dict[str, Any] = {"bit_errors": int(bits.sum()), "vector_errors": int(frames.sum())}
    for name, by_user in (("bits", bits), ("frames", frames)):
        totals[name] = _summed(by_user.sum(1), file_rows)
        totals |= _of_users(name, by_user, file_rows) if errors.shape[1] > 1 else {}
    totals |= {"detector_seconds": detector_seconds, "group_draws": _by_group(file_rows, None)}
    return Counts(len(errors), len(errors) * block_uses, totals=totals)


def _of_users(name: str, errors: np.ndarray, file_rows: np.ndarray | None) -> dict[str, Errors]:
    """Sum each user's column of `errors` `[draws, users]`."""
    return {of_user(name, user): _summed(own, file_rows) for user, own in enumerate(errors.T)}


def _summed(errors: np.ndarray, file_rows: np.ndarray | None) -> Errors:
    squares = float(np.square(errors, dtype=float).sum())
    return Errors(len(errors), float(errors.sum()), squares, _by_group(file_rows, errors))


def _by_group(file_rows: np.ndarray | None, values: np.ndarray | None) -> list[int]:
    if file_rows is None:
        return []
    return list(np.bincount(file_rows % GROUPS, values).astype(np.int64).tolist())
