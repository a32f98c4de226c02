"""What a run shows in the terminal: tables on standard output, all else on standard error."""

import math
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from paim_torch.report.gains import gain_text, gains, power_text
from paim_torch.report.terminal_tables import (
    Table,
    by_first_column,
    by_rows,
    filled,
    fold,
    in_strips,
)
from paim_torch.report.users import by_user
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column, merged
from paim_torch.statistics.table import (
    ber_text,
    has_value,
    interval_text,
    level_text,
    point_table,
    result_text,
    with_margin,
)

_LISTED_POINTS = 100  # a longer table is easier to read as a file
_LIVE_POINTS, _LIVE_COLUMNS = 12, 4
_STARTING = "starting"


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not end a run
        print(message, file=sys.stderr, flush=True)


def _width(stream: TextIO) -> int:
    """A file or a pipe has no width, unless COLUMNS gives one."""
    return Console(file=stream).width if stream.isatty() or "COLUMNS" in os.environ else 10**6


def _print(table: Table, fit: Callable[[Table, int], list[str]]) -> None:
    table = filled([[" ".join(cell.splitlines()) for cell in row] for row in table])
    with suppress(OSError):
        print("", *fit(table, _width(sys.stdout)), sep="\n", flush=True)


def print_results(records: Sequence[Record]) -> None:
    """Print every point, each user's own, and then the power and the gain at each target BER."""
    by_ebn0 = any("ebn0_db" in (r.layout.level, r.layout.x_key) for r in records)
    _print_points(records, by_ebn0, "points")
    if users := [user for record in records for user in by_user(record)]:
        _print_points(users, by_ebn0, "points of single users")
    rows = []
    for row in gains(records):
        gain, target = gain_text(row), f"{row['target_ber']:g}"
        over = row["baseline"] if gain else ""
        ebn0 = with_margin(row["ebn0_db"], row["power_margin_db"]) if by_ebn0 else ""
        ebn0 = "" if math.isnan(row["ebn0_db"]) else ebn0
        rows.append([row["curve"], target, power_text(row), ebn0, gain, over, row["note"]])
    if rows:
        head = ["curve", "target BER", "power, dBm", "Eb/N0, dB", "gain, dB", "over", "note"]
        _print([head, *rows], by_rows)


def _print_points(records: Sequence[Record], by_ebn0: bool, what: str) -> None:
    points = [row for record in records for row in record.curve.rows]
    if len(points) <= _LISTED_POINTS:
        head, *body = point_table(points, merged(record.columns for record in records), by_ebn0)
        named = ([point["curve"], *cells] for point, cells in zip(points, body, strict=True))
        _print([["curve", *head], *named], by_first_column)
    else:
        say(f"{len(points)} {what} are too many to list here; results.csv has them")


def print_claims(verdicts: Sequence[Row]) -> None:
    if verdicts:
        _print([[*verdicts[0]], *([*row.values()] for row in verdicts)], by_rows)


class Progress:
    """Shows the running points of a curve: in a live table on a terminal, else in plain lines."""

    def __init__(self, curves: int) -> None:
        console = Console(stderr=True)
        self._live = Live(console=console, transient=True, auto_refresh=False)
        self._animated, self._curves = console.is_terminal, curves
        self._last_line = ""
        self._number, self._title, self._shown_at, self._began = 0, "", 0.0, 0.0

    def stop(self) -> None:
        with suppress(OSError):
            self._live.stop()

    def begin(self, label: str) -> None:
        self._number += 1
        self._title = f"[{self._number}/{self._curves}] {label}"
        self._shown_at = self._began = time.monotonic()
        if self._animated:
            self._live.start()
        self.note(_STARTING)

    def note(self, message: str) -> None:
        if self._animated:
            self._live.update(Text(f"{self._title}: {message}"), refresh=True)

    def due(self) -> bool:
        """A log gets a line every few seconds at first, and later one a minute."""
        now = time.monotonic()
        pause = 0.2 if self._animated else min(60.0, 3 + (now - self._began) / 10)
        return now - self._shown_at > pause

    def show(self, record: Record, reasons: Mapping[float, str | None], metric: str | None) -> None:
        if not self.due():
            return
        self._shown_at = time.monotonic()
        running = [repr(power) for power, reason in reasons.items() if reason is None]
        rows = [record.rows[key] for key in running if key in record.rows][:_LIVE_POINTS]
        state = f"{len(reasons) - len(running)} of {len(reasons)} points done"
        title = ": ".join(filter(None, [self._title, metric, state if record.rows else _STARTING]))
        columns = record.metric_columns[metric] if metric else {}
        if metric:
            shown = ("power_dbm", "ebn0_db", *columns)
            rows = [{name: row[name] for name in row if name.startswith(shown)} for row in rows]
        if self._animated:
            table = [line[:_LIVE_COLUMNS] for line in point_table(rows, columns)]
            width = _width(sys.stderr)
            lines = [*fold(title, width), *next(in_strips(table, width), [])]
            self._live.update(Text("\n".join(lines)), refresh=True)
        else:
            self._log("; ".join([title, *(_brief(row, record, columns) for row in rows[:1])]))

    def end(self, record: Record) -> None:
        seconds = time.monotonic() - self._began
        last = _brief(record.curve.rows[-1], record, record.columns)
        self._log(f"{self._title}: done in {seconds:.1f} s; {last}")

    def _log(self, line: str) -> None:
        """Only news is worth a line."""
        if line != self._last_line:
            say("\n".join(fold(line, _width(sys.stderr))))
        self._last_line = line


def _brief(row: Row, record: Record, metrics: Mapping[str, Column]) -> str:
    """Describe a point by its BER, or else by the first of `metrics` that it has."""
    place = level_text(row, record.layout.level)
    if has_value(row, "ber"):
        return (
            f"BER {ber_text(row)} ({interval_text(row)}) at {place} from {row['trials']:,} trials"
        )
    found = [name for name in metrics if has_value(row, name)]
    if not found:
        return f"no result at {place}"
    return f"{found[0]} {result_text(row, found[0], metrics[found[0]])} at {place}"
