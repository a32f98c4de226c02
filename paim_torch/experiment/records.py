"""The stored form of a run, `run.json`. docs/runs.md describes it."""

import json
import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from paim_torch.simulation.curve import Curve, Row
from paim_torch.support.errors import InputError

RUN_FORMAT = 1
STATE_FILE = "run.json"


@dataclass(frozen=True)
class Layout:
    """How a curve is shown. Curves of one `series` in one panel are joined into a line."""

    part: str
    panel: str
    series: str
    x_key: str
    x: float | str | None  # None when the x axis is the power
    snr_axis: bool
    min_ber: float | None
    baseline: str | None
    target_ber: list[float]


@dataclass
class Record:
    """All that is kept of one curve. `counts` and `rows` are keyed by `repr(power_dbm)`."""

    label: str
    layout: Layout
    physical: dict[str, Any]  # the settings that its counts depend on
    code: dict[str, str] = field(default_factory=dict)  # hashes of the user's modules
    training: dict[str, str] = field(default_factory=dict)  # its folder, and the checkpoint's hash
    analysis_draws: dict[str, int] = field(default_factory=dict)
    counts: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)

    @property
    def curve(self) -> Curve:
        """The points that have been simulated, in order of power."""
        rows = sorted((row for row in self.rows.values() if "ber" in row), key=_power)
        return Curve({"curve": self.label, **row} for row in rows)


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
        if state["format_version"] != RUN_FORMAT:
            raise InputError(
                f"{file} has format version {state['format_version']}, and this release reads "
                f"version {RUN_FORMAT}; upgrade paim_torch"
            )
        records = [Record(**c | {"layout": Layout(**c["layout"])}) for c in state["curves"]]
        for row in (row for record in records for row in record.rows.values()):
            row.update({name: math.nan for name, value in row.items() if value is None})
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({type(error).__name__}: {error})") from None
    return records
