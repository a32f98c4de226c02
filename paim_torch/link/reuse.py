"""How many symbols share a channel draw under `symbols_per_draw=auto`.

A run's time is proportional to `(draw + S symbol) (between + within / S)`: the cost of a draw with
`S` symbols, times its variance. That is smallest at `S = sqrt(draw / symbol * within / between)`.
The costs are rough ones that follow from the link, so that every machine makes the same choice.
"""

import math

from paim_torch.detection.words import WordDetector
from paim_torch.link.link import Link

# Under fading, a symbol's errors vary about this many times as much within a draw as between draws.
_WITHIN_OVER_BETWEEN = 4
# More would use up `stop.max_trials` on too few draws for a narrow interval.
_MOST_SYMBOLS = 32
# These are rough costs in microseconds.
_SYMBOL, _LEARNED_DECISION, _ESTIMATE, _LEAST_PRECODING = 0.1, 10.0, 10.0, 20.0


def symbols_to_share(link: Link) -> int:
    """Return a power of two, which is 1 unless a draw costs much more than a symbol.

    With a code it is always 1, since reuse would change the fading within a frame.
    """
    ratio = _draw_microseconds(link) / _symbol_microseconds(link)
    if link.code is not None or ratio < _WITHIN_OVER_BETWEEN:
        return 1
    return min(_MOST_SYMBOLS, 1 << round(math.log2(ratio * _WITHIN_OVER_BETWEEN) / 2))


def _draw_microseconds(link: Link) -> float:
    """Add up a draw's slow steps. A slow part declares how much it does in about a second."""
    total = 0.0
    if in_a_second := link.channel.draws_per_batch:
        total += 1e6 / in_a_second
    if link.precoder is not None:
        pairs = 4 ** min(link.scheme.num_bits, 32)
        total += max(_LEAST_PRECODING, 1e6 * pairs / link.precoder.pairs_per_piece)
    if link.channel_estimator is not None:
        total += _ESTIMATE
    return total


def _symbol_microseconds(link: Link) -> float:
    streams = link.streams.detected
    if not isinstance(link.detector, WordDetector):
        return link.streams.receivers * _LEARNED_DECISION
    return link.streams.receivers * _SYMBOL * streams.n_wg**2
