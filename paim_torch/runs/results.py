"""Tables of a run's results: the CSV files, and reading a run back."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paim_torch.runs.records import Record, read_records
from paim_torch.simulation.curve import Curve

#: The header of a table that has no rows yet.
LEADING_COLUMNS = (
    *("curve", "power_dbm", "ber", "ber_low", "ber_high", "trials", "bit_errors"),
    *("vector_errors", "index_ber", "symbol_ber", "stopped_by"),
)


class CurvesByLabel(dict[str, Curve]):
    """A run's curves. Those that were given no label are also found by their alias."""

    def __init__(self, records: Sequence[Record] = ()) -> None:
        super().__init__({record.label: record.curve for record in records})
        self._labels = {r.layout.alias: r.label for r in records if r.layout.alias}

    def __missing__(self, name: str) -> Curve:
        if name not in self:
            raise KeyError(name)
        return self[self._labels[name]]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or super().__contains__(self._labels.get(str(name)))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def load_results(path: str | os.PathLike[str]) -> dict[str, Curve]:
    """Read a run folder's curves by label, finished or not, with the columns of `results.csv`."""
    return CurvesByLabel(read_records(path))


def as_csv(rows: Iterable[Mapping[str, Any]], leading: Sequence[str] = ()) -> str:
    """Write a missing number as `nan`, and put `'` before text that a spreadsheet would run."""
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
