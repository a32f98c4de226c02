"""`python -m paim_torch plot`: draw run folders again, or together, without simulating."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from paim_torch.experiment.console import print_results, say
from paim_torch.experiment.figures import save_figure, save_figures
from paim_torch.experiment.records import STATE_FILE, Record, read_records
from paim_torch.experiment.results import gains


def replot(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("python -m paim_torch plot", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="run or multirun folders")
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        help="file to write, as both .png and .pdf (default: in place for one run, else overlay)",
    )
    options = parser.parse_args(arguments)
    folders = list(dict.fromkeys(run for path in options.runs for run in _runs_in(path)))
    runs = {folder: read_records(folder) for folder in folders}
    records = runs[folders[0]] if len(runs) == 1 else _overlaid(runs)
    if options.out is None and len(runs) == 1:
        names = [folders[0] / name for name in save_figures(records, folders[0])]
    else:
        out = options.out or Path("overlay")
        names = [out.with_suffix("") if out.suffix.lower() in (".png", ".pdf") else out]
        out.parent.mkdir(parents=True, exist_ok=True)
        save_figure(records, names[0])
    print_results(records, gains(records))
    for name in names:
        say(f"wrote {name}.png and .pdf")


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
