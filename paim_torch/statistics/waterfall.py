"""Choose the powers of a curve: from a BER of about 0.1 to a little below the lowest target.

The search walks up a grid of 2 dB, and at each level makes a probe: a short simulation that gives a
rough BER. Where the BER falls too far in one step, the step is halved, so all curves' points lie on
the same few round grids. A burst is a channel draw that has errors.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from paim_torch.statistics.forecast import ErrorRate

#: Estimates the BER at a level in dB, from at most so many draws.
Probe = Callable[[float, int], ErrorRate]

COARSEST_DB, FINEST_DB = 2.0, 0.125
_FIRST_BER = 0.1
_CLEAR_OF_HALF = 0.3  # random guesses always exceed this BER in a rough probe, but not always 0.45
# The first point's BER is at least this factor above the highest target. Above the second value, a
# rough probe is too inaccurate to check that.
_TOP_SHARE, _MOST_TOP_BER, _DOUBTFUL_TOP_BER = 1.25, 0.45, 0.05
_TOP_DRAWS = 4096
# The step halves if the BER falls by more than the first factor, and grows below the second.
_MOST_FALL, _LEAST_FALL = 10, 1.5
# The last point lies between these shares of the target: surely below it, and yet affordable.
_LAST_SHARES = (1 / 4, 1 / 2)
_PROBE_BURSTS = 32  # a probe may run until the lowest BER of interest would give this many
_FEWEST_BURSTS = 5  # a point must expect so many within `stop.max_trials`
_FEWEST_DRAWS = 256
# A curve has stalled if its BER does not halve within the first distance in dB. It has an error
# floor if the BER is still no lower at the distances that follow. Fading that mixes strong and weak
# draws can stall for tens of dB, and then fall again.
_STALL_DB, _AHEAD_DB = 10, (20, 40, 60)
_FAR_AHEAD_DB = (100, 140)  # if it has not begun to fall, since the start may be far too low


class Waterfall(NamedTuple):
    """The levels in dB that a search chose."""

    levels: list[float]
    #: Why they end before the target: "error_floor", "power_limit" or "max_trials"; else None.
    cut_short: str | None
    last_ber: float  # as the search saw it


def find_waterfall(
    probe: Probe,
    start: float,
    limits: tuple[float, float],
    targets: Sequence[float],
    most_draws: int,
    full_probe: Probe | None = None,
) -> Waterfall:
    """Search from about `start`, between `limits`, for points of at most `most_draws` draws.

    `full_probe` uses all the draws that it is allowed, where `probe` may be content with fewer.
    """
    lowest, first_ber = min(targets), min(_CLEAR_OF_HALF, max(_FIRST_BER, 1.5 * max(targets)))
    level, step = _first_level(probe, start, limits, first_ber), COARSEST_DB
    path, cut_short = {level: probe(level, _FEWEST_DRAWS)}, None
    while (here := path[level]).ber > _LAST_SHARES[1] * lowest:
        least_measurable = _FEWEST_BURSTS * here.burst / most_draws
        if here.ber < 2 * least_measurable:
            cut_short = "max_trials"
        elif level + step > limits[1]:
            cut_short = "power_limit"
        elif _has_floor(probe, path, limits[1], lowest):
            cut_short = "error_floor"
        if cut_short:
            break
        least = max(here.ber / _MOST_FALL, _LAST_SHARES[0] * lowest, least_measurable)
        ahead = probe(level + step, _draws_for(here, max(least, _LAST_SHARES[1] * lowest)))
        if ahead.ber < least and step > FINEST_DB:
            step /= 2
            continue
        level += step
        path[level] = ahead
        if here.ber < _LEAST_FALL * ahead.ber and level % (2 * step) == 0:
            step = min(COARSEST_DB, 2 * step)
    levels = list(path)
    if here.ber < first_ber:  # one point of the top of the curve is enough
        top = max((level for level in levels if path[level].ber >= first_ber), default=levels[0])
        levels = levels[levels.index(top) :]
    if (top_ber := min(_MOST_TOP_BER, _TOP_SHARE * max(targets))) > _DOUBTFUL_TOP_BER:
        lower = _levels_down(levels[0], limits[0], COARSEST_DB)
        first = _first_with(top_ber, lower, full_probe or probe, _TOP_DRAWS)
        levels = sorted({*levels, *(level for level in lower if level >= first)})
    return Waterfall(levels, cut_short if here.ber > lowest else None, here.ber)


def _first_level(probe: Probe, start: float, limits: tuple[float, float], ber: float) -> float:
    """Walk down the coarsest grid to a level with at least this `ber`."""
    low, high = math.ceil(limits[0] / COARSEST_DB), math.floor(limits[1] / COARSEST_DB)
    level = COARSEST_DB * round(min(max(start / COARSEST_DB, low), high))
    return _first_with(ber, _levels_down(level, limits[0], 2 * COARSEST_DB), probe, _FEWEST_DRAWS)


def _levels_down(start: float, lowest: float, step: float) -> list[float]:
    """List `start`, and then levels of the coarsest grid `step` apart, down to `lowest`."""
    levels, last = [start], COARSEST_DB * math.ceil(lowest / COARSEST_DB)
    while levels[-1] > last:
        levels.append(max(last, COARSEST_DB * math.ceil((levels[-1] - step) / COARSEST_DB)))
    return levels


def _first_with(ber: float, levels: Sequence[float], probe: Probe, draws: int) -> float:
    """Return the first of `levels` that has at least this `ber`, or else nearly the most of any.

    All probes share their draws, so a few lucky ones keep the BER low at every power.
    """
    seen = {}
    for level in levels:
        seen[level] = probe(level, draws).ber
        if seen[level] >= ber:
            return level
    return next(level for level in levels if seen[level] >= 0.9 * max(seen.values()))


def _draws_for(known: ErrorRate, ber: float) -> int:
    """Return the draws in which `ber` can be seen, if its errors come in bursts like `known`'s."""
    return max(_FEWEST_DRAWS, math.ceil(_PROBE_BURSTS * known.burst / ber))


def _has_floor(probe: Probe, path: dict[float, ErrorRate], highest: float, target: float) -> bool:
    """Whether the curve has stalled, and far more power neither halves it nor reaches `target`."""
    level, here = max(path.items())
    earlier = [rate.ber for before, rate in path.items() if before <= level - _STALL_DB]
    if not earlier or earlier[-1] > 2 * here.ber or level + _AHEAD_DB[0] > highest:
        return False
    enough = max(here.ber / 2, target if here.ber > target else 0)
    draws = _draws_for(here, here.ber / 2)
    steps = _AHEAD_DB + _FAR_AHEAD_DB if here.ber >= _FIRST_BER else _AHEAD_DB
    return all(probe(min(level + step, highest), draws).ber >= enough for step in steps)
