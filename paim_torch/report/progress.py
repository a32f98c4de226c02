"""Show how a run is going, and how long it has left."""

import sys
import time
from collections.abc import Mapping
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from paim_torch.report.console import say, width_of
from paim_torch.report.terminal_tables import fold, in_strips
from paim_torch.runs.forecast import TimeLeft
from paim_torch.runs.measure import Stage
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column
from paim_torch.statistics.table import (
    ber_text,
    has_value,
    interval_text,
    level_text,
    point_table,
    result_cells,
)
from paim_torch.support.clock import duration_text

_LIVE_POINTS, _LIVE_COLUMNS = 12, 4
_STARTING = "starting"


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

    def show(self, stage: Stage, left: TimeLeft) -> None:
        if not self.due():
            return
        record, reasons, metric = stage.record, stage.reasons, stage.metric
        self._shown_at = time.monotonic()
        running = [repr(power) for power, reason in reasons.items() if reason is None]
        rows = [record.rows[key] for key in running if key in record.rows][:_LIVE_POINTS]
        if not reasons:  # a search for powers has no points yet
            state = ""
        elif record.rows:
            state = f"{len(reasons) - len(running)} of {len(reasons)} points done"
        else:
            state = _STARTING
        title = ": ".join(filter(None, [self._title, stage.activity, state]))
        title = "; ".join([title, *self._time_left(left)])
        columns = record.metric_columns[metric] if metric else {}
        if metric:
            shown = ("power_dbm", "ebn0_db", *columns)
            rows = [{name: row[name] for name in row if name.startswith(shown)} for row in rows]
        if self._animated:
            table = [line[:_LIVE_COLUMNS] for line in point_table(rows, columns)]
            width = width_of(sys.stderr)
            lines = [*fold(title, width), *next(in_strips(table, width), [])]
            self._live.update(Text("\n".join(lines)), refresh=True)
        else:
            self._log("; ".join([title, *(_brief(row, record, columns) for row in rows[:1])]))

    def _time_left(self, left: TimeLeft) -> list[str]:
        """Describe the time left for the curve, and for the run if that has more curves."""
        spans = [f"{duration_text(left.curve)} left for the curve"] if left.curve else []
        if left.run and self._number < self._curves:
            training = ", without training" if left.before_training else ""
            spans.append(f"{duration_text(left.run)} left for the run{training}")
        elif spans and self._number == self._curves:
            spans = [spans[0].replace("the curve", "the run")]
        return [f"about {', '.join(spans)}"] if spans else []

    def end(self, record: Record, left: TimeLeft) -> None:
        seconds = time.monotonic() - self._began
        last = _brief(record.curve.rows[-1], record, record.columns)
        done = f"{self._title}: done in {seconds:.1f} s"
        self._log("; ".join([done, last, *self._time_left(left)]))

    def _log(self, line: str) -> None:
        """Print the line, unless it repeats the one before."""
        if line != self._last_line:
            say("\n".join(fold(line, width_of(sys.stderr))))
        self._last_line = line


def _brief(row: Row, record: Record, metrics: Mapping[str, Column]) -> str:
    """Describe a point by its BER, or else by the first of `metrics` that it has."""
    place = level_text(row, record.layout.level, record.layout.snr_axis)
    if has_value(row, "ber"):
        return (
            f"BER {ber_text(row)} ({interval_text(row)}) at {place} from {row['trials']:,} trials"
        )
    found = [name for name in metrics if has_value(row, name)]
    if not found:
        return f"no result at {place}"
    return f"{found[0]} {result_cells([row], found[0], metrics[found[0]])[0]} at {place}"
