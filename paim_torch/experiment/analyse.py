"""Add the bounds and the mutual information to a curve's rows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from paim_torch.analysis.averaged import Bounds, channel_bound
from paim_torch.experiment.job import Job
from paim_torch.experiment.records import Record
from paim_torch.simulation.information import mutual_information


def analyse(job: Job, record: Record) -> None:
    """Fill whichever of those columns are asked for and still missing."""
    settings, link = job.settings, job.link
    shared = {"noise_dbm": link.noise_dbm, "seed": settings["seed"]}

    def fill(
        name: str, columns: Sequence[str], compute: Callable[..., Any], **options: Any
    ) -> None:
        draws = settings[f"{name}_draws"]
        stale = record.analysis_draws.get(name) != draws
        rows = [row for row in record.rows.values() if stale or name not in row]
        if rows:
            powers = [row["power_dbm"] for row in rows]
            found = compute(link.scheme, link.channel, powers, draws=draws, **shared, **options)
            for row, *values in zip(rows, *(column.tolist() for column in found), strict=True):
                row.update(zip(columns, values, strict=True))
        record.analysis_draws[name] = draws

    if job.bounded:
        fill("bound", Bounds._fields, channel_bound)
    elif settings["bound"]:
        for row in record.rows.values():
            row.update(dict.fromkeys(Bounds._fields, math.nan))
    if settings["mutual_information"]:
        columns = ("mutual_information", "mutual_information_se")
        fill(columns[0], columns, mutual_information, precoder=link.precoder, device=link.device)
