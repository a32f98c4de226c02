"""Write draws of a curve's channel to the file that `export.path` names."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from paim_torch.channel.files.save import check_export, save_channels
from paim_torch.config.dotted import section_of
from paim_torch.runs.job import Job
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.tensors import chunks


def plan_exports(jobs: Sequence[Job]) -> dict[Path, Job]:
    """Return the checked files to write, each with the curve whose channel goes in it."""
    exports: dict[Path, Job] = {}
    inputs = {_resolved(str(job.settings["channel.path"] or "")) for job in jobs}
    for job in (job for job in jobs if job.settings["export.path"]):
        path = _resolved(job.settings["export.path"])
        check_export(path, job.settings["export.mat_version"])
        most = limits.LOADED_BYTES // _draw_bytes(job)
        check_count("export.draws", job.settings["export.draws"], 1, most)
        if path in inputs:
            raise InputError(f"export.path={path} would overwrite channel.path")
        if _distribution_keys(exports.setdefault(path, job)) != _distribution_keys(job):
            raise InputError(
                "export.path is shared by curves whose channels differ. Give each curve its own "
                "export.path"
            )
    return exports


def export(path: Path, job: Job) -> None:
    link, draws = job.link, job.settings["export.draws"]
    h = torch.empty(draws, *link.channel.draw_shape, dtype=link.dtype)
    for rows in chunks(draws, _draw_bytes(job)):
        turns, seed = np.arange(rows.start, rows.stop), job.settings["seed"]
        h[rows] = (
            link.draw(len(turns), seed, "export", rows.start, turns=turns).h.view_as(h[rows]).cpu()
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    save_channels(path, h, mat_version=job.settings["export.mat_version"])


def _resolved(path: str) -> Path:
    return Path(path).expanduser().resolve()


def _draw_bytes(job: Job) -> int:
    return 16 * math.prod(job.link.draw_shape)


def _distribution_keys(job: Job) -> tuple[object, ...]:
    settings = job.settings
    sizes: tuple[object, ...] = (settings["scheme.n_t"], settings["scheme.n_wg"], settings["seed"])
    if job.link.channel.design_power_dbm is not None:  # the layouts depend on how users are served
        sizes += (settings.choice("access"), settings.options("access"), job.link.noise_level_dbm)
    return {
        k: v for k, v in settings.resolved.items() if section_of(k) in ("channel", "placement")
    }, sizes
