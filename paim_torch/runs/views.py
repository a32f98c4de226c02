"""Measure what a precoder or a placement does: how it converges, and where the points land."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.placement import Follow
from paim_torch.channel.scene import Floor
from paim_torch.link.link import Link
from paim_torch.runs.job import Job
from paim_torch.runs.records import Record
from paim_torch.support.seeds import stream

_CHANNELS = 32
_POINTS = 1024


class PrecoderViews(NamedTuple):
    power_dbm: float
    course: list[float]  # the objective: with no precoding, at the start, then after each step
    before: np.ndarray  # the first antenna's noiseless points, in deviations of the noise
    after: np.ndarray


class PlacementViews(NamedTuple):
    """One user, under `follow` and under the curve's own placement."""

    power_dbm: float
    course: list[float]  # the mean objective of a few users, at the start and after each step
    floor: Floor
    user: list[float]
    y_m: np.ndarray  # [n_wg * n_t]
    x_m: dict[str, np.ndarray]  # by placement
    points: dict[str, np.ndarray]  # likewise: [n_r, points], noiseless, in deviations of the noise
    pattern: np.ndarray  # [points], of the first waveguide


class Views(NamedTuple):
    """Each is at the simulated power whose BER is nearest the first target."""

    precoder: PrecoderViews | None = None
    placement: PlacementViews | None = None


@torch.no_grad()
def views_of(job: Job, record: Record) -> Views:
    target = (record.layout.target_ber or [1e-3])[0]
    row = min(record.curve.rows, key=lambda row: abs(math.log((row["ber"] or 1e-30) / target)))
    return Views(_precoder(job, row["power_dbm"]), _placement(job, record, row["power_dbm"]))


def _words(link: Link) -> Tensor:
    """All that can be sent, or a sample of it: `[points, n_wg]`."""
    scheme, generator = link.scheme, stream("views")
    if scheme.num_bits <= math.log2(_POINTS):
        return scheme.tables.split(torch.arange(1 << scheme.num_bits), scheme.n_wg)
    return torch.randint(1 << scheme.word_bits, (_POINTS, scheme.n_wg), generator=generator)


def _points(link: Link, h: Tensor) -> np.ndarray:
    """`[..., points]` for `h` `[..., positions]`, which includes the power."""
    x = link.scheme.tables.vectors(_words(link), h.dtype)
    return (h.cpu() @ x.T / link.noise_var**0.5).numpy()


def _precoder(job: Job, power_dbm: float) -> PrecoderViews | None:
    link = job.link
    precoder: Any = link.precoder
    if precoder is None:
        return None
    h = link.draw(_CHANNELS, job.settings["seed"], "views").h * link.amplitude(power_dbm)
    course, worst = [], 0
    if hasattr(precoder, "optimise") and hasattr(precoder, "objective"):
        found = precoder.optimise(h, link.noise_var)
        before = precoder.objective(h, h.real.new_full((len(h),), link.noise_var))
        history = torch.cat([before[:, None], found.history[:, : found.iterations.max() + 1]], 1)
        # The logarithm of the mean bound: a mean of logarithms would follow the easiest channels.
        course = (history.logsumexp(0) - math.log(len(h))).tolist()
        blocked = ~h.any(2).any(1)  # such a channel shows nothing
        worst = int(before.masked_fill(blocked, -math.inf).argmax())
    h = h[worst : worst + 1]
    gains = (h[0, 0], h[0, 0] * link.precode(h)[0])
    return PrecoderViews(power_dbm, course, *(_points(link, gain) for gain in gains))


def _placement(job: Job, record: Record, power_dbm: float) -> PlacementViews | None:
    """For a placement that searches. A sweep along the x axis would give too many pictures."""
    channel: Any = job.link.channel
    link, settings, course = job.link, job.settings, []
    rule: Any = getattr(channel, "rule", None)
    if record.layout.x is not None or not (hasattr(rule, "optimise") or "placement" in job.design):
        return None
    users = channel.users(min(_CHANNELS, link.schedule.cap), stream(settings["seed"], "views"))
    if hasattr(rule, "optimise"):
        course = rule.optimise(channel, users).history.mean(0).tolist()
    user = users[:1]
    follow = Follow()(channel, user).repeat(1, link.scheme.n_wg)
    layouts = {"follow": follow, settings.choice("placement"): channel.place(user)}
    amplitude = link.amplitude(power_dbm)
    return PlacementViews(
        power_dbm,
        course,
        channel.floor_m,
        user[0].tolist(),
        channel.tx_y_m.numpy(),
        {name: x[0].numpy() for name, x in layouts.items()},
        {name: _points(link, channel.gains(user, x)[0] * amplitude) for name, x in layouts.items()},
        (_words(link)[:, 0] >> link.scheme.symbol_bits).numpy(),
    )
