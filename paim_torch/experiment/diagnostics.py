"""Show what a precoder does: how it converges, and how it moves the received points."""

import math
from typing import NamedTuple

import torch
from matplotlib.figure import Figure
from torch import Tensor

from paim_torch.experiment.figures import render
from paim_torch.experiment.job import Job
from paim_torch.experiment.records import Record
from paim_torch.experiment.style import paper_style
from paim_torch.precoding.riemannian import RiemannianPrecoder

_CHANNELS = 32
_POINTS = 1024


class Views(NamedTuple):
    course: list[float]  # the objective: with no precoding, at the start, then after each step
    constellation: bytes  # a PNG


@torch.no_grad()
def precoder_views(job: Job, record: Record) -> Views:
    """Both views, at the simulated power whose BER is nearest the first target."""
    link, scheme, precoder = job.link, job.link.scheme, job.link.precoder
    target = (record.layout.target_ber or [1e-3])[0]
    row = min(record.curve.rows, key=lambda row: abs(math.log((row["ber"] or 1e-30) / target)))
    h = link.draw(_CHANNELS, job.settings["seed"], "views").h * link.amplitude(row["power_dbm"])
    course, worst = [], 0
    if isinstance(precoder, RiemannianPrecoder):
        found = precoder.optimise(h, link.noise_var)
        before = precoder.objective(h, h.real.new_full((len(h),), link.noise_var))
        history = torch.cat([before[:, None], found.history[:, : found.iterations.max() + 1]], 1)
        # The logarithm of the mean bound: a mean of logarithms would follow the easiest channels.
        course, worst = (history.logsumexp(0) - math.log(len(h))).tolist(), int(before.argmax())
    h = h[worst : worst + 1]
    if scheme.num_bits <= math.log2(_POINTS):
        x = scheme._codewords(torch.arange(1 << scheme.num_bits, device=h.device), h.dtype)
    else:
        x = scheme._vectors(link.draw(_POINTS, 0, "views").words[:, 0], h.dtype)
    gains = (h[0, 0], h[0, 0] * link.precode(h)[0])
    points = [(x @ gain / link.noise_var**0.5).cpu() for gain in gains]
    return Views(course, _scatter(points, row["power_dbm"]))


def _scatter(points: list[Tensor], power_dbm: float) -> bytes:
    with paper_style([]):
        figure = Figure((6.4, 3.5))
        figure.subplots_adjust(0.1, 0.12, 0.98, 0.86, 0.08)
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        reach = 1.1 * max(1.0, *(float(some.abs().max()) for some in points))
        for axes, some, title in zip(panels, points, ("before", "after"), strict=True):
            axes.plot(some.real, some.imag, ".")
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="In phase")
            axes.set_title(f"{title} precoding")
        panels[0].set_ylabel("Quadrature")
        figure.suptitle(f"First antenna at {power_dbm:g} dBm, in noise deviations", size=9)
        return render(figure, "png")
