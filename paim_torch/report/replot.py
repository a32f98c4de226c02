"""Gather curves and run folders, to draw them again or together without simulating."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from paim_torch.config.dotted import Flat
from paim_torch.config.lists.metrics import built_in_columns
from paim_torch.config.plotting.look import Format, Look
from paim_torch.report.figures import figures_of, make_figure, save_figure
from paim_torch.report.restyle import restyled
from paim_torch.runs.records import STATE_FILE, Layout, Record, StoredCurve, read_records
from paim_torch.simulation.curve import Curve
from paim_torch.statistics.column import merged
from paim_torch.support.errors import InputError, check_choice

Plotted = Curve | Mapping[str, Curve] | str | os.PathLike[str]

_OTHER_IMAGES = ("jpg", "jpeg", "tif", "tiff", "gif", "webp", "ps", "pgf", "tex", "csv")


def gather(items: Sequence[Plotted]) -> list[Record]:
    """Return the curves as records. Run folders are overlaid, and unlabelled curves numbered."""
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


def replot(paths: Sequence[Path], out: Path | None, keys: Flat) -> tuple[list[Record], list[Path]]:
    """Write the figures of one run in place, or else to `out`. Returns the files too."""
    stem = out or Path("overlay")
    if (suffix := stem.suffix[1:].lower()) in _OTHER_IMAGES:
        check_choice("the ending of --out", suffix, get_args(Format))
    if suffix in get_args(Format):
        paired = Look.formats if suffix in Look.formats else ()
        stem, formats = stem.with_suffix(""), [suffix, *keys.get("formats", paired)]
        keys = keys | {"formats": list(dict.fromkeys(formats))}
    records, folders = gather(paths), run_folders(paths)
    shown = restyled(records, keys)
    if out is None and len(folders) == 1:
        figures = {folders[0] / name: figure for name, figure in figures_of(shown)}
    else:
        stem.parent.mkdir(parents=True, exist_ok=True)
        figures = {stem: make_figure(shown)}
    files = [file for at, figure in figures.items() for file in save_figure(figure, at)[1]]
    # Tables keep the run's own axes, but follow `plot.per_user`.
    return restyled(records, {key: keys[key] for key in keys if key == "per_user"}), files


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
    # A curve that was put together from rows knows no titles, which the built-in metrics do.
    known = merged(built_in_columns().values())
    columns = {key: known.get(key, column) for key, column in curve.metric_columns.items()}
    if columns and not isinstance(curve, StoredCurve) and not any("ber" in row for row in curve):
        layout = replace(layout, y=list(columns)[:1])
    metrics = {key: {"columns": {key: column._asdict()}} for key, column in columns.items()}
    rows = {repr(row["power_dbm"]): row for row in curve.rows}
    return Record(name, layout, {}, metrics=metrics, rows=rows)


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
