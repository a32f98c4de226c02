"""Results as rows, and what can be read off them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.counts import Counts
from paim_torch.simulation.interval import Sampling

Row = dict[str, Any]

_TRUSTED_ERRORS = 30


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


def gain_db(curve: Curve, baseline: Curve, ber: float) -> tuple[float, float]:
    """The power that `curve` saves at `ber`, and a 95% half-width for it.

    The half-width treats the two as independent, which overstates it when they share draws.
    """
    widths = []
    for one in (curve, baseline):
        ends = [abs(one.power_at(ber, c) - one.power_at(ber)) for c in ("ber_low", "ber_high")]
        widths.append(max((end for end in ends if not math.isnan(end)), default=math.nan))
    return baseline.power_at(ber) - curve.power_at(ber), math.hypot(*widths)


def make_row(
    scheme: Scheme, n_r: int, sampling: Sampling, power_dbm: float, counts: Counts, stopped_by: str
) -> Row:
    """The columns that every simulated point has."""

    def per(total: float, units: int = 1) -> float:
        return total / (counts.trials * units) if counts.trials * units else math.nan

    ber, low, high, _ = sampling.estimate(counts)
    return {
        "power_dbm": power_dbm,
        "ber": float(ber),
        "ber_low": float(low),
        "ber_high": float(high),
        "trials": counts.trials,
        "bit_errors": counts.bit_errors,
        "vector_errors": counts.vector_errors,
        "index_ber": per(counts.index_sum, scheme.n_wg * scheme.index_bits),
        "symbol_ber": per(counts.symbol_sum, scheme.n_wg * scheme.symbol_bits),
        "stopped_by": stopped_by,
        "n_t": scheme.n_t,
        "n_wg": scheme.n_wg,
        "n_a": scheme.n_a,
        "m": scheme.m,
        "n_r": n_r,
        "bits_per_use": scheme.num_bits,
        "channel_draws": min(counts.draws, sampling.distinct_channels or counts.draws),
        "estimator": "importance" if sampling.weighted else "plain",
        "nodes_per_decision": per(counts.nodes or math.nan),
        "flops_per_decision": per(counts.flops or math.nan),
    }


def caveats(sampling: Sampling, counts: Mapping[float, Counts]) -> list[str]:
    """What a reader should know before trusting these points."""
    notes = []
    thin = [p for p, c in counts.items() if sampling.estimate(c).effective_errors < _TRUSTED_ERRORS]
    if sampling.weighted and thin:
        notes.append(
            f"estimator=importance: a few weights dominate at {', '.join(f'{p:g}' for p in thin)} "
            "dBm, so neither BER nor interval is reliable there; raise stop.max_trials"
        )
    if any(map(sampling.reused, counts.values())):
        notes.append(
            f"the file's {sampling.distinct_channels} channels were reused; each counts as one "
            "draw, so more trials cannot narrow the interval beyond their spread"
        )
    return notes
