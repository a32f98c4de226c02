"""Results as rows, and what can be read off them."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from paim_torch.statistics.column import Column
from paim_torch.statistics.crossing import Crossing, find_crossing, power_at
from paim_torch.statistics.table import point_table

Row = dict[str, Any]


class Curve:
    """One row per power. Columns of `results.csv` read as arrays: `curve.ber`, `curve["ber"]`.

    Each array is `[powers]`. A curve prints as a table, and iterating gives its rows, so
    `pandas.DataFrame(curve)` works.

    >>> curve = Curve([{"power_dbm": 0, "ber": 1e-2}, {"power_dbm": 10, "ber": 1e-4}])
    >>> curve.ber
    array([0.01  , 0.0001])
    """

    def __init__(
        self, rows: Iterable[Mapping[str, Any]], metrics: Mapping[str, Column] | None = None
    ) -> None:
        #: The results at each power, by column.
        self.rows: list[Row] = [dict(row) for row in rows]
        #: How to show the results beside the error count. By default, any with a standard error.
        self.metric_columns = dict(_with_errors(self.rows) if metrics is None else metrics)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if not any(column in row for row in self.rows):
            raise KeyError(column)
        return np.array([row.get(column, math.nan) for row in self.rows])

    def __getattr__(self, column: str) -> np.ndarray:
        if not any(column in row for row in vars(self).get("rows", ())):
            raise AttributeError(f"the curve has no column {column!r}")
        return self[column]

    def __repr__(self) -> str:
        lines = point_table(self.rows, self.metric_columns)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  ".join(map(str.rjust, line, widths)) for line in lines)
        return "\n".join(padded) if self.rows else "Curve([])"

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = point_table(self.rows, self.metric_columns)
        return f"<table>{line('th', head)}{''.join(line('td', cells) for cells in body)}</table>"

    def power_at(self, ber: float, column: str = "ber") -> float:
        """Return the power in dBm where `column` first falls to `ber`, interpolated; else NaN.

        Points that are only upper limits are left out. `crossing` adds the margin.
        """
        return power_at(self.rows, ber, column)

    def crossing(self, ber: float) -> Crossing:
        """Return `power_dbm` at `ber`, its 95% `margin_db`, and the range `low_dbm` to `high_dbm`.

        Where no two measured points lie either side of `ber`, only the range is known.
        """
        return find_crossing(self.rows, ber)


def _with_errors(rows: list[Row]) -> dict[str, Column]:
    names = {name: f"{name}_low" in row for row in rows for name in row if f"{name}_se" in row}
    return {name: Column(name, share=share) for name, share in names.items()}
