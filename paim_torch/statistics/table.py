"""Rows of results as cells of text, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from paim_torch.statistics.column import Column
from paim_torch.statistics.crossing import is_limit
from paim_torch.statistics.stopping import Stop

Row = Mapping[str, Any]
#: Writes a whole column at once, so that all its numbers get the same format.
Cells = Callable[[Sequence[Row]], list[str]]
Z_95 = 1.96


def with_margin(value: float, margin: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" + ("" if math.isnan(margin) else f" ± {margin:.{digits}f}")


def level_text(row: Row, level: str, is_snr: bool = False) -> str:
    """Describe the point's place, which is in the column `level`."""
    form = "Eb/N0 {:g} dB" if level == "ebn0_db" else "SNR {:g} dB" if is_snr else "{:g} dBm"
    return form.format(row[level])


def ber_text(row: Row) -> str:
    return (
        f"< {row['ber_high']:.2e}" if "ber_high" in row and is_limit(row) else f"{row['ber']:.2e}"
    )


def interval_text(row: Row) -> str:
    if not has_value(row, "ber"):
        return ""
    return "upper limit" if is_limit(row) else f"{row['ber_low']:.2e} to {row['ber_high']:.2e}"


def result_cells(rows: Sequence[Row], name: str, column: Column) -> list[str]:
    """Show a metric's values with their 95% margins, and with any note on how each was found."""
    if column.share:
        cells = _share_cells(rows, name)
    elif column.logarithmic or any(r[name] and not 0.01 <= abs(r[name]) < 1e6 for r in rows):
        cells = [_with_relative_margin(row[name], _margin(row, name)) for row in rows]
    else:
        cells = [with_margin(row[name], _margin(row, name), 3) for row in rows]
    notes = [row.get(f"{name}_note") for row in rows]
    return [
        f"{cell} ({note})" if note and isinstance(note, str) else cell
        for cell, note in zip(cells, notes, strict=True)
    ]


def _margin(row: Row, name: str) -> float:
    return float(Z_95 * row.get(f"{name}_se", math.nan))


def _with_relative_margin(value: float, margin: float) -> str:
    has_margin = value and 0 < margin < math.inf
    return f"{value:.2e}" + (f" ± {math.ceil(100 * margin / abs(value))}%" if has_margin else "")


def _share_cells(rows: Sequence[Row], name: str, *, counted: bool = False) -> list[str]:
    """Show shares with their intervals. A share `counted` with the BER is a limit if the BER is."""
    ends = [(row[f"{name}_low"], row[f"{name}_high"]) for row in rows]
    # Use enough digits to tell the two ends of every interval apart.
    digits = 2
    while digits < 8 and any(a != b and f"{a:.{digits}e}" == f"{b:.{digits}e}" for a, b in ends):
        digits += 1
    cells = []
    for row, (low, high) in zip(rows, ends, strict=True):
        if low == high:
            cells.append(f"{row[name]:.{digits}e}")
        elif row[name] == 0 or (counted and is_limit(row)):
            cells.append(f"< {high:.{digits}e}")
        else:
            cells.append(f"{row[name]:.{digits}e} ({low:.{digits}e} to {high:.{digits}e})")
    return cells


def _level_cells(rows: Sequence[Row], name: str) -> list[str]:
    """Show the levels with as many decimals as the finest of them needs, up to three."""
    levels = [round(row[name], 3) for row in rows]
    decimals = next(n for n in range(4) if all(round(level, n) == level for level in levels))
    return [f"{level:z.{decimals}f}" for level in levels]


def _time_cells(rows: Sequence[Row]) -> list[str]:
    """Show microseconds, with three significant digits in the shortest time."""
    times = [row["seconds_per_decision"] * 1e6 for row in rows]
    decimals = max(0, 2 - math.floor(math.log10(min(times) or 1)))
    return [f"{time:.{decimals}f}" for time in times]


def _stop_text(row: Row) -> str:
    """Name the key whose rule ended the point, if a rule did."""
    reason = str(row["stopped_by"])
    return f"stop.{reason}" if reason in {rule.name for rule in fields(Stop)} else reason


def _one_by_one(text: Callable[[Row], str]) -> Cells:
    return lambda rows: [text(row) for row in rows]


#: For each column of the error count that a row may have: its heading, and how to show it.
_CELLS: dict[str, tuple[str, Cells]] = {
    "ebn0_db": ("Eb/N0", partial(_level_cells, name="ebn0_db")),
    "power_dbm": ("dBm", partial(_level_cells, name="power_dbm")),
    "ber": ("BER", _one_by_one(ber_text)),
    "ber_high": ("95% interval", _one_by_one(interval_text)),
    "trials": ("trials", _one_by_one(lambda row: f"{row['trials']:,}")),
    "stopped_by": ("stopped by", _one_by_one(_stop_text)),
    "ser": ("SER", partial(_share_cells, name="ser", counted=True)),
    "fer": ("FER", partial(_share_cells, name="fer", counted=True)),
    "seconds_per_decision": ("µs per decision", _time_cells),
}


def has_value(row: Row, name: str) -> bool:
    """Whether the row has the column, and it is not NaN."""
    return name in row and row[name] == row[name]


def point_table(
    rows: Sequence[Row], metrics: Mapping[str, Column], ebn0: bool = False
) -> list[list[str]]:
    """Return the headings and then each row, with whichever results any row has.

    `metrics` describes the columns beside the error count. Margins are 95%.
    """
    shown = {name: cells for name, cells in _CELLS.items() if ebn0 or name != "ebn0_db"}
    for name, column in metrics.items():
        if column.heading is not None:
            shown[name] = column.heading or name, partial(result_cells, name=name, column=column)
    table: list[list[str]] = [[] for _ in range(len(rows) + 1)]
    for name, (heading, cells_of) in shown.items():
        if known := [row for row in rows if has_value(row, name)]:
            cells = iter(cells_of(known))
            table[0].append(heading)
            for line, row in zip(table[1:], rows, strict=True):
                line.append(next(cells) if has_value(row, name) else "")
    return table
