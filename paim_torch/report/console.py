"""What a run shows in the terminal: tables on standard output, all else on standard error."""

import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from paim_torch.report.gains import gain_text, gains, power_text
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.simulation.table import ber_text, interval_text, point_table

_LISTED_POINTS = 100  # a longer table is easier to read as a file
_LIVE_POINTS, _LIVE_COLUMNS = 12, 4
_STARTING = "starting; a method's first use compiles it, which can take half a minute"


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not end a run
        print(message, file=sys.stderr, flush=True)


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in columns:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # as Text, brackets in a label are not markup
    return table


def _print(table: Table) -> None:
    with suppress(OSError):
        Console(width=None if sys.stdout.isatty() else 240).print(table)


def print_results(records: Sequence[Record]) -> None:
    """Every point, and then the power and the gain at each target BER."""
    points = [row for record in records for row in record.curve.rows]
    by_ebn0 = any("ebn0_db" in (r.layout.level, r.layout.x_key) for r in records)
    if len(points) <= _LISTED_POINTS:
        head, *body = point_table(points, by_ebn0)
        _print(
            _table(("curve", *head), ([p["curve"], *b] for p, b in zip(points, body, strict=True)))
        )
    else:
        say(f"{len(points)} points are too many to list here; results.csv has them")
    rows = []
    for row in gains(records):
        gain, target = gain_text(row), f"{row['target_ber']:g}"
        over = row["baseline"] if gain else ""
        rows.append([row["curve"], target, power_text(row), gain, over, row["note"]])
    if rows:
        head = ["curve", "target BER", "power, dBm", "gain, dB", "over", "note"]
        width = len(head) - (not any(row[-1] for row in rows))
        _print(_table(head[:width], (row[:width] for row in rows)))


def print_claims(verdicts: Sequence[Row]) -> None:
    if verdicts:
        _print(_table(list(verdicts[0]), ([*row.values()] for row in verdicts)))


class Progress:
    """The running points of the current curve: a live table on a terminal, else plain lines."""

    def __init__(self, curves: int) -> None:
        console = Console(stderr=True)
        self._live = Live(console=console, transient=True, auto_refresh=False)
        self._animated, self._curves = console.is_terminal, curves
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

    def show(self, record: Record, reasons: Mapping[float, str | None]) -> None:
        if not self.due():
            return
        self._shown_at = time.monotonic()
        running = [repr(power) for power, reason in reasons.items() if reason is None]
        rows = [record.rows[key] for key in running if key in record.rows][:_LIVE_POINTS]
        state = f"{len(reasons) - len(running)} of {len(reasons)} points done"
        title = f"{self._title}: {state if record.rows else _STARTING}"
        if self._animated:
            head, *body = (line[:_LIVE_COLUMNS] for line in point_table(rows))
            self._live.update(Group(Text(title), _table(head, body)), refresh=True)
        else:
            say("; ".join([title, *map(_brief, rows[:1])]))

    def end(self, record: Record) -> None:
        seconds = time.monotonic() - self._began
        say(f"{self._title}: done in {seconds:.1f} s; {_brief(record.curve.rows[-1])}")


def _brief(row: Row) -> str:
    point = f"BER {ber_text(row)} ({interval_text(row)})"
    return f"{point} at {row['power_dbm']:g} dBm from {row['trials']:,} trials"
