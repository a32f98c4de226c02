"""Measure what a precoder does: how it converges, and how it moves the received points."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch

from paim_torch.runs.job import Job
from paim_torch.runs.records import Record

_CHANNELS = 32
_POINTS = 1024


class PrecoderViews(NamedTuple):
    power_dbm: float
    course: list[float]  # the objective: with no precoding, at the start, then after each step
    before: np.ndarray  # the first antenna's noiseless points, in deviations of the noise
    after: np.ndarray


@torch.no_grad()
def precoder_views(job: Job, record: Record) -> PrecoderViews | None:
    """At the simulated power whose BER is nearest the first target."""
    link, tables = job.link, job.link.scheme.tables
    precoder: Any = link.precoder
    if precoder is None:
        return None
    target = (record.layout.target_ber or [1e-3])[0]
    row = min(record.curve.rows, key=lambda row: abs(math.log((row["ber"] or 1e-30) / target)))
    h = link.draw(_CHANNELS, job.settings["seed"], "views").h * link.amplitude(row["power_dbm"])
    course, worst = [], 0
    if hasattr(precoder, "optimise") and hasattr(precoder, "objective"):
        found = precoder.optimise(h, link.noise_var)
        before = precoder.objective(h, h.real.new_full((len(h),), link.noise_var))
        history = torch.cat([before[:, None], found.history[:, : found.iterations.max() + 1]], 1)
        # The logarithm of the mean bound: a mean of logarithms would follow the easiest channels.
        course = (history.logsumexp(0) - math.log(len(h))).tolist()
        worst = int(
            before.where(h.any(2).any(1), -math.inf).argmax()
        )  # a blocked one shows nothing
    h = h[worst : worst + 1]
    if link.scheme.num_bits <= math.log2(_POINTS):
        x = tables.codewords(torch.arange(1 << link.scheme.num_bits, device=h.device), h.dtype)
    else:
        x = tables.vectors(link.draw(_POINTS, 0, "views").words[:, 0], h.dtype)
    gains = (h[0, 0], h[0, 0] * link.precode(h)[0])
    points = [(x @ gain / link.noise_var**0.5).cpu().numpy() for gain in gains]
    return PrecoderViews(row["power_dbm"], course, *points)
