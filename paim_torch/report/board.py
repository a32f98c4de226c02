"""A run's TensorBoard events."""

import html
import struct
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from paim_torch.report.constellation import constellation_png
from paim_torch.runs.records import Record
from paim_torch.runs.views import Views

# Groups are listed by name, and the BER should come before its limits.
_NAMES = {"ber_low": "lower_limit", "ber_high": "upper_limit"}
_COLUMNS = ("ber", *_NAMES, "bound", "mutual_information", "rate", "outage")


def step_scale(powers: Iterable[float]) -> int:
    """The least power of ten that makes every power a whole number, as a step must be."""
    powers = list(powers)
    scales = (10**digits for digits in range(10))
    return next((s for s in scales if all(p == round(p * s) / s for p in powers)), 10**9)


class Board:
    """Logs each curve once it is done. A continued run logs everything afresh, so no point repeats.

    Writes are synchronous, so that a full disk is an error here and not in a background thread.
    """

    def __init__(self, folder: Path, records: Sequence[Record], powers: Sequence[float]) -> None:
        logs = folder / "tensorboard"
        logs.mkdir(exist_ok=True)
        stale = list(logs.glob("events.out.tfevents.*.results"))
        self._path = logs / f"events.out.tfevents.{time.time():.6f}.results"
        self._waiting = {record.label: record for record in records}
        stored = [float(power) for record in records for power in record.counts]
        self._scale = step_scale([*stored, *powers])
        self._write([Event(file_version="brain.Event:2")])
        config = html.escape((folder / "config.yaml").read_text("utf-8"), quote=False)
        self._add(summary.text("config", f"<pre>{config}</pre>"))
        for path in stale:
            path.unlink()

    def add_curve(self, record: Record, views: Views) -> None:
        del self._waiting[record.label]
        for column in _COLUMNS:
            rows = [row for row in record.curve.rows if row.get(column, -1) >= 0]
            if column == "ber":  # such a point has only its upper limit
                rows = [row for row in rows if row["stopped_by"] != "ber_floor"]
            points = {round(row["power_dbm"] * self._scale): row[column] for row in rows}
            self._add_scalars(self._tag(column, record), points)
        for part, found in zip(views._fields, views, strict=True):
            course = dict(enumerate(found.course if found else ()))
            self._add_scalars(f"{part}_convergence/{record.label}", course)
        if views.precoder:
            self._add(_image(f"constellation/{record.label}", constellation_png(views.precoder)))

    def finish(self, figures: Mapping[str, bytes]) -> None:
        """Log the figures, and whatever there is of curves that did not finish."""
        for record in list(self._waiting.values()):
            self.add_curve(record, Views())
        self._add(*(_image(f"figure/{name}", png) for name, png in figures.items()))

    def _tag(self, column: str, record: Record) -> str:
        unit = "dbm" if self._scale == 1 else f"dbm_x{self._scale}"
        return f"{_NAMES.get(column, column)}_vs_{unit}/{record.label}"

    def _add_scalars(self, tag: str, points: Mapping[int, float]) -> None:
        values = {step: Summary.Value(tag=tag, simple_value=v) for step, v in points.items()}
        self._write(Event(step=step, summary=Summary(value=[v])) for step, v in values.items())

    def _add(self, *summaries: Summary) -> None:
        self._write(Event(summary=one) for one in summaries)

    def _write(self, events: Iterable[Event]) -> None:
        with self._path.open("ab") as file:
            writer = RecordWriter(file)
            for event in events:
                event.wall_time = time.time()
                writer.write(event.SerializeToString())


def _image(tag: str, png: bytes) -> Summary:
    width, height = struct.unpack(">II", png[16:24])
    image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
    return Summary(value=[Summary.Value(tag=tag, image=image)])
