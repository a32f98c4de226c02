"""Results as rows, and what can be read off them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Row = dict[str, Any]


class Curve:
    """One row per power. Columns of `results.csv` read as arrays: `curve.ber`, `curve["ber"]`."""

    def __init__(self, rows: Iterable[Mapping[str, Any]]) -> None:
        self.rows: list[Row] = [dict(row) for row in rows]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if not any(column in row for row in self.rows):
            raise KeyError(column)
        return np.array([row.get(column, math.nan) for row in self.rows])

    def __getattr__(self, column: str) -> np.ndarray:
        if not any(column in row for row in vars(self).get("rows", ())):
            raise AttributeError(f"the curve has no column {column!r}")
        return self[column]

    def __repr__(self) -> str:
        points = ", ".join(f"{row['power_dbm']:g} dBm: {row['ber']:.3g}" for row in self.rows)
        return f"Curve({points})"

    def power_at(self, ber: float, column: str = "ber") -> float:
        """The power in dBm where `column` first falls to `ber`, log-interpolated; else NaN.

        `column="ber_low"` and `"ber_high"` give the ends of an interval for it.
        """
        points = sorted((row["power_dbm"], row[column]) for row in self.rows if row[column] > 0)
        for (p0, v0), (p1, v1) in itertools.pairwise(points):
            if v0 >= ber >= v1 and v0 > v1:
                return float(p0 + (p1 - p0) * math.log(v0 / ber) / math.log(v0 / v1))
        return math.nan


def power_margin(curve: Curve, ber: float) -> float:
    """The 95% half-width in dB of `curve.power_at(ber)`, from where the interval's ends cross."""
    ends = [abs(curve.power_at(ber, end) - curve.power_at(ber)) for end in ("ber_low", "ber_high")]
    return max((end for end in ends if not math.isnan(end)), default=math.nan)


def gain_db(curve: Curve, baseline: Curve, ber: float) -> tuple[float, float]:
    """The power that `curve` saves at `ber`, and a 95% half-width for it.

    The half-width treats the two as independent, which overstates it when they share draws.
    """
    margin = math.hypot(power_margin(curve, ber), power_margin(baseline, ber))
    return baseline.power_at(ber) - curve.power_at(ber), margin
