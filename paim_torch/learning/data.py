"""Training and validation batches, drawn fresh from the simulator's link."""

from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from paim_torch.link.link import Draws, Link

Batch = tuple[Tensor, ...]
#: Makes a batch from a link's draws and each one's amplitude `[B, 1, 1]`.
Examples = Callable[[Link, Draws, Tensor], Batch]


def detections(link: Link, draws: Draws, amplitude: Tensor) -> Batch:
    """`y`, `h`, `noise_var` and the sent bits."""
    y, h = link.observe(draws, amplitude)
    bits = link.scheme.tables.unpack(draws.words.flatten(0, 1))
    return y, h, y.real.new_full((len(y),), link.noise_var), bits


def estimates(link: Link, draws: Draws, amplitude: Tensor) -> Batch:
    """The least-squares estimate, its errors' variance and the true channel."""
    return *link.pilot_estimate(draws, amplitude), draws.h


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
        examples: Examples = detections,
    ) -> None:
        self.link, self.size, self.steps, self.seed, self.key = link, size, steps, seed, key
        self.low, self.high, self.examples = min(power_dbm), max(power_dbm), examples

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
        return self.examples(link, draws, link.amplitude(self.low) * 10 ** (above / 20))
