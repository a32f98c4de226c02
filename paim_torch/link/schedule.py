"""How a run is cut into batches."""

from bisect import bisect_right
from itertools import accumulate

from paim_torch.modulation.scheme import Scheme

_FIRST = 256
_LARGEST = 2**16
_BATCH_BYTES = 2**24


class Schedule:
    """Batches start small, so that easy points stop early, and double up to a cap.

    Sizes depend on the link's dimensions alone, never on detector, precoder, precision or machine.
    So curves that are compared see the same draws, unless a slow channel limits a batch to `most`
    draws. Stored runs rely on these sizes.
    """

    def __init__(self, scheme: Scheme, n_r: int, symbols: int, most: int | None = None) -> None:
        trial_bytes = 16 * n_r * scheme.num_positions
        # Larger codebooks take longer to search, and a batch is the unit that gets saved.
        trials = min(
            max(256, _LARGEST >> max(0, scheme.num_bits - 8) // 2), _BATCH_BYTES // trial_bytes
        )
        self.cap = 1 << max(1, min(trials // symbols, most or trials)).bit_length() - 1
        sizes = [min(self.cap, max(16, _FIRST // symbols))]
        while sizes[-1] < self.cap:
            sizes.append(min(self.cap, sizes[0] << len(sizes) // 2))
        self._starts = [0, *accumulate(sizes)]

    def start(self, batch: int) -> int:
        """Return the number of the first draw in `batch`."""
        ramp = min(batch, len(self._starts) - 1)
        return self._starts[ramp] + (batch - ramp) * self.cap

    def size(self, batch: int) -> int:
        return self.start(batch + 1) - self.start(batch)

    def batch_of(self, draw: int) -> int:
        ramp = bisect_right(self._starts, draw) - 1
        return ramp + (draw - self._starts[ramp]) // self.cap


class EvenSchedule(Schedule):
    """Batches that all have one size."""

    def __init__(self, size: int) -> None:
        self.cap, self._starts = size, [0]
