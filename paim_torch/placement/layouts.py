"""Layouts that can be built: those that give chosen phases, and those of the simple rules."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.grid import LEAST_GAP_WAVELENGTHS, Grid, best_sites
from paim_torch.channel.placement import (
    Aligned,
    Centre,
    Follow,
    Guided,
    Spread,
    can_be_built,
)
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import as_array

Array = np.ndarray

_PROBE_WAVELENGTHS = 1e-4  # the step of the finite difference that gives a phase's slope
_REFINEMENTS = 3
_LONGEST_PERIOD_WAVELENGTHS = 100  # with n_eff under 1, the phase stands still at one angle
_SITES_FOR_PHASE = 16


def realise(
    channel: Guided,
    phase_at: Callable[[Array], Array],
    x: Array,
    phase: Array,
    grid: Grid | None = None,
) -> Array:
    """Move each pinch of `x` `[K, positions]` by about a wavelength, to where it has `phase`.

    `phase_at` gives the true phases of such layouts. The result can be built, whatever is asked.
    On a `grid`, a pinch moves to the site nearby whose phase is closest.
    """
    shape = (len(x), channel.scheme.n_wg, channel.scheme.n_t)
    if grid is not None:
        if grid.keeps_phases:
            return on_grid(channel, grid, realise(channel, phase_at, x, phase))
        return _sites_with_phase(channel, grid, phase_at, x, phase)
    length, gap = channel.floor_m.length, LEAST_GAP_WAVELENGTHS * channel.wavelength_m

    def newton(x: Array) -> tuple[Array, Array]:
        """Return the nearest place with the phase, and the distance to the next one."""
        now, probe = phase_at(x), _PROBE_WAVELENGTHS * channel.wavelength_m
        turn = _wrapped(phase_at(x + probe) - now)
        least = _PROBE_WAVELENGTHS / _LONGEST_PERIOD_WAVELENGTHS
        period = np.copysign(probe / np.maximum(np.abs(turn), least), turn)
        return x + _wrapped(phase - now) * period, np.abs(period)

    nearest, period = (a.reshape(shape) for a in newton(x))
    x = _kept_apart(nearest, length, gap, period).reshape(x.shape)
    for _ in range(_REFINEMENTS):
        x = newton(x.clip(0, length))[0]
    return _kept_apart(x.reshape(shape), length, gap).reshape(x.shape).clip(0, length)


def _sites_with_phase(
    channel: Guided, grid: Grid, phase_at: Callable[[Array], Array], x: Array, phase: Array
) -> Array:
    """Trade each pinch's error of phase against the distance that it has to move."""
    wanted = torch.from_numpy(x).unflatten(1, (channel.scheme.n_wg, -1))
    sites = grid.around(wanted, _SITES_FOR_PHASE)
    tried = as_array(sites.flatten(1, 2).movedim(2, 0))
    # A pinch that moves from right above a user loses this much of its amplitude.
    loss = np.hypot(1, (tried - x) / max(abs(channel.tx_height_m), channel.wavelength_m))
    score = np.cos(np.stack([phase_at(layouts) for layouts in tried]) - phase) / loss
    chosen, _ = best_sites(sites, torch.from_numpy(score).movedim(0, 2).reshape(sites.shape))
    return as_array(chosen.sort().values.flatten(1))


def on_grid(channel: Guided, grid: Grid | None, x: Array) -> Array:
    """Move layouts `x` `[..., positions]` to the nearest sites, if there is a grid."""
    if grid is None:
        return x
    by_waveguide = torch.tensor(x).unflatten(-1, (channel.scheme.n_wg, -1))
    return as_array(grid.layout(by_waveguide).flatten(-2))


def _wrapped(angle: Array) -> Array:
    """Return the phase in turns, between -1/2 and 1/2."""
    turns = angle / (2 * math.pi)
    return turns - np.rint(turns)


def _kept_apart(x: Array, length: float, gap: float, period: Array | None = None) -> Array:
    """Push `x` `[..., n_t]` clear of the feed, then of the far end; by periods, if given."""
    x, n_t = x.copy(), x.shape[-1]
    for sign, order, end in ((1, range(n_t), 0.0), (-1, reversed(range(n_t)), length)):
        limit = np.full(x.shape[:-1], end)
        for j in order:
            push = np.maximum(sign * (limit - x[..., j]), 0)
            push = push if period is None else np.ceil(push / period[..., j]) * period[..., j]
            x[..., j] += sign * push
            limit = x[..., j] + sign * gap
    return x


def simple_layouts(
    channel: Guided, users: Tensor, *, shared: bool, grid: Grid | None = None
) -> Array:
    """Return the simple rules' layouts, `[B, rules, positions]`.

    A `shared` layout can use only rules that ignore the user.
    """
    n_wg, n_t = channel.scheme.n_wg, channel.scheme.n_t
    even = as_array(Spread()(channel, users))
    if n_t > 1 and even[1] - even[0] < LEAST_GAP_WAVELENGTHS * channel.wavelength_m:
        even = np.linspace(0, channel.floor_m.length, n_t)
    found = []
    for kind in (Centre, Spread) if shared else (Aligned, Follow, Centre, Spread):
        with suppress(InputError):  # the rule does not apply to this channel
            x = kind(grid_m=None if grid is None else grid.step_m)(channel, users)
            x = (x[:, None] if x.ndim == 2 else x).expand(len(users), n_wg, n_t)
            sound = as_array(can_be_built(channel, x))[:, None, None]
            found.append(np.where(sound, as_array(x), even).reshape(len(users), n_wg * n_t))
    return on_grid(channel, grid, np.stack(found, 1))


def check_room_for_pinches(channel: Guided) -> None:
    """Refuse a waveguide that is too short for any layout."""
    n_t, length = channel.scheme.n_t, channel.floor_m.length
    if (n_t - 1) * LEAST_GAP_WAVELENGTHS * channel.wavelength_m > length:
        raise InputError(
            f"scheme.n_t={n_t} pinches do not fit on {length:g} m, half a wavelength apart. Lower "
            "scheme.n_t"
        )


def coarse_gap(channel: Guided) -> float:
    """Return the metres to keep between pinches, which leave room for `realise`."""
    return min(channel.wavelength_m, channel.floor_m.length / max(1, channel.scheme.n_t - 1))
