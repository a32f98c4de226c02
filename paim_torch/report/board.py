"""What a run shows in TensorBoard. docs/runs.md lists the tags."""

import html
import math
import re
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import summary

from paim_torch.report.events import PATTERN, EventFile, Scalars, image
from paim_torch.report.pictures.constellation import constellation_png
from paim_torch.runs.records import Record
from paim_torch.runs.views import Views
from paim_torch.simulation.curve import Row
from paim_torch.simulation.rows import SER_COLUMNS
from paim_torch.statistics.crossing import ERROR_RATES

# Groups are listed by name, and the BER should come before its limits.
_NAMES = {"ber_low": "lower_limit", "ber_high": "upper_limit"}
_COUNTED = ("ber", *_NAMES, *SER_COLUMNS, "fer")
_MOST_PAUSE_SECONDS = 300
_DENSE_SCALE, _DENSE_POINTS = 1000, 300  # an axis shows step 10,000 as 10k
_NOT_IN_A_NAME = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^\.|[. ]$|(?<=tf)(?=events)')
_RESERVED = ("training", "con", "prn", "aux", "nul")  # ours, and Windows's


def step_scale(powers: Iterable[float]) -> int:
    """Return the smallest power of ten that makes every power a whole number, as a step must be."""
    powers = list(powers)
    scales = (10**digits for digits in range(10))
    return next((s for s in scales if all(p == round(p * s) / s for p in powers)), 10**9)


class Board:
    """Each curve is a run of its own under tags that all share, so that TensorBoard overlays them.

    The run above them holds the figures and the config, and each finished curve under its label.
    """

    def __init__(self, folder: Path, records: Sequence[Record], levels: Sequence[Row]) -> None:
        """`levels` has the `power_dbm` or the `ebn0_db` of every point that will be simulated."""
        self._logs, self._waiting = folder / "tensorboard", {r.label: r for r in records}
        stored = [{r.layout.level: row[r.layout.level]} for r in records for row in r.curve.rows]
        self._scales = {
            key: step_scale(row[key] for row in (*levels, *stored) if key in row)
            for key in {record.layout.level for record in records}
        }
        self._names, self._runs = _run_names(records), dict[str, EventFile]()
        for path in {file.parent for file in self._logs.glob(f"*/{PATTERN}")}:
            if path.name not in self._names.values():  # its curve has a new label
                shutil.rmtree(path, ignore_errors=True)  # Windows keeps what TensorBoard has open
        self._root = EventFile(self._logs)
        config = html.escape((folder / "config.yaml").read_text("utf-8"), quote=False)
        self._root.add(summary.text("config", f"<pre>{config}</pre>"))
        self._began = self._shown_at = time.monotonic()

    def progress(self, record: Record) -> None:
        """Show the estimates so far. Each update makes the file longer, so they become rarer."""
        now = time.monotonic()
        if now - self._shown_at > min(_MOST_PAUSE_SECONDS, 1 + (now - self._began) / 20):
            with suppress(OSError):  # the next update, or the curve's end, writes it all again
                self._show(record)
            self._shown_at = now

    def add_curve(self, record: Record, views: Views) -> None:
        del self._waiting[record.label]
        self._show(record)
        unit, label = self._unit(record), record.label
        tags = {
            f"{_NAMES.get(c, c)}_vs_{unit}/{label}": self._points(record, c)
            for c in _logged(record)
        }
        for part, found in (("precoder", views.precoder), ("placement", views.placement)):
            tags[f"{part}_convergence/{label}"] = dict(enumerate(found.course if found else ()))
        self._root.add_scalars(tags)
        if views.precoder:
            self._root.add(image(f"constellation/{label}", constellation_png(views.precoder)))
        self._began = self._shown_at = time.monotonic()

    def finish(self, figures: Mapping[str, bytes]) -> None:
        """Log the figures, and whatever there is of curves that did not finish."""
        for record in list(self._waiting.values()):
            self.add_curve(record, Views())
        self._root.add(*(image(f"figure/{name}", png) for name, png in figures.items()))

    def _show(self, record: Record) -> None:
        if record.rows and record.label in self._names:
            if record.label not in self._runs:
                self._runs[record.label] = EventFile(self._logs / self._names[record.label])
            self._runs[record.label].replace(self._shared_tags(record))

    def _shared_tags(self, record: Record) -> Scalars:
        """Probabilities are logarithms, because TensorBoard's axes are linear until changed."""
        unit, layout, tags = self._unit(record), record.layout, {}
        suffix = "" if unit == "dbm" else f"_vs_{unit}"
        for column, logarithmic in _logged(record).items():
            name, points = _NAMES.get(column, column), self._points(record, column)
            if logarithmic:
                name = f"log10_{name}"
                points = {step: math.log10(value) for step, value in points.items() if value > 0}
            tags[name + suffix] = points
        # A capital letter puts this group first, where TensorBoard opens it.
        panel = ": ".join(filter(None, [layout.part, layout.panel])) or "all curves"
        ten = "an EbN0 of 10 dB" if layout.level == "ebn0_db" else "10 dBm"
        line = _dense(tags[f"log10_ber{suffix}"], _DENSE_SCALE / self._scales[layout.level])
        return {f"Log10 BER, where step 10k is {ten}/{panel}": line, **tags}

    def _unit(self, record: Record) -> str:
        level = record.layout.level
        unit, scale = "dbm" if level == "power_dbm" else level, self._scales[level]
        return unit if scale == 1 else f"{unit}_x{scale}"

    def _points(self, record: Record, column: str) -> dict[int, float]:
        rows = [row for row in record.curve.rows if math.isfinite(row.get(column, math.nan))]
        level = record.layout.level
        # A point that the floor ended has only its upper limit.
        if column in ERROR_RATES and column not in record.columns:
            rows = [row for row in rows if row["stopped_by"] != "ber_floor"]
        return {round(row[level] * self._scales[level]): row[column] for row in rows}


def _logged(record: Record) -> dict[str, bool]:
    """List the columns that get a card, each with whether its scale is logarithmic."""
    shown = {name: c.logarithmic for name, c in record.columns.items() if c.heading is not None}
    return dict.fromkeys(_COUNTED, True) | shown


def _dense(points: Mapping[int, float], stretch: float) -> dict[int, float]:
    """Sample the straight lines between `points`, so finely that smoothing cannot bend them.

    TensorBoard smooths by default, which moves a curve of a few points by up to a decade.
    """
    if not points:
        return {}
    steps, values = zip(*sorted((round(s * stretch), v) for s, v in points.items()), strict=True)
    grid = np.union1d(steps, np.linspace(steps[0], steps[-1], _DENSE_POINTS).round().astype(int))
    return dict(zip(grid.tolist(), np.interp(grid, steps, values).tolist(), strict=True))


def _run_names(records: Sequence[Record]) -> dict[str, str]:
    """Name a folder after each label, as nearly as file systems allow. A map's cells get none."""
    names, taken = {}, {*_RESERVED}
    for label in (record.label for record in records if not record.layout.map_key):
        stem = _NOT_IN_A_NAME.sub("_", label.encode(errors="replace")[:120].decode(errors="ignore"))
        choices = (stem, *(f"{stem} ({number})" for number in range(2, len(taken) + 2)))
        names[label] = next(name for name in choices if name.lower() not in taken)
        taken.add(names[label].lower())
    return names
