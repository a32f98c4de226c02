"""The random draws of one batch of a link."""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from paim_torch.channel.geometry import Geometry


class Draws(NamedTuple):
    """All the randomness of a batch. None of it depends on power, precoder or detector."""

    h: Tensor  # [B, users, n_r, positions], without transmit power
    measured_h: Tensor  # h when it was measured, which is earlier if the CSI is stale
    words: Tensor  # [B, symbols, streams]
    noise: Tensor  # [B, symbols, receivers, antennas]
    estimate_error: Tensor | None  # like h
    file_rows: np.ndarray | None  # [B]
    key: tuple[int | str, ...]  # names any further random streams of the batch
    batch_size: int  # the draws of the whole batch, of which these may be a selection
    geometry: Geometry | None = None  # if the channel has one
    first: int = 0  # the number of the first of these draws within the batch

    def select(self, rows: slice) -> "Draws":
        """Return some consecutive draws."""
        geometry = None if self.geometry is None else self.geometry.select(rows)
        arrays: dict[str, Any] = {
            name: value[rows]
            for name, value in self._asdict().items()
            if isinstance(value, Tensor | np.ndarray)
        }
        return self._replace(**arrays, geometry=geometry, first=self.first + rows.start)
