"""The descent on the built-in objective, handed to its compiled kernel."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.pairs import merged_pairs, side_by_side
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.descent import Descent, Rules
from paim_torch.precoding.sphere import Chart
from paim_torch.support.tensors import as_array
from paim_torch.support.threads import over_rows

#: The pairs of codewords, over all channels, that take under a second.
COMPILED_PAIRS = 2**27
_MOST_ENTRIES = 2**22  # past this, the kernel's tables outgrow their memory budget


class CompiledDescent:
    """Lowers `LogUnionBound` over the points of one chart."""

    def __init__(self, scheme: Scheme, chart: Chart, n_users: int = 1) -> None:
        self._scheme, self._chart, self._n_users = scheme, chart, n_users

    def can_take(self, h: Tensor) -> bool:
        """Whether these channels are on the CPU, and small enough for the kernel."""
        n_r, columns = h.shape[1] // self._n_users, h.shape[2] * self._n_users
        width = max(n_r * len(self._chart.origin), columns)
        entries = width * len(merged_pairs(self._scheme, self._n_users).weight)
        return h.device.type == "cpu" and entries <= _MOST_ENTRIES

    def __call__(
        self, h: Tensor, noise_var: Tensor, starts: Tensor, rules: Rules, recorded: int
    ) -> Descent:
        """Descend from the best of `starts`, `[K, dimension]` or each channel's `[B, K, ...]`.

        All tensors are in double precision.
        """
        from paim_torch.precoding.kernel import descend_channels, results_for

        h = side_by_side(h, self._n_users)
        scaled = as_array(h) / np.sqrt(4 * as_array(noise_var))[:, None, None]
        points, tables = as_array(starts), self._tables
        fields = results_for(len(h), starts.shape[-1], recorded)

        def work(rows: slice) -> None:
            own = points[None] if points.ndim == 2 else points[rows]
            descend_channels(scaled[rows], tables, own, rules, *(field[rows] for field in fields))

        over_rows(work, len(h), 8)
        return Descent(*map(torch.from_numpy, fields))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        pairs = merged_pairs(self._scheme, self._n_users)
        # Close pairs come first, since they are the likeliest to end an evaluation early.
        order = pairs.differences().norm(dim=1).argsort(stable=True)
        differences, pieces, piece, count = as_array(pairs.differences(order)), [], [], 0
        for scale in as_array(self._chart.basis.repeat(1, self._n_users)):
            # Rounding only decides which parts count as equal, and adding 0 turns -0 into 0.
            own = (differences[:, scale > 0] / self._scheme.tables.lattice).round() + 0
            _, first, which = np.unique(own, True, True, axis=0)
            pieces.append(differences[first] * scale)
            piece.append(count + which.ravel())
            count += len(first)
        return (
            np.concatenate(pieces).T.copy(),
            np.array(piece, np.uint32),
            as_array(pairs.weight[order]),
        )
