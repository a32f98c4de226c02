"""What a run shows in the terminal: tables on standard output, all else on standard error."""

import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from paim_torch.experiment.records import Record
from paim_torch.simulation.curve import Row

_POINT_COLUMNS = ("dBm", "BER", "95% interval", "trials", "stopped by")
_LISTED_POINTS = 40  # a longer closing table would scroll the gains away
_LIVE_POINTS = 12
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


def _point(row: Row) -> list[str]:
    interval = f"{row['ber_low']:.2e} to {row['ber_high']:.2e}"
    power, ber = f"{row['power_dbm']:g}", f"{row['ber']:.3e}"
    return [power, ber, interval, f"{row['trials']:,}", row["stopped_by"]]


def with_margin(value: float, margin: float) -> str:
    return f"{value:.2f}" + ("" if math.isnan(margin) else f" ± {margin:.2f}")


def print_results(records: Sequence[Record], gains: Sequence[Row]) -> None:
    points = [row for record in records for row in record.curve.rows]
    if len(points) <= _LISTED_POINTS:
        _print(_table(("curve", *_POINT_COLUMNS), ([p["curve"], *_point(p)] for p in points)))
    rows = []
    for gain in gains:
        reached, compared = (not math.isnan(gain[name]) for name in ("power_dbm", "gain_db"))
        power = with_margin(gain["power_dbm"], gain["power_margin_db"])
        saved = with_margin(gain["gain_db"], gain["gain_margin_db"]) if compared else ""
        target, baseline = f"{gain['target_ber']:g}", gain["baseline"] if compared else ""
        rows.append([gain["curve"], target, power if reached else "not crossed", saved, baseline])
    if rows:
        _print(_table(("curve", "target BER", "power, dBm", "gain, dB", "over"), rows))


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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError):
            self._live.stop()

    def pause(self, message: str) -> None:
        self._live.stop()
        say(message)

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
            table = _table(_POINT_COLUMNS[:-1], (_point(row)[:-1] for row in rows))
            self._live.update(Group(Text(title), table), refresh=True)
        else:
            say("; ".join([title, *map(_brief, rows[:1])]))

    def end(self, record: Record) -> None:
        seconds = time.monotonic() - self._began
        say(f"{self._title}: done in {seconds:.1f} s; {_brief(record.curve.rows[-1])}")


def _brief(row: Row) -> str:
    power, ber, interval, trials, _ = _point(row)
    return f"BER {ber} ({interval}) at {power} dBm from {trials} trials"
