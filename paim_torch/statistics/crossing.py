"""Where a curve reaches a target BER, and how well its points pin that down.

Between two points, `log BER` is taken to fall as `exp(bend * power)`. A bend of 0 is a straight
line, as under fading, and the largest is noise alone, where `log BER` falls with the linear SNR.
Each neighbouring point suggests a bend. Their mean gives the crossing, and their spread gives its
uncertainty. A waterfall that meets an error floor bends both ways within one step, so the
uncertainty also covers a curve that is the sum of a waterfall and a floor.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Point = tuple[float, float]  # a power in dBm, and a BER

_MOST_BEND = math.log(10) / 10  # per dB
_LEAST_BEND = -2 * _MOST_BEND  # a curve that runs into a floor
_STEEP_BEND = 1.5 * _MOST_BEND  # with room for the noise in the points that it starts from
_FLOOR_ROUNDS = 8
_ROUGH = 4  # a point whose interval spans this factor says too little about a bend
_UNSEEN_BEND = 0.25  # the share of the correction that stays in doubt when both neighbours agree
_NEGLIGIBLE_DB = 0.1
#: The error rates that are counted beside one another, each with `NAME_low` and `NAME_high`.
ERROR_RATES = ("ber", "ser", "fer")
_SIMULATED = (
    *(f"{name}{end}" for name in ERROR_RATES for end in ("", "_low", "_high")),
    *("index_ber", "symbol_ber"),
)


class Crossing(NamedTuple):
    """The power that a target BER needs. Without a point on each side, it is only a range."""

    #: The power, or NaN if it cannot be read.
    power_dbm: float
    #: The 95% half-width, from the points' intervals and the interpolation.
    margin_db: float
    #: The low end of that interval, or of the bracket. It is infinite where none is known.
    low_dbm: float
    #: The high end, likewise.
    high_dbm: float
    #: True if more powers nearby would narrow it more than more trials would.
    needs_finer_step: bool


def is_limit(row: Mapping[str, Any]) -> bool:
    """Whether only `ber_high` is valid. A point that `stop.ber_floor` ended has a biased BER."""
    return bool(row.get("ber") == 0 or row.get("stopped_by") == "ber_floor")


def power_at(rows: Sequence[Mapping[str, Any]], target: float, column: str) -> float:
    """Return the power in dBm where `column` first falls to `target`, or NaN."""
    if column in _SIMULATED:
        rows = [row for row in rows if not is_limit(row)]
    points = _points(rows, column)
    if (pair := _straddling(points, target)) is None:
        return math.nan
    bends = [bend for bend in _bends(rows, column, pair) if bend is not None]
    return _between(*pair, target, sum(bends) / max(1, len(bends)))


def find_crossing(rows: Sequence[Mapping[str, Any]], target: float) -> Crossing:
    """Find where the BER falls to `target`. Rows that have no BER are left out."""
    rows = [row for row in rows if not math.isnan(row.get("ber", math.nan))]
    measured = [row for row in rows if not is_limit(row)]
    pair = _straddling(_points(measured, "ber"), target)
    if pair is None or _may_level_off_above(rows, pair, target):
        return _bracket(rows, target)
    power = power_at(rows, target, "ber")
    before, after = _bends(measured, "ber", pair)
    rivals = (_bend_from_half(*pair) if before is None else before, after or 0.0)
    doubt = max(
        *(abs(_between(*pair, target, bend) - power) for bend in rivals),
        _UNSEEN_BEND * abs(_between(*pair, target, 0.0) - power),
    )
    chance = _chance_margin(measured, pair, target)
    margin = max(math.hypot(chance, doubt), power - _earliest(rows, pair, target))
    doubt = math.sqrt(max(0.0, margin**2 - chance**2))
    return Crossing(
        power, margin, power - margin, power + margin, doubt > max(chance, _NEGLIGIBLE_DB)
    )


def _points(rows: Sequence[Mapping[str, Any]], column: str) -> list[Point]:
    return sorted((row["power_dbm"], row[column]) for row in rows if row.get(column, 0) > 0)


def _straddling(points: Sequence[Point], target: float) -> tuple[Point, Point] | None:
    pairs = itertools.pairwise(points)
    return next(((a, b) for a, b in pairs if a[1] >= target >= b[1] and a[1] > b[1]), None)


def _between(a: Point, b: Point, target: float, bend: float) -> float:
    share, step = math.log(a[1] / target) / math.log(a[1] / b[1]), b[0] - a[0]
    if abs(bend * step) < 1e-9 or share == 1:
        return float(a[0] + share * step)
    return float(a[0] + math.log1p(share * math.expm1(bend * step)) / bend)


def _bends(
    rows: Sequence[Mapping[str, Any]], column: str, pair: tuple[Point, Point]
) -> tuple[float | None, float | None]:
    """Return the bends that the nearest sound points before and after the pair suggest."""
    before, after = _neighbours(rows, column, pair)
    return (
        _bend_through(before[-1], *pair) if before else None,
        _bend_through(*pair, after[0]) if after else None,
    )


def _neighbours(
    rows: Sequence[Mapping[str, Any]], column: str, pair: tuple[Point, Point]
) -> tuple[list[Point], list[Point]]:
    """Return the sound points before and after the pair."""
    sound = [row for row in rows if row.get("ber_high", 0) <= _ROUGH * row.get("ber_low", 0)]
    points = _points(sound if column in _SIMULATED else rows, column)
    # A point much closer than the step would only magnify its own noise.
    near = (pair[1][0] - pair[0][0]) / 3
    before = [point for point in points if point[0] < pair[0][0] - near]
    return before, [point for point in points if point[0] > pair[1][0] + near]


def _lowest_ceiling(rows: Sequence[Mapping[str, Any]], pair: tuple[Point, Point]) -> float:
    """Return the highest error floor that the intervals from the pair onwards allow."""
    later = (row for row in rows if row["power_dbm"] >= pair[1][0])
    return float(min(row.get("ber_high", row["ber"]) for row in later))


def _may_level_off_above(
    rows: Sequence[Mapping[str, Any]], pair: tuple[Point, Point], target: float
) -> bool:
    """Whether the curve goes on past the pair, and yet no point is surely under the target."""
    return bool(_neighbours(rows, "ber", pair)[1]) and _lowest_ceiling(rows, pair) > target


def _earliest(rows: Sequence[Mapping[str, Any]], pair: tuple[Point, Point], target: float) -> float:
    """Return how early the curve may cross, if an error floor holds up the pair's second point."""
    before, after = _neighbours(rows, "ber", pair)
    floor = min(_lowest_ceiling(rows, pair), pair[1][1])
    if not after:
        floor = min(floor, _unseen_floor([*before[-2:], pair[0]], pair[1]) if before else 0.0)
    low = {row["power_dbm"]: row.get("ber_low", row["ber"]) for row in rows}
    a, b = ((power, low[power] - floor) for power, _ in pair)
    left = target - floor
    if not (floor > 0 and a[1] > left > max(b[1], 0)):
        return math.inf
    higher = [(power, low[power] - floor) for power, _ in before[-1:] if low[power] > low[a[0]]]
    # Next to nothing may be left of the second point, and then the earlier fall limits the slope.
    if higher and (least := _ahead(higher[0], a, b[0], _STEEP_BEND)) < pair[1][1]:
        b = b[0], max(b[1], least)
    if not 0 < b[1] < left:
        return a[0] if b[1] <= 0 else math.inf
    return _between(a, b, left, _bend_through(higher[0], a, b) if higher else _bend_from_half(a, b))


