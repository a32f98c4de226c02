"""What a run shows in the terminal: tables on standard output, all else on standard error."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TextIO

from rich.console import Console

from paim_torch.report.gains import gain_text, gains, power_text
from paim_torch.report.terminal_tables import (
    Table,
    by_first_column,
    by_rows,
    filled,
)
from paim_torch.report.users import by_user
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import merged
from paim_torch.statistics.table import (
    point_table,
    with_margin,
)

_LISTED_POINTS = 100  # a longer table is easier to read as a file
_WIDEST = 100  # columns


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not end a run
        print(message, file=sys.stderr, flush=True)


def width_of(stream: TextIO) -> int:
    """Return the width to print at. A file or a pipe has none of its own, unless COLUMNS is set."""
    has_width = stream.isatty() or "COLUMNS" in os.environ
    return min(Console(file=stream).width, _WIDEST) if has_width else _WIDEST


def _print(table: Table, fit: Callable[[Table, int], list[str]]) -> None:
    table = filled([[" ".join(cell.splitlines()) for cell in row] for row in table])
    with suppress(OSError):
        print("", *fit(table, width_of(sys.stdout)), sep="\n", flush=True)


def print_results(records: Sequence[Record]) -> None:
    """Print every point, each user's own if asked for, and the power for each target BER."""
    by_ebn0 = any("ebn0_db" in (r.layout.level, r.layout.x_key) for r in records)
    _print_points(records, by_ebn0, "points")
    if users := [user for record in records for user in by_user(record)]:
        _print_points(users, by_ebn0, "points of single users")
    rows = []
    for row in gains(records):
        gain, target = gain_text(row), f"{row['target_ber']:.1e}"
        over = row["baseline"] if gain else ""
        ebn0 = with_margin(row["ebn0_db"], row["power_margin_db"]) if by_ebn0 else ""
        ebn0 = "" if math.isnan(row["ebn0_db"]) else ebn0
        rows.append([row["curve"], target, power_text(row), ebn0, gain, over, row["note"]])
    if rows:
        power = "needs SNR (dB)" if _is_snr(records) else "needs power (dBm)"
        head = ["curve", "target BER", power, "Eb/N0 (dB)", "gain (dB)", "baseline", "note"]
        _print([head, *rows], by_rows)
    say("\nAll intervals and ± margins are 95%.")


def _print_points(records: Sequence[Record], by_ebn0: bool, what: str) -> None:
    points = [row for record in records for row in record.curve.rows]
    if len(points) <= _LISTED_POINTS:
        head, *body = point_table(points, merged(record.columns for record in records), by_ebn0)
        head = ["SNR (dB)" if name == "dBm" and _is_snr(records) else name for name in head]
        named = ([point["curve"], *cells] for point, cells in zip(points, body, strict=True))
        _print([["curve", *head], *named], by_first_column)
    else:
        say(f"{len(points)} {what} are too many to list here; results.csv has them")


def _is_snr(records: Sequence[Record]) -> bool:
    return all(record.layout.snr_axis for record in records)


def print_claims(verdicts: Sequence[Row]) -> None:
    if verdicts:
        _print([[*verdicts[0]], *([*row.values()] for row in verdicts)], by_rows)
