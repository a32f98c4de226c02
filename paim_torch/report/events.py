"""Write one TensorBoard run, whose values may be replaced later.

Event files only grow, and a TensorBoard that is open freezes if one is deleted. So a run is revised
in the way that TensorBoard expects of a job that restarts: a restart event takes back the old
values, and then all the new ones follow.
"""

import io
import struct
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from paim_torch.support.files import append_bytes

#: By tag, and then by step.
Scalars = Mapping[str, Mapping[int, float]]

PATTERN = "events.out.tfevents.*.results"
_BEFORE_ALL = -(2**62)


class EventFile:
    """Takes back what earlier files in its folder hold.

    Writes are synchronous, so that a full disk is an error here and not in a background thread.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        used = any(folder.glob(PATTERN))
        self._path = folder / PATTERN.replace("*", f"{time.time():.6f}")
        self._held: Scalars | None = None
        # TensorBoard takes a run's first restart event for its start, and keeps what came before.
        self._write([Event(file_version="brain.Event:2"), _restart()])
        if used:
            self._write([_restart()])

    def replace(self, scalars: Scalars) -> None:
        """Make these all that the run holds."""
        if scalars != self._held:
            restart = [] if self._held is None else [_restart()]
            self._write([*restart, *_events(scalars)])
            self._held = scalars

    def add_scalars(self, scalars: Scalars) -> None:
        self._write(_events(scalars))

    def add(self, *summaries: Summary) -> None:
        self._write(Event(summary=one) for one in summaries)

    def _write(self, events: Iterable[Event]) -> None:
        buffer = io.BytesIO()
        for event in events:
            event.wall_time = time.time()
            RecordWriter(buffer).write(event.SerializeToString())
        append_bytes(self._path, buffer.getvalue())


def _restart() -> Event:
    return Event(step=_BEFORE_ALL, session_log=SessionLog(status=SessionLog.START))


def _events(scalars: Scalars) -> Iterable[Event]:
    for tag, points in scalars.items():
        for step in sorted(points):
            value = Summary.Value(tag=tag, simple_value=points[step])
            yield Event(step=step, summary=Summary(value=[value]))


def image(tag: str, png: bytes) -> Summary:
    width, height = struct.unpack(">II", png[16:24])
    found = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
    return Summary(value=[Summary.Value(tag=tag, image=found)])
