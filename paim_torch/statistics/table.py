"""Rows of results as cells of text, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from paim_torch.statistics.crossing import is_limit

Row = Mapping[str, Any]
Z_95 = 1.96


def with_margin(value: float, margin: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" + ("" if math.isnan(margin) else f" ± {margin:.{digits}f}")


def level_text(row: Row, level: str, is_snr: bool = False) -> str:
    """The point's place, in the column `level`."""
    form = "Eb/N0 {:g} dB" if level == "ebn0_db" else "SNR {:g} dB" if is_snr else "{:g} dBm"
    return form.format(row[level])


def ber_text(row: Row) -> str:
    return (
        f"< {row['ber_high']:.2e}" if "ber_high" in row and is_limit(row) else f"{row['ber']:.3e}"
    )


def interval_text(row: Row) -> str:
    return "upper limit" if is_limit(row) else f"{row['ber_low']:.2e} to {row['ber_high']:.2e}"


def _bound(row: Row) -> str:
    share = Z_95 * row["bound_se"] / row["bound"] if row["bound_se"] else 0
    return f"{row['bound']:.2e}" + (f" ± {math.ceil(100 * share)}%" if share else "")


def _bits(column: str) -> Callable[[Row], str]:
    return lambda row: with_margin(row[column], Z_95 * row[f"{column}_se"], 3)


def _share(column: str) -> Callable[[Row], str]:
    def text(row: Row) -> str:
        value, low, high = row[column], row[f"{column}_low"], row[f"{column}_high"]
        if low == high:
            return f"{value:g}"
        limit = is_limit(row) if column == "fer" else value == 0
        return f"< {high:.2g}" if limit else f"{value:.3g} ({low:.3g} to {high:.3g})"

    return text


#: For each column that a row may have: its heading, and how to show it.
_CELLS: dict[str, tuple[str, Callable[[Row], str]]] = {
    "ebn0_db": ("Eb/N0", lambda row: f"{round(row['ebn0_db'], 3):g}"),
    "power_dbm": ("dBm", lambda row: f"{round(row['power_dbm'], 3):g}"),
    "ber": ("BER", ber_text),
    "ber_high": ("95% interval", interval_text),
    "trials": ("trials", lambda row: f"{row['trials']:,}"),
    "stopped_by": ("stopped by", lambda row: str(row["stopped_by"])),
    "fer": ("FER", _share("fer")),
    "bound": ("bound", _bound),
    "mutual_information": ("mutual information, bit", _bits("mutual_information")),
    "bitwise_information": ("bit-wise information, bit", _bits("bitwise_information")),
    "rate": ("rate, bit", _bits("rate")),
    "outage": ("outage", _share("outage")),
    "seconds_per_decision": (
        "µs a decision",
        lambda row: f"{row['seconds_per_decision'] * 1e6:.3g}",
    ),
}


def point_table(rows: Sequence[Row], ebn0: bool = False) -> list[list[str]]:
    """The headings and then each row, with whichever results any of them has. Margins are 95%."""

    def has(row: Row, column: str) -> bool:
        return column in row and row[column] == row[column]

    shown = [column for column in _CELLS if any(has(row, column) for row in rows)]
    shown = [column for column in shown if ebn0 or column != "ebn0_db"]
    body = [
        [_CELLS[column][1](row) if has(row, column) else "" for column in shown] for row in rows
    ]
    return [[_CELLS[column][0] for column in shown], *body]
