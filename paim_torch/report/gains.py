"""The power that each curve needs for a target BER, and what it saves over its baseline."""

import math
from collections.abc import Iterator, Sequence

from paim_torch.runs.records import NEEDED_POWER, Layout, Record
from paim_torch.simulation.curve import Curve, Row
from paim_torch.statistics.crossing import Crossing, is_limit
from paim_torch.statistics.table import level_text, with_margin

_TOO_FEW = "so more trials would help"
_SAME_RATE = 0.005  # a frame's padding may leave rates this far apart, which is worth 0.02 dB
_UNKNOWN = Crossing(math.nan, math.nan, math.nan, math.nan, False)


def gains(records: Sequence[Record]) -> list[Row]:
    """Return a row for each curve against power and each target BER.

    A gain's margin treats the two curves as independent, which overstates it when they share draws.
    """
    curves = {record.label: record.curve for record in records}
    rows = []
    for record in records:
        curve, baseline = curves[record.label], curves.get(record.layout.baseline or "")
        against_power = record.layout.x is None or NEEDED_POWER in record.layout.y
        for target in record.layout.target_ber if against_power and curve else ():
            own, other = curve.crossing(target), baseline.crossing(target) if baseline else _UNKNOWN
            first = curve.rows[0]
            gain, margin = (
                other.power_dbm - own.power_dbm,
                math.hypot(own.margin_db, other.margin_db),
            )
            bracket = other.low_dbm - own.high_dbm, other.high_dbm - own.low_dbm
            low, high = bracket if math.isnan(gain) else (gain - margin, gain + margin)
            notes = list(_notes(curve, baseline, own, target, record.layout))
            if math.isnan(own.power_dbm) and record.scouting.get("shortfall"):
                notes.append(record.scouting["shortfall"])
            elif own.high_dbm == math.inf and not any(_TOO_FEW in note for note in notes):
                notes.append(
                    "this curve stays above the target, so add higher powers or look for an error "
                    "floor"
                )
            rows.append(
                {
                    "curve": record.label,
                    "target_ber": target,
                    "power_dbm": own.power_dbm,
                    "power_margin_db": own.margin_db,
                    "baseline": record.layout.baseline or "",
                    "gain_db": gain,
                    "gain_margin_db": margin,
                    "power_low_dbm": own.low_dbm,
                    "power_high_dbm": own.high_dbm,
                    "gain_low_db": low,
                    "gain_high_db": high,
                    "note": "; ".join(notes),
                    "ebn0_db": own.power_dbm + first["ebn0_db"] - first["power_dbm"],
                }
            )
    return rows


def _notes(
    curve: Curve, baseline: Curve | None, crossing: Crossing, target: float, layout: Layout
) -> Iterator[str]:
    if baseline:
        own, other = curve.rows[0], baseline.rows[0]
        rates = own["information_bits_per_use"], other["information_bits_per_use"]
        if not math.isclose(*rates, rel_tol=_SAME_RATE):
            yield "unequal rates: {:.4g} bits per use, but the baseline has {:.4g}".format(*rates)
        if own["noise_dbm"] != other["noise_dbm"]:
            noises = own["noise_dbm"], other["noise_dbm"]
            yield "unequal noise: noise_dbm={:g}, but the baseline has {:g}".format(*noises)
    if math.isnan(crossing.power_dbm):
        inside = [row for row in curve if crossing.low_dbm < row["power_dbm"] < crossing.high_dbm]
        from_file = curve.rows[0].get("channel") == "file"
        unless = ", unless all the file's channels have been used" if from_file else ""
        if unsure := [row for row in inside if is_limit(row) and row["ber_high"] >= target]:
            place = level_text(unsure[0], layout.level, layout.snr_axis)
            yield f"at {place} the BER may be above or below the target, {_TOO_FEW}{unless}"
        elif crossing.high_dbm == math.inf and any(row.get("ber", 1) < target for row in inside):
            yield f"no point's whole interval is below the target, {_TOO_FEW}{unless}"
        elif crossing.high_dbm == math.inf and any("ber" in row for row in inside):
            place = level_text(inside[-1], layout.level, layout.snr_axis)
            yield f"at {place} the interval includes the target, {_TOO_FEW}, or a higher power"
    if crossing.needs_finer_step:
        yield "a finer step of power_dbm would help"
    if crossing.low_dbm == -math.inf and math.isfinite(crossing.high_dbm):
        yield "no point is clearly above the target, so add lower powers"


def power_text(row: Row) -> str:
    ends = row["power_low_dbm"], row["power_high_dbm"]
    return _text(row["power_dbm"], row["power_margin_db"], *ends) or "unknown"


def gain_text(row: Row) -> str:
    return _text(row["gain_db"], row["gain_margin_db"], row["gain_low_db"], row["gain_high_db"])


def _text(value: float, margin: float, low: float, high: float) -> str:
    if not math.isnan(value):
        return with_margin(value, margin)
    if math.isfinite(low) and math.isfinite(high):
        return f"between {low:.2f} and {high:.2f}"
    if math.isfinite(low):
        return f"more than {low:.2f}"
    return f"less than {high:.2f}" if math.isfinite(high) else ""


def needed_power(record: Record) -> float:
    """Return the power for the curve's first target BER, for a sweeper to minimise.

    Where it cannot be read, it is the lowest power known to be enough, or else infinity.
    """
    if not record.layout.target_ber:
        return math.inf
    crossing = record.curve.crossing(record.layout.target_ber[0])
    return float(crossing.high_dbm if math.isnan(crossing.power_dbm) else crossing.power_dbm)
