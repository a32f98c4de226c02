"""Training and validation batches, drawn fresh from the simulator's link."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from paim_torch.simulation.link import Link

#: `y`, `h`, `noise_var` and the sent bits.
Batch = tuple[Tensor, Tensor, Tensor, Tensor]


class LinkStream(IterableDataset[Batch]):
    """Whole batches, each trial at a power uniform in dB over `power_dbm`'s range.

    Batch `k` depends on `seed`, `key` and `k` alone. The key names the purpose, epoch and rank, and
    loader workers take turns, so no batch repeats and the number of workers changes nothing.
    """

    def __init__(
        self,
        link: Link,
        power_dbm: Sequence[float],
        size: int,
        steps: range,
        seed: int,
        *key: int | str,
    ) -> None:
        self.link, self.size, self.steps, self.seed, self.key = link, size, steps, seed, key
        self.low, self.high = min(power_dbm), max(power_dbm)

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        steps = self.steps if worker is None else self.steps[worker.id :: worker.num_workers]
        return map(self._batch, steps)

    @torch.no_grad()
    def _batch(self, step: int) -> Batch:
        link = self.link
        draws = link.draw(self.size, self.seed, *self.key, step)
        above = draws.h.real.new_empty(self.size, 1, 1)
        above.uniform_(
            0, self.high - self.low, generator=link.stream(self.seed, *self.key, step, "power")
        )
        y, h = link.observe(draws, link.amplitude(self.low) * 10 ** (above / 20))
        bits = link.scheme.tables.unpack(draws.words.flatten(0, 1))
        return y, h, y.real.new_full((len(y),), link.noise_var), bits
