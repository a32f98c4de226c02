"""The stored form of a run, `run.json`. docs/runs.md describes it."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from paim_torch.simulation.curve import Curve, Row
from paim_torch.statistics.crossing import is_limit
from paim_torch.support.errors import InputError
from paim_torch.support.levels import to_ebn0

RUN_FORMAT = 4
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

    def check_needed_power(self) -> None:
        if NEEDED_POWER in self.y and (len(self.y) > 1 or self.x is None or not self.target_ber):
            raise InputError(
                f"plot.y={NEEDED_POWER} stands alone, and needs a target_ber and a swept plot.x"
            )


class StoredCurve(Curve):
    """A curve that remembers its place in its run's figure."""

    def __init__(self, rows: Iterable[Row], layout: Layout) -> None:
        super().__init__(rows)
        self.layout = layout


@dataclass
class Record:
    """All that is kept of one curve. `counts` and `rows` are keyed by `repr(power_dbm)`."""

    label: str
    layout: Layout
    physical: dict[str, Any]  # the settings that its counts depend on
    code: dict[str, str] = field(default_factory=dict)  # hashes of the user's modules
    training: dict[str, str] = field(default_factory=dict)  # its folder, and the checkpoint's hash
    design: dict[str, Any] = field(default_factory=dict)  # settings that a search found
    analysis_draws: dict[str, Any] = field(default_factory=dict)  # and other options, by analysis
    counts: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)

    @property
    def curve(self) -> Curve:
        """The points that have been simulated, in order of power."""
        rows = sorted((row for row in self.rows.values() if "ber" in row), key=_power)
        return StoredCurve(({"curve": self.label, **row} for row in rows), self.layout)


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
    """The curves of a run folder, given the folder or a file in it."""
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
        records = [Record(**c | {"layout": Layout(**c["layout"])}) for c in state["curves"]]
        for row in (row for record in records for row in record.rows.values()):
            row.update({name: math.nan for name, value in row.items() if value is None})
        for upgrade in _UPGRADES[state["format_version"] - 1 :]:
            for record in records:
                upgrade(record)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({type(error).__name__}: {error})") from None
    return records


def _from_format_1(record: Record) -> None:
    """It wrote null for a network's default size, and had no `upper_limit`."""
    for key in ("network.width", "network.layers"):
        if record.physical.get(key) is None:
            record.physical.pop(key, None)
    for row in record.rows.values():
        row["upper_limit"] = int(is_limit(row))


def _from_format_2(record: Record) -> None:
    """It had no `ebn0_db`, and one kind of scheme."""
    for row in record.rows.values():
        row["ebn0_db"] = to_ebn0(row["power_dbm"], row["noise_dbm"], row["bits_per_use"])
        row |= {"kind": "shared", "modulation": "qam"}


def _from_format_3(record: Record) -> None:
    """It had no codes, and one channel estimator."""
    for row in record.rows.values():
        row |= {"information_bits_per_use": row["bits_per_use"], "code": "none"}
        row["csi_estimator"] = "least_squares" if row["csi"] == "pilots" else "none"


_UPGRADES = (_from_format_1, _from_format_2, _from_format_3)
