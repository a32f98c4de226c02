"""The stored form of a run, `run.json`. docs/runs.md describes it."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from paim_torch.config.lists.metrics import built_in_columns
from paim_torch.runs.upgrades import upgrade
from paim_torch.simulation.curve import Curve, Row
from paim_torch.statistics.column import Column, merged
from paim_torch.support.errors import InputError

RUN_FORMAT = 10
STATE_FILE = "run.json"
#: What `plot.y` may name beside the columns: the power at which a curve crosses `target_ber`.
NEEDED_POWER = "needed_power_dbm"


@dataclass(frozen=True)
class Layout:
    """How a curve is shown. Curves of one `series` in one panel are joined into a line."""

    part: str
    panel: str
    series: str
    x_key: str
    x: float | str | None  # None when the x axis is the power or Eb/N0
    snr_axis: bool
    min_ber: float | None
    baseline: str | None
    target_ber: list[float]
    y: list[str] = field(default_factory=lambda: ["ber"])
    map_key: str | None = None  # with a second key, the curves are cells of a heat map
    map_y: float | None = None
    floor_plan: list[list[float]] = field(default_factory=list)  # lines to mark on that map
    level: str = "power_dbm"  # or ebn0_db: the column that the points were given in
    figure: str = "ber"  # the name of its files
    look: dict[str, Any] = field(default_factory=dict)  # those of `Look` that were set
    alias: str = ""  # the second name of a curve that was given no label

    def check_needed_power(self) -> None:
        if NEEDED_POWER in self.y and (len(self.y) > 1 or self.x is None or not self.target_ber):
            raise InputError(
                f"plot.y={NEEDED_POWER} must be the only column of plot.y, and it needs a "
                "target_ber and a swept plot.x"
            )


class StoredCurve(Curve):
    """A curve that remembers its place in its run's figure."""

    def __init__(self, rows: Iterable[Row], metrics: Mapping[str, Column], layout: Layout) -> None:
        super().__init__(rows, metrics)
        self.layout = layout


@dataclass
class Record:
    """All that is kept of one curve. `counts` and `rows` are keyed by `repr(power_dbm)`."""

    label: str
    layout: Layout
    physical: dict[str, Any]  # the settings that its counts depend on
    code: dict[str, str] = field(default_factory=dict)  # hashes of the user's modules
    #: Its checkpoints' `folder` and `hash`, and as `terms` the keys of training that may change.
    training: dict[str, Any] = field(default_factory=dict)
    design: dict[str, Any] = field(default_factory=dict)  # settings that a search found
    #: By name: each metric's `inputs`, its `columns`, and the `sums` of its unfinished points.
    metrics: dict[str, dict[str, Any]] = field(default_factory=dict)
    counts: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    #: The search for automatic powers. `looks` holds the counts of its probes, and `shortfall` says
    #: why the powers end before the target, if they do.
    scouting: dict[str, Any] = field(default_factory=dict)
    #: The keys of `physical` whose values the run chose, because the user left them open.
    chosen: list[str] = field(default_factory=list)

    @property
    def curve(self) -> Curve:
        """The points that have been simulated, in order of power."""
        rows = ({"curve": self.label, **row} for row in sorted(self.rows.values(), key=_power))
        return StoredCurve(rows, self.columns, self.layout)

    @property
    def metric_columns(self) -> dict[str, dict[str, Column]]:
        """The columns of each of its metrics, by name. They need no module of the user's."""
        stored = {
            name: {column: Column(**terms) for column, terms in metric.get("columns", {}).items()}
            for name, metric in self.metrics.items()
        }
        return {name: own or built_in_columns()[name] for name, own in stored.items()}

    @property
    def columns(self) -> dict[str, Column]:
        """The columns of all its metrics together."""
        return merged(self.metric_columns.values())

    @property
    def holds_work(self) -> bool:
        """Whether anything has been computed for it."""
        return bool(self.counts or self.rows or self.training or self.scouting)


def _power(row: Row) -> float:
    return float(row["power_dbm"])


def dump_records(records: list[Record]) -> str:
    curves = []
    for record in records:
        rows = {
            power: {name: None if value != value else value for name, value in row.items()}
            for power, row in record.rows.items()
        }  # JSON has no NaN
        curves.append(vars(record) | {"layout": asdict(record.layout), "rows": rows})
    return json.dumps({"format_version": RUN_FORMAT, "curves": curves}, ensure_ascii=False) + "\n"


def read_records(path: str | os.PathLike[str]) -> list[Record]:
    """Read the curves of a run folder, given the folder or a file in it."""
    folder = Path(path).expanduser()
    file = (folder.parent if folder.is_file() else folder) / STATE_FILE
    if not file.is_file():
        reason = f"it has no {STATE_FILE}" if folder.exists() else "it does not exist"
        raise InputError(f"{path} is not a run folder: {reason}")
    try:
        state = json.loads(file.read_bytes())
        if state["format_version"] not in range(1, RUN_FORMAT + 1):
            raise InputError(
                f"{file} has format version {state['format_version']}, and this release reads "
                f"versions 1 to {RUN_FORMAT}; upgrade paim_torch"
            )
        for row in (row for curve in state["curves"] for row in curve["rows"].values()):
            row.update({name: math.nan for name, value in row.items() if value is None})
        upgrade(state["curves"], state["format_version"], file.parent)
        records = [Record(**c | {"layout": Layout(**c["layout"])}) for c in state["curves"]]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({type(error).__name__}: {error})") from None
    return records
