"""Gather curves and run folders, to draw them again or together without simulating."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from paim_torch.report.figures import make_figure, save_figure, save_figures
from paim_torch.runs.records import STATE_FILE, Layout, Record, StoredCurve, read_records
from paim_torch.simulation.curve import Curve
from paim_torch.support.errors import InputError

Plotted = Curve | Mapping[str, Curve] | str | os.PathLike[str]


def gather(items: Sequence[Plotted]) -> list[Record]:
    """Several run folders are overlaid. A curve without a label is numbered."""
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    runs = {folder: read_records(folder) for folder in run_folders(paths)}
    records = _overlaid(runs) if len(runs) > 1 else next(iter(runs.values()), [])
    for item in (item for item in items if not isinstance(item, str | os.PathLike)):
        for label, curve in item.items() if isinstance(item, Mapping) else [(None, item)]:
            if not isinstance(curve, Curve):
                raise InputError(
                    f"cannot plot a {type(curve).__name__}: give curves or run folders"
                )
            records.append(_record(label, curve, records))
    if not any(record.rows for record in records):
        raise InputError("there is nothing to plot: no curve has a point")
    return records


def replot(paths: Sequence[Path], out: Path | None) -> tuple[list[Record], list[Path]]:
    """Write the figures of one run in place, or else to `out`. Returns their paths too."""
    records, folders = gather(paths), run_folders(paths)
    if out is None and len(folders) == 1:
        return records, [folders[0] / name for name in save_figures(records, folders[0])]
    out = out or Path("overlay")
    stem = out.with_suffix("") if out.suffix.lower() in (".png", ".pdf") else out
    out.parent.mkdir(parents=True, exist_ok=True)
    save_figure(make_figure(records), stem)
    return records, [stem]


def run_folders(paths: Sequence[Path]) -> list[Path]:
    """A multirun stands for all of its jobs."""
    return list(dict.fromkeys(run for path in paths for run in _runs_in(path)))


def _record(label: str | None, curve: Curve, earlier: Sequence[Record]) -> Record:
    own = curve.rows[0].get("curve") if curve.rows else None
    name = str(label or own or f"curve {len(earlier) + 1}")
    layout = Layout("", "", name, "power_dbm", None, False, None, None, [])
    if isinstance(curve, StoredCurve):
        layout = curve.layout if name == own else replace(curve.layout, series=name)
    if layout.x is None and any(record.layout.series == layout.series for record in earlier):
        layout = replace(layout, series=f"{layout.series} ({len(earlier) + 1})")  # not one line
    return Record(name, layout, {}, rows={repr(row["power_dbm"]): row for row in curve.rows})


def _runs_in(path: Path) -> list[Path]:
    path = Path(os.path.abspath(path.parent if path.is_file() else path))
    jobs = sorted(path.glob(f"*/{STATE_FILE}"), key=lambda file: (len(str(file)), file))
    return [path] if (path / STATE_FILE).exists() or not jobs else [job.parent for job in jobs]


def _overlaid(runs: dict[Path, list[Record]]) -> list[Record]:
    """Panels of one title merge, and each name gains the folder that it came from."""
    root = os.path.commonpath(list(runs))
    records: list[Record] = []
    for folder, stored in runs.items():
        suffix = f" ({os.path.relpath(folder, root)})"
        for record in stored:
            layout = record.layout
            first = next((r.label for r in records if r.layout.panel == layout.panel), None)
            baseline = layout.baseline + suffix if layout.baseline else first
            layout = replace(layout, series=layout.series + suffix, baseline=baseline)
            records.append(replace(record, label=record.label + suffix, layout=layout))
    return records
