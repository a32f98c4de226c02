"""Additive error counts, and how a batch of decisions becomes one."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from torch import Tensor

from paim_torch.detection.base import Work
from paim_torch.modulation.scheme import Scheme

# A reused channel file is tallied in this many groups of rows. The groups share no channel, so
# they are independent, and the state stays small however long the file is.
GROUPS = 256


@dataclass(frozen=True)
class Counts:
    """Everything known about one point. The sums run over channel draws, the independent unit.

    Under importance sampling the `*_sum` fields are weighted and the error counts are not.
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

    def __add__(self, other: "Counts") -> "Counts":
        sums = {}
        for field in fields(self):
            a, b = getattr(self, field.name), getattr(other, field.name)
            if isinstance(a, Sequence):
                sums[field.name] = tuple(map(sum, itertools.zip_longest(a, b, fillvalue=0)))
            else:
                sums[field.name] = a + b
        return Counts(**sums)  # type: ignore[arg-type]


def tally(
    scheme: Scheme,
    wrong: Tensor,
    work: Work,
    detector_seconds: float,
    weight: Tensor | None = None,
    file_rows: np.ndarray | None = None,
) -> Counts:
    """Count `wrong` `[draws, symbols, n_wg]`: the sent words XOR the decided ones."""
    words = wrong.cpu().numpy()
    draws, symbols, _ = words.shape
    per_vector, index = np.zeros((2, draws, symbols), np.int32)
    for k in range(scheme.n_wg):  # NumPy reduces a short last axis slowly
        per_vector += np.bitwise_count(words[..., k])
        index += np.bitwise_count(words[..., k] >> scheme.symbol_bits)
    errors, index = (v[:, 0] if symbols == 1 else v.sum(1) for v in (per_vector, index))
    weights = 1.0 if weight is None else weight.cpu().numpy()
    weighted, weighted_index = errors * weights, index * weights
    group_errors = group_draws = ()
    if file_rows is not None:
        group_errors, group_draws = (
            tuple(np.bincount(file_rows % GROUPS, values).astype(np.int64).tolist())
            for values in (errors, None)
        )
    return Counts(
        draws=draws,
        trials=draws * symbols,
        bit_errors=int(errors.sum()),
        vector_errors=int(np.count_nonzero(per_vector)),
        error_sum=float(weighted.sum()),
        square_sum=float(np.square(weighted).sum()),
        index_sum=float(weighted_index.sum()),
        symbol_sum=float((weighted - weighted_index).sum()),
        nodes=work.nodes,
        flops=work.flops,
        detector_seconds=detector_seconds,
        group_errors=group_errors,
        group_draws=group_draws,
    )
