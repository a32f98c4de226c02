"""Training and validation batches, drawn fresh from the simulator's link."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import IterableDataset, get_worker_info

from paim_torch.link.batch import Batch
from paim_torch.link.link import Link

#: The arguments of a part's loss.
Examples = Sequence[Any]


class LinkStream(IterableDataset[Examples]):
    """Gives batches of examples, each draw at a power uniform in dB over `power_dbm`'s range.

    Batch `k` depends on `seed`, `key` and `k` alone. The key names the purpose, epoch and rank, and
    loader workers take turns, so no batch repeats and the number of workers changes nothing. A
    tensor in the key is read at the start of each pass, so workers that share it follow the epoch.
    """

    def __init__(
        self,
        link: Link,
        power_dbm: Sequence[float],
        size: int,
        steps: range,
        seed: int,
        *key: int | str | Tensor,
        examples: Callable[[Batch], Examples],
        per_user: bool = False,
    ) -> None:
        self.per_user = per_user
        self.link, self.size, self.steps, self.seed, self.key = link, size, steps, seed, key
        self.low, self.high, self.examples = min(power_dbm), max(power_dbm), examples

    def __iter__(self) -> Iterator[Examples]:
        worker = get_worker_info()
        steps = self.steps if worker is None else self.steps[worker.id :: worker.num_workers]
        key = [int(item) if isinstance(item, Tensor) else item for item in self.key]
        return map(partial(self._batch, key), steps)

    @torch.no_grad()
    def _batch(self, key: Sequence[int | str], step: int) -> Examples:
        link = self.link
        draws = link.draw(self.size, self.seed, *key, step)
        above = draws.h.real.new_empty(self.size, *[1] * len(link.draw_shape))
        above.uniform_(
            0, self.high - self.low, generator=link.stream(self.seed, *key, step, "power")
        )
        amplitude = link.amplitude(self.low) * 10 ** (above / 20)
        own = (self.seed, *key, step, "own")
        found = self.examples(Batch(link, draws, amplitude, own, per_user=self.per_user))
        items = found if isinstance(found, tuple | list) else [found]
        return [_Sealed(item) if is_dataclass(item) else item for item in items]


class _Sealed:
    """Hides a dataclass, such as a channel, from Lightning, which would rebuild it by fields."""

    def __init__(self, content: Any) -> None:
        self.content = content


def unsealed(examples: Examples) -> Examples:
    """Return what a `LinkStream` gave, as the part's `examples` made it."""
    return [item.content if isinstance(item, _Sealed) else item for item in examples]
