"""Rows of results as cells of text, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from paim_torch.statistics.column import Column
from paim_torch.statistics.crossing import is_limit

Row = Mapping[str, Any]
Z_95 = 1.96


def with_margin(value: float, margin: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" + ("" if math.isnan(margin) else f" ± {margin:.{digits}f}")


def level_text(row: Row, level: str, is_snr: bool = False) -> str:
    """Describe the point's place, which is in the column `level`."""
    form = "Eb/N0 {:g} dB" if level == "ebn0_db" else "SNR {:g} dB" if is_snr else "{:g} dBm"
    return form.format(row[level])


def ber_text(row: Row) -> str:
    return (
        f"< {row['ber_high']:.2e}" if "ber_high" in row and is_limit(row) else f"{row['ber']:.3e}"
    )


def interval_text(row: Row) -> str:
    if not has_value(row, "ber"):
        return ""
    return "upper limit" if is_limit(row) else f"{row['ber_low']:.2e} to {row['ber_high']:.2e}"


def result_text(row: Row, name: str, column: Column) -> str:
    """Show a metric's value with its 95% margin, and with any note on how it was found."""
    value, margin = row[name], Z_95 * row.get(f"{name}_se", math.nan)
    if column.share:
        text = _share_text(row, name)
    elif value and (column.logarithmic or not 0.01 <= abs(value) < 1e6):
        text = f"{value:.2e}" + (
            f" ± {math.ceil(100 * margin / abs(value))}%" if margin > 0 else ""
        )
    else:
        text = with_margin(value, margin, 3)
    note = row.get(f"{name}_note")
    return f"{text} ({note})" if note and isinstance(note, str) else text


def _share_text(row: Row, name: str, *, counted: bool = False) -> str:
    """Show a share with its interval. One that is `counted` with the BER is a limit if that is."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if low == high:
        return f"{value:g}"
    if value == 0 or (counted and is_limit(row)):
        return f"< {high:.2g}"
    digits = next((n for n in range(3, 9) if f"{low:.{n}g}" != f"{high:.{n}g}"), 9)
    return f"{value:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"


#: For each column of the error count that a row may have: its heading, and how to show it.
_CELLS: dict[str, tuple[str, Callable[[Row], str]]] = {
    "ebn0_db": ("Eb/N0", lambda row: f"{round(row['ebn0_db'], 3):g}"),
    "power_dbm": ("dBm", lambda row: f"{round(row['power_dbm'], 3):g}"),
    "ber": ("BER", ber_text),
    "ber_high": ("95% interval", interval_text),
    "trials": ("trials", lambda row: f"{row['trials']:,}"),
    "stopped_by": ("stopped by", lambda row: str(row["stopped_by"])),
    "ser": ("SER", partial(_share_text, name="ser", counted=True)),
    "fer": ("FER", partial(_share_text, name="fer", counted=True)),
    "seconds_per_decision": (
        "µs a decision",
        lambda row: f"{row['seconds_per_decision'] * 1e6:.3g}",
    ),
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
    cells = {name: cell for name, cell in _CELLS.items() if ebn0 or name != "ebn0_db"}
    for name, column in metrics.items():
        if column.heading is not None:
            cells[name] = column.heading or name, partial(result_text, name=name, column=column)
    shown = {name: cells[name] for name in cells if any(has_value(row, name) for row in rows)}
    body = [
        [text(row) if has_value(row, name) else "" for name, (_, text) in shown.items()]
        for row in rows
    ]
    return [[heading for heading, _ in shown.values()], *body]
