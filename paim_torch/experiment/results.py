"""Tables of a run's results: the CSV files, and reading a run back."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paim_torch.experiment.records import Record, read_records
from paim_torch.simulation.curve import Curve, Row, gain_db, power_margin

#: The header of a table that has no rows yet.
LEADING_COLUMNS = (
    *("curve", "power_dbm", "ber", "ber_low", "ber_high", "trials", "bit_errors"),
    *("vector_errors", "index_ber", "symbol_ber", "stopped_by"),
)


def load_results(path: str | os.PathLike[str]) -> dict[str, Curve]:
    """The curves of a run folder by label, finished or not, with the columns of `results.csv`."""
    return {record.label: record.curve for record in read_records(path)}


def as_csv(rows: Iterable[Mapping[str, Any]], leading: Sequence[str] = ()) -> str:
    """A missing number is `nan`, and text that a spreadsheet would run gets a leading `'`."""
    rows = list(rows)
    columns = list(dict.fromkeys([*leading, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name, math.nan)) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def gains(records: Sequence[Record]) -> list[Row]:
    """For each curve against power and each target BER: the power it needs, and what it saves."""
    curves = {record.label: record.curve for record in records}
    rows = []
    for record in records:
        curve, baseline = curves[record.label], curves.get(record.layout.baseline or "")
        for target in record.layout.target_ber if record.layout.x is None and curve else ():
            gain, margin = gain_db(curve, baseline, target) if baseline else (math.nan, math.nan)
            rows.append(
                {
                    "curve": record.label,
                    "target_ber": target,
                    "power_dbm": curve.power_at(target),
                    "power_margin_db": power_margin(curve, target),
                    "baseline": record.layout.baseline or "",
                    "gain_db": gain,
                    "gain_margin_db": margin,
                }
            )
    return rows
