"""Each claim of the paper beside what a run of `+experiment=paper` measured."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from paim_torch.report.gains import gain_text, gains
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.table import Z_95, with_margin

# What counts as agreement. The paper gives round figures and no data.
_DECIBELS = 2.0
_SAVING = 0.01
_TIGHT = 2.0

#: The setting, the measured value, and whether the claim holds there (None if it cannot be told).
Finding = tuple[str, str, bool | None]


def _gain(records: Sequence[Record], ber: float, claimed_db: float) -> Iterator[Finding]:
    for row in gains(records):
        if row["baseline"] and row["target_ber"] == ber:
            gain, setting = row["gain_db"], row["curve"].partition(": ")[2]
            measured = f"{gain_text(row)} dB" if gain_text(row) else f"BER {ber:g} is not reached"
            yield (
                setting,
                measured,
                None if math.isnan(gain) else abs(gain - claimed_db) <= _DECIBELS,
            )


def _pa_gain(records: Sequence[Record]) -> Iterator[Finding]:
    return _gain([r for r in records if r.physical["scheme.n_a"] == 1], 1e-1, 30)


def _precoding_gain(records: Sequence[Record]) -> Iterator[Finding]:
    return _gain([r for r in records if r.physical["scheme.m"] == 2], 1e-3, 9)


def _points(records: Sequence[Record], **wanted: object) -> list[Row]:
    rows = (row for record in records for row in record.curve.rows if row.get("trials"))
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def _same_decisions(records: Sequence[Record]) -> Iterator[Finding]:
    ml, bosd = (_points(records, detector=name) for name in ("ml", "bosd"))
    if ml and len(ml) == len(bosd):
        names = ("trials", "bit_errors", "vector_errors")
        equal = sum(all(a[n] == b[n] for n in names) for a, b in zip(ml, bosd, strict=True))
        trials = sum(row["trials"] for row in ml)
        measured = f"equal counts at {equal} of {len(ml)} points, {trials:,} trials"
        yield "same draws", measured, equal == len(ml)


def _saving(records: Sequence[Record]) -> Iterator[Finding]:
    measures = {"paper_order": "order formulas", "flops_per_decision": "counted flops"}
    measures["seconds_per_decision"] = "measured time"
    for n_wg, (column, name) in itertools.product((1, 2), measures.items()):
        ml, bosd = (_points(records, detector=d, m=64, n_wg=n_wg) for d in ("ml", "bosd"))
        if ml and bosd and column in ml[0]:
            saving = 1 - bosd[0][column] / ml[0][column]
            yield f"n_wg={n_wg}, {name}", f"{saving:.1%}", saving >= 0.985 - _SAVING


def _tight_bound(records: Sequence[Record]) -> Iterator[Finding]:
    for record in records:
        rows = [row for row in record.curve.rows if row.get("bound", 0) > 0]
        for row in [row for row in rows if row["stopped_by"] == "precision"][-1:]:
            ratio = row["bound"] / row["ber"]
            spread = (row["ber_high"] - row["ber_low"]) / 2 / row["ber"]
            margin = ratio * math.hypot(spread, Z_95 * row["bound_se"] / row["bound"])
            setting = f"n_r={row['n_r']}, m={row['m']}, {row['power_dbm']:g} dBm"
            yield setting, f"bound / BER = {with_margin(ratio, margin)}", ratio <= _TIGHT


def _not_monotonic(records: Sequence[Record]) -> Iterator[Finding]:
    for series in dict.fromkeys(record.layout.series for record in records):
        rows = _points([record for record in records if record.layout.series == series])
        pairs = list(itertools.combinations(sorted(rows, key=lambda row: row["n_a"]), 2))
        rises = any(b["ber_low"] > a["ber_high"] for a, b in pairs)
        falls = any(b["ber_high"] < a["ber_low"] for a, b in pairs)
        values = ", ".join(f"{row['ber'] * 1e3:.2g}" for row in rows)
        yield series, f"BER x 1000 by n_a: {values}", rises and falls


_CLAIMS: dict[str, tuple[str, str, Callable[[Sequence[Record]], Iterator[Finding]]]] = {
    "pa_vs_sm": ("2", "about 30 dB over fixed-array SM at BER 0.1", _pa_gain),
    "detectors": ("3a", "BO-SD has the BER of ML", _same_decisions),
    "complexity": ("3b", "BO-SD saves about 98.5% at 64-QAM", _saving),
    "bounds": ("4", "the bound is tight at high SNR", _tight_bound),
    "precoding": ("5", "precoding gains nearly 9 dB at BER 0.001, BPSK", _precoding_gain),
    "active_antennas": ("6", "the BER is not monotonic in n_a", _not_monotonic),
}
_VERDICTS = {True: "holds", False: "does not hold", None: "not measured"}


def judge_claims(records: Sequence[Record]) -> list[Row]:
    rows = []
    for part, (figure, claim, measure) in _CLAIMS.items():
        findings = list(measure([record for record in records if record.layout.part == part]))
        for setting, measured, holds in findings or [("", "no such curves", None)]:
            verdict = {"setting": setting, "measured": measured, "verdict": _VERDICTS[holds]}
            rows.append({"figure": figure, "claim": claim, **verdict})
    return rows
