"""Measure what a precoder or a placement does: how it converges, and where the points land."""

import math
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.geometry import Floor
from paim_torch.channel.placement import Follow, Guided
from paim_torch.channel.scene import Scene
from paim_torch.channel.waveguides import Waveguides
from paim_torch.learning.trainable import Trainable
from paim_torch.link.link import Link
from paim_torch.runs.job import Job
from paim_torch.runs.records import Record
from paim_torch.statistics.table import has_value
from paim_torch.support.seeds import stream

_CHANNELS = 32
_POINTS = 1024
_ROOMS = 4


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


class RoomViews(NamedTuple):
    """A few draws of several users, and where the transmitter radiates from in each."""

    floor: Floor
    has_waveguides: bool
    users: np.ndarray  # [draws, n_users, 3]
    x_m: np.ndarray  # [draws, n_wg * n_t]
    y_m: np.ndarray  # [n_wg * n_t]
    course: list[float]  # a search's mean objective, at the start and after each sweep


class SymbolViews(NamedTuple):
    """The symbols that a scheme has learned."""

    symbols: np.ndarray  # [words, symbols of a word]
    index_bits: int


class Views(NamedTuple):
    """The views of one curve, at the simulated power whose BER is nearest the first target."""

    precoder: PrecoderViews | None = None
    placement: PlacementViews | RoomViews | None = None
    symbols: SymbolViews | None = None


@torch.no_grad()
def views_of(job: Job, record: Record) -> Views:
    """Measure the views of a finished curve. Without a BER, its middle power is taken."""
    target, rows = (record.layout.target_ber or [1e-3])[0], record.curve.rows
    counted = [row for row in rows if has_value(row, "ber")]
    if counted:
        row = min(counted, key=lambda row: abs(math.log((row["ber"] or 1e-30) / target)))
    else:
        row = rows[len(rows) // 2]
    precoder = _precoder(job, row["power_dbm"])
    scheme, symbols = job.link.scheme, None
    if "scheme" in job.parts:
        symbols = SymbolViews(scheme.word_symbols.numpy(), scheme.index_bits)
    if record.layout.x is not None:  # a sweep along x would give too many pictures of the floor
        return Views(precoder, None, symbols)
    if job.link.n_users > 1 or job.link.channel.design_power_dbm is not None:
        return Views(precoder, _room(job), symbols)
    return Views(precoder, _placement(job, row["power_dbm"]), symbols)


def _words(link: Link) -> Tensor:
    """Return all words that can be sent, or a sample of them, as `[points, n_wg]`."""
    scheme, generator = link.scheme, stream("views")
    if scheme.num_bits <= math.log2(_POINTS):
        return scheme.tables.split(torch.arange(1 << scheme.num_bits), scheme.n_wg)
    return torch.randint(1 << scheme.word_bits, (_POINTS, scheme.n_wg), generator=generator)


def _points(link: Link, h: Tensor) -> np.ndarray:
    """Return the received points `[..., points]` for `h` `[..., positions]`, power included."""
    x = link.scheme.tables.vectors(_words(link), h.dtype)
    return (h.cpu() @ x.T / link.noise_var**0.5).numpy()


def _precoder(job: Job, power_dbm: float) -> PrecoderViews | None:
    link, precoder = job.link, job.link.precoder
    if precoder is None:
        return None
    h = link.draw(_CHANNELS, job.settings["seed"], "views").h.flatten(1, 2) * link.amplitude(
        power_dbm
    )
    course, worst = [], 0
    if precoder.searches:
        found = precoder.optimise(h, link.noise_var)
        before = precoder.objective(h, h.real.new_full((len(h),), link.noise_var))
        history = torch.cat([before[:, None], found.history[:, : found.iterations.max() + 1]], 1)
        # The logarithm of the mean bound: a mean of logarithms would follow the easiest channels.
        course = (history.logsumexp(0) - math.log(len(h))).tolist()
        blocked = ~h.any(2).any(1)  # such a channel shows nothing
        worst = int(before.masked_fill(blocked, -math.inf).argmax())
    h = h[worst : worst + 1]
    gains = (h[0, 0], h[0, 0] * link.transmitter.design(h[:, None])[0])
    return PrecoderViews(power_dbm, course, *(_points(link, gain) for gain in gains))


def _room(job: Job) -> RoomViews | None:
    channel, course = job.link.channel, []
    if not isinstance(channel, Scene):
        return None
    users = channel.users(_ROOMS, stream(job.settings["seed"], "views"))
    if isinstance(channel, Waveguides) and channel.rule.searches:
        course = channel.rule.optimise(cast(Guided, channel), users).history.mean(0).tolist()
    places = (
        users.reshape(_ROOMS, -1, 3).numpy(),
        channel.place(users).numpy(),
        channel.tx_y_m.numpy(),
    )
    return RoomViews(channel.floor_m, isinstance(channel, Waveguides), *places, course)


def _placement(job: Job, power_dbm: float) -> PlacementViews | None:
    """View one user's placement, if it searches or learns."""
    link, channel, settings, course = job.link, job.link.channel, job.settings, []
    if not isinstance(channel, Waveguides):
        return None
    rule, guided = channel.rule, cast(Guided, channel)
    if not (rule.searches or isinstance(rule, Trainable) or "placement" in job.design):
        return None
    users = guided.users(min(_CHANNELS, link.schedule.cap), stream(settings["seed"], "views"))
    if rule.searches:
        course = rule.optimise(guided, users).history.mean(0).tolist()
    user = users[:1]
    follow = Follow()(guided, user).repeat(1, link.scheme.n_wg)
    layouts = {"follow": follow, settings.choice("placement"): channel.place(user)}
    amplitude = link.amplitude(power_dbm)
    return PlacementViews(
        power_dbm,
        course,
        guided.floor_m,
        user[0].tolist(),
        channel.tx_y_m.numpy(),
        {name: x[0].numpy() for name, x in layouts.items()},
        {name: _points(link, guided.gains(user, x)[0] * amplitude) for name, x in layouts.items()},
        (_words(link)[:, 0] >> link.scheme.symbol_bits).numpy(),
    )