def _unseen_floor(earlier: Sequence[Point], last: Point) -> float:
    """Return the floor that explains why the `last` point is over the trend of `earlier` ones."""
    floor = 0.0
    for _ in range(_FLOOR_ROUNDS):  # the floor flattens that trend too
        *first, a, b = [(power, ber - floor) for power, ber in earlier]
        if not a[1] > b[1] > 0:
            break
        bend = _bend_through(first[0], a, b) if first and first[0][1] > 0 else _bend_from_half(a, b)
        floor = max(floor, last[1] - _ahead(a, b, last[0], bend))
    return floor


def _ahead(a: Point, b: Point, power: float, bend: float) -> float:
    """Return the BER at a later `power`, on the curve through `a` and `b` with this `bend`."""
    return b[1] * (b[1] / a[1]) ** _fall_ratio(b[0] - a[0], power - b[0], bend)


def _fall_ratio(first: float, second: float, bend: float) -> float:
    """Return the fall of `log BER` in a step of `second` dB, over that in the `first` before it."""
    return math.expm1(bend * second) / -math.expm1(-bend * first) if bend else second / first


def _bend_through(a: Point, b: Point, c: Point) -> float:
    from scipy.optimize import brentq  # slow to import, and a short run never gets here

    def misfit(bend: float) -> float:
        ratio = _fall_ratio(b[0] - a[0], c[0] - b[0], bend)
        return ratio * math.log(a[1] / b[1]) - math.log(b[1] / c[1])

    if misfit(_MOST_BEND) <= 0:
        return _MOST_BEND
    if misfit(_LEAST_BEND) >= 0:
        return _LEAST_BEND
    return float(brentq(misfit, _LEAST_BEND, _MOST_BEND))


def _bend_from_half(a: Point, b: Point) -> float:
    """With no point before the pair, take the bend that leads back to 1/2, and a little more."""
    if a[1] >= 0.5:
        return _MOST_BEND
    bend = math.log(math.log(2 * b[1]) / math.log(2 * a[1])) / (b[0] - a[0])
    return min(_MOST_BEND, (1 + _UNSEEN_BEND) * bend)


def _chance_margin(
    rows: Sequence[Mapping[str, Any]], pair: tuple[Point, Point], target: float
) -> float:
    """Return how far the crossing moves when the points go to either end of their intervals."""
    centre, shifts = _between(*pair, target, 0.0), []
    slope = math.log(pair[0][1] / pair[1][1]) / (pair[1][0] - pair[0][0])
    own = [row for row in rows if row["power_dbm"] in (pair[0][0], pair[1][0])]
    for end in (end for end in ("ber_low", "ber_high") if end in own[0]):
        if moved := _straddling(_points(rows, end), target):
            shifts.append(abs(_between(*moved, target, 0.0) - centre))
        else:  # that end leaves the simulated range, so follow the pair's slope
            shifts += [abs(math.log(row[end] / row["ber"])) / slope for row in own if row[end] > 0]
    return max(shifts, default=0.0)


def _bracket(rows: Sequence[Mapping[str, Any]], target: float) -> Crossing:
    """Find the last power that is surely too low, and the first that is surely enough."""
    enough = [row["power_dbm"] for row in rows if row.get("ber_high", row["ber"]) < target]
    high = min(enough, default=math.inf)
    short = [row["power_dbm"] for row in rows if row.get("ber_low", row["ber"]) > target]
    low = max((power for power in short if power < high), default=-math.inf)
    return Crossing(math.nan, math.nan, low, high, math.isfinite(high - low))
