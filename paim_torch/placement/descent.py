"""Descend from several starts for each user, and give up the poor ones early."""

import math
from typing import NamedTuple

import numpy as np
import torch

from paim_torch.channel.placement import Guided
from paim_torch.placement.kernels.bfgs import Descents, Track, advance, layouts_of
from paim_torch.placement.landscape import Landscape
from paim_torch.placement.layouts import coarse_gap
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import as_array

Array = np.ndarray

# The worse half of a user's descents is dropped after every so many steps, until a few are left.
_STEPS_PER_ROUND, _FINALISTS = 6, 2
# The starts' widths, in distances from the user to the waveguide.
_WIDTHS = (0.3, 2.5)
_TURNING_STEP = 12  # by then the descents that are left have nearly settled
_LEAST_GAIN_DB = 1e-6  # more than rounding
_FIRST_INVERSE_HESSIAN = 0.05
_LEAST_SHARE = 1e-3  # a gap that starts at zero has no gradient


class Descended(NamedTuple):
    """Each user's finalists, the best first."""

    x: Array  # [B, finalists, positions]
    phase: Array
    history: Array  # [B, steps]: the least cost of any descent after each step


def descend(landscape: Landscape, starts: int, max_iterations: int) -> Descended:
    track = _track(landscape.channel)
    point = _starts(landscape, track, starts)
    (batch, _, n), count = point.shape, point.shape[0] * starts
    inverse = np.tile(_FIRST_INVERSE_HESSIAN * np.eye(n), (count, 1, 1))
    gradient, direction = np.zeros((2, count, n))
    value, step = np.full(count, math.inf), np.ones(count)
    descents = Descents(point.reshape(count, n), value, gradient, inverse, direction, step)
    kept, history = starts, np.empty((batch, max_iterations + 1))

    def ranking() -> Array:
        order = value.reshape(batch, starts).argsort(1, kind="stable")
        return order + starts * np.arange(batch)[:, None]

    for iteration in range(max_iterations + 1):
        if iteration and iteration % _STEPS_PER_ROUND == 0 and kept > _FINALISTS:
            kept = max(_FINALISTS, kept // 2)
            step[ranking()[:, kept:]] = 0
        if iteration == _TURNING_STEP and landscape.has_phases:
            rows = ranking()[:, :kept].ravel()
            _try_quarter_turns(landscape, track, descents, rows, rows // starts)
        if len(rows := np.flatnonzero(step)):
            trial = descents.point[rows] + step[rows, None] * direction[rows]
            advance(
                track, descents, rows, *landscape.slopes(rows // starts, *layouts_of(track, trial))
            )
        history[:, iteration] = value.reshape(batch, starts).min(1)
    finalists = ranking()[:, :_FINALISTS]
    x, phase = layouts_of(track, descents.point[finalists.ravel()])
    shape = (*finalists.shape, x.shape[1])
    return Descended(x.reshape(shape), phase.reshape(shape), history)


def _try_quarter_turns(
    landscape: Landscape, track: Track, descents: Descents, rows: Array, owner: Array
) -> None:
    """Turn one pinch after another by quarter turns, and restart from there if that is better.

    Such a turn maps QAM onto itself but changes which bits its neighbours differ in, so it leads
    to another minimum that no descent would reach.
    """
    x, phase = layouts_of(track, descents.point[rows])
    value = descents.value[rows]
    for j in range(x.shape[1]):
        start = phase[:, j].copy()
        for turn in (1, 2, 3):
            trial = phase.copy()
            trial[:, j] = start + turn * math.pi / 2
            reached = landscape.slopes(owner, x, trial)[0]
            better = reached < value - _LEAST_GAIN_DB
            phase[better], value[better] = trial[better], reached[better]
    turned = value < descents.value[rows]
    rows = rows[turned]
    descents.point[rows, -x.shape[1] :] = phase[turned]
    descents.value[rows], descents.direction[rows], descents.step[rows] = math.inf, 0, 1


def _track(channel: Guided) -> Track:
    n_t, length, gap = channel.scheme.n_t, channel.floor_m.length, coarse_gap(channel)
    return Track(channel.scheme.n_wg, n_t, gap, max(0.0, length - (n_t - 1) * gap))


def _starts(landscape: Landscape, track: Track, count: int) -> Array:
    """Return starts `[B, count, n]`. All users get the same shapes, whatever their batch."""
    channel, (n_wg, n_t, _, slack) = landscape.channel, track
    user_x, y, z = as_array(landscape.users).T[..., None, None, None]
    y = y - as_array(channel.waveguide_y_m)[:, None]
    aside = np.sqrt(y**2 + (z - channel.tx_height_m) ** 2) + channel.wavelength_m
    shape, generator = (2, count, n_wg, n_t), stream("placement", "starts")
    jitter, turns = torch.rand(shape, dtype=torch.float64, generator=generator).numpy()
    width = np.minimum(np.linspace(*_WIDTHS, count)[:, None, None] * aside, slack)
    first = np.clip(user_x - width / 2, 0, slack - width)
    along = first + width * (np.arange(n_t) + jitter) / n_t
    gaps = np.diff(along, prepend=0.0, append=slack)
    shares = np.sqrt(gaps / aside + _LEAST_SHARE).reshape(len(aside), count, n_wg * (n_t + 1))
    phase = np.tile(2 * math.pi * turns.reshape(count, -1), (len(aside), 1, 1))
    return np.concatenate([shares, phase], 2)
