"""Rules that say where along its waveguide each pinch goes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from paim_torch.channel.base import OperatingPoint
from paim_torch.channel.geometry import Band, Floor, PositionErrors
from paim_torch.channel.grid import LEAST_GAP_WAVELENGTHS, Grid, best_sites, checked_step
from paim_torch.channel.scene import FreeSpace
from paim_torch.channel.states import States
from paim_torch.channel.users import in_clusters, moved_apart
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.arguments import note_arguments
from paim_torch.support.parts.base import Part, guarantee
from paim_torch.support.parts.building import build, check_initialised, locate, name_of
from paim_torch.support.parts.catalogue import built_in_target
from paim_torch.support.tensors import chunks

# Forgives rounding: a list typed to the micrometre at 28 GHz, or single precision over 10 m.
_SLACK_WAVELENGTHS = 2e-4
_WIDEST_ALIGNED_PITCH = 2  # in wavelengths, near the user
# On a grid, the number of sites near the user and of common phases that `aligned` tries.
_ALIGNED_SITES, _ALIGNED_PHASES = 32, 16


class Guided(Protocol):
    """What a rule may ask of its channel. The channel's other options are there too."""

    scheme: Scheme
    n_r: int
    downlink_users: int
    service: OperatingPoint | None
    n_eff: float
    carrier_hz: float
    tx_height_m: float
    tx_spacing_wavelengths: float
    confines_cluster: bool
    places_once: bool
    has_free_space: bool

    @property
    def floor_m(self) -> Floor: ...
    @property
    def wavelength_m(self) -> float: ...
    @property
    def signal_band(self) -> Band | None: ...
    @property
    def waveguide_y_m(self) -> Tensor: ...
    @property
    def tx_y_m(self) -> Tensor: ...
    @property
    def one_known_user(self) -> bool: ...
    @property
    def has_large_scale(self) -> bool: ...
    @property
    def free_space(self) -> FreeSpace: ...
    @property
    def position_errors(self) -> PositionErrors: ...
    def users(self, batch: int, generator: torch.Generator | None = None) -> Tensor: ...
    def checked_users(self, users: Tensor) -> Tensor: ...
    def gains(self, users: Tensor, x: Tensor) -> Tensor: ...
    def path_delays(self, users: Tensor, x: Tensor) -> Tensor: ...
    def states_at(self, users: Tensor, x: Tensor, draws: int, purpose: str) -> States: ...
    def blocked_share(self, users: Tensor, x: Tensor) -> Tensor: ...


class PlacementResult(NamedTuple):
    """What a search found for each user."""

    #: The positions in metres, `[B, n_wg * n_t]`.
    x: Tensor
    #: Their objective, `[B]`. The built-in one is the `power_dbm - noise_dbm` that is needed.
    objective: Tensor
    #: The lowest objective up to each step, with free phases, `[B, max_iterations + 1]`.
    history: Tensor


class Placement(Part):
    """Maps users to pinch positions. To add a rule, subclass this and write `__call__`.

    >>> class Ahead(Placement):
    ...     def __call__(self, channel, users):
    ...         first = users[:, :1].clamp(max=channel.floor_m.length - 1)
    ...         return first + torch.linspace(0, 1, channel.scheme.n_t, dtype=users.dtype)
    """

    #: The config section that supplies an argument of this type.
    section = "placement"
    #: The settings to name when the positions cannot be built.
    blame: str = ""
    #: The largest number of users in one batch. A run saves only between batches, so a slow rule
    #: should set this.
    draws_per_batch: int | None = None
    #: Positions `[n_wg, n_t]` that took a search, and serve every draw. Runs store them.
    shared_x: Tensor | None = None
    #: True if the rule takes no notice of `channel.tx_spacing_wavelengths`.
    own_spacing: bool = guarantee("__call__", "optimise", "bound_to")
    #: True if every user gets the same positions.
    ignores_user: bool = guarantee("__call__", "optimise", "bound_to")
    #: True if it takes `users` `[B, n_users, 3]` as well. Several users need such a rule.
    serves_several_users: bool = guarantee("__call__", "forward", "optimise")
    #: True if on a downlink it reads `channel.service`, which a simulation sets before any draw.
    designs_for_service: bool = False
    #: True if even a single user gets beamforming, so that the rule needs `channel.service`.
    uses_beams: bool = False
    #: True if its objective is a metric, so that it needs `channel.service` even for a single user.
    optimises_metric: bool = False
    #: The power in dBm that it designs a downlink's layouts for, if it was given one.
    design_power_dbm: float | None = None
    #: True if the simulator may call the rule that `bound_to` returns, in place of this one.
    has_bound_form: bool = guarantee("__call__", "optimise", declared_by="bound_to")
    #: True if `relaxed` can be used.
    has_relaxed_form: bool = guarantee("__call__", "forward", declared_by="relaxed")
    #: True if `optimise` tells how the positions were found, which a run then shows.
    searches: bool = guarantee("__call__", declared_by="optimise")

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        """Return metres from the feed for `users` `[B, 3]`, from nothing but those and the channel.

        The shape is `[B, n_wg, n_t]`, `[B, n_wg * n_t]`, or `[B, n_t]` for all waveguides alike.
        `B` may be left out. Positions rise with their index, at least half a wavelength apart.
        """
        raise NotImplementedError(f"{type(self).__name__} must define __call__(channel, users)")

    def relaxed(self, channel: Guided, users: Tensor) -> tuple[Tensor, Tensor]:
        """Return the positions `[B, n_wg * n_t]`, and zeros of that shape that stand for phases.

        Both have gradients, as if a pinch could move without changing its phase, and change its
        phase without moving. That avoids the ripple of a true gradient.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no relaxed()")

    def bound_to(self, channel: Guided) -> "Placement":
        """Return the rule that `channel` will use, after preparing whatever all users share."""
        return self

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        """Return the positions with their objective and the course of the search, if it has one."""
        raise NotImplementedError(f"{type(self).__name__} does not search")

    def check(self, channel: Guided, x: Tensor) -> None:
        """Refuse positions `[B, n_wg, n_t]` that cannot be built."""
        if not x.numel():
            return
        key, length = self.blame or f"placement {name_of(self)}", channel.floor_m.length
        least, slack = (
            channel.wavelength_m * w for w in (LEAST_GAP_WAVELENGTHS, _SLACK_WAVELENGTHS)
        )
        first, last = (end.item() for end in x.aminmax())
        gap = x.diff().min().item() if x.shape[2] > 1 else least
        if not -slack <= first <= last <= length + slack:
            raise InputError(
                f"{key} puts a pinch at {first if first < -slack else last:g} m, off the "
                f"waveguide, which runs from 0 to {length:g} m"
            )
        if gap < 0:
            raise InputError(
                f"{key} puts pinches out of order. List the positions from the feed outwards"
            )
        if gap < least - slack:
            raise InputError(
                f"{key} puts pinches too close: {gap * 1e3:.4g} mm apart. They must be at least "
                f"half a wavelength apart, which is {least * 1e3:.5g} mm"
            )


def can_be_built(channel: Guided, x: Tensor) -> Tensor:
    """Say which layouts `[B, n_wg, n_t]` keep to the waveguide and the spacing, exactly."""
    least = (LEAST_GAP_WAVELENGTHS - 1e-9) * channel.wavelength_m
    inside = (x >= -1e-12) & (x <= channel.floor_m.length + 1e-12)
    return inside.all((1, 2)) & (x.diff() >= least).all((1, 2))


def grid_on(channel: Guided, grid_m: float | None) -> Grid | None:
    """Return the sites of `placement.grid_m` on this channel, if it is set."""
    if (grid_m := checked_step(grid_m)) is None:
        return None
    grid = Grid(grid_m, channel.floor_m.length, channel.wavelength_m)
    if grid.most_pinches < channel.scheme.n_t:
        raise InputError(
            f"with placement.grid_m={grid_m:g}, a waveguide of {grid.length_m:g} m has room for "
            f"only {grid.most_pinches} of the scheme.n_t={channel.scheme.n_t} pinches. Lower one "
            "of those keys"
        )
    return grid


class SimpleRule(Placement):
    """A rule that needs no search.

    Args:
        grid_m: Pinches may stand only at multiples of this length, counted from the feed.
    """

    _grid_m: float | None = None

    def __init__(self, *, grid_m: float | None = None) -> None:
        super().__init__()
        self._grid_m = checked_step(grid_m)
        note_arguments(self, {"grid_m": grid_m})

    def _on_grid(self, channel: Guided, x: Tensor) -> Tensor:
        grid = grid_on(channel, self._grid_m)
        return x if grid is None else grid.layout(x)

    def check(self, channel: Guided, x: Tensor) -> None:
        super().check(channel, x)
        if (grid := grid_on(channel, self._grid_m)) is not None:
            off = x[(x - grid.nearest(x)).abs() > _SLACK_WAVELENGTHS * channel.wavelength_m]
            if len(off):
                raise InputError(
                    f"placement {name_of(self)} puts a pinch at {off[0]:g} m, which is not a "
                    f"multiple of placement.grid_m={grid.step_m:g}"
                )


def _cluster(channel: Guided, centres: Tensor, confined: bool) -> Tensor:
    """Return `[B, n_t]` around `centres` `[B, 1]`, kept on the waveguide if `confined`."""
    n_t, pitch = channel.scheme.n_t, channel.tx_spacing_wavelengths * channel.wavelength_m
    if confined:
        half = (n_t - 1) / 2 * pitch
        centres = centres.clamp(half, channel.floor_m.length - half)
    return centres + (torch.arange(n_t).to(centres) - (n_t - 1) / 2) * pitch


class Follow(SimpleRule):
    """A cluster at `channel.tx_spacing_wavelengths`, centred on the user's x.

    A waveguide with several users shares its pinches among them, in a cluster over each.
    """

    thread_safe = tested = serves_several_users = True
    blame = "placement=follow with this channel.tx_spacing_wavelengths"

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        if users.ndim == 2:
            return self._on_grid(channel, _cluster(channel, users[:, :1], channel.confines_cluster))
        length, pitch = (
            channel.floor_m.length,
            channel.tx_spacing_wavelengths * channel.wavelength_m,
        )

        def over_users(own: Tensor, waveguides: slice, count: int) -> Tensor:
            half = (count - 1) / 2 * pitch
            gap = 2 * half + LEAST_GAP_WAVELENGTHS * channel.wavelength_m
            first = moved_apart(own[..., 0], gap, half, length - half) - half
            return first[..., None] + pitch * torch.arange(count).to(users)

        return self._on_grid(channel, in_clusters(channel.scheme, users, over_users))

    def check(self, channel: Guided, x: Tensor) -> None:
        if channel.confines_cluster:
            super().check(channel, x)


class Centre(SimpleRule):
    """A cluster at `channel.tx_spacing_wavelengths`, in the middle of the waveguide."""

    thread_safe = tested = ignores_user = True
    blame = "placement=centre with this channel.tx_spacing_wavelengths"

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        middle = users.new_full((1, 1), channel.floor_m.length / 2)
        return self._on_grid(channel, _cluster(channel, middle, False))


class Spread(SimpleRule):
    """One pinch in the middle of each of `n_t` equal stretches."""

    thread_safe = tested = own_spacing = ignores_user = True
    blame = "placement=spread with this scheme.n_t"

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        n_t = channel.scheme.n_t
        middles = (torch.arange(n_t).to(users) + 0.5) * (channel.floor_m.length / n_t)
        return self._on_grid(channel, middles)


class Fixed(SimpleRule):
    """The same given positions for every user.

    Args:
        x_m: Metres from the feed: `n_t` values, or a list of them for each waveguide.
    """

    thread_safe = tested = own_spacing = ignores_user = True
    blame = "placement.x_m"

    def __init__(self, x_m: Any, *, grid_m: float | None = None) -> None:
        super().__init__(grid_m=grid_m)
        try:
            self._x = torch.atleast_2d(torch.as_tensor(x_m, dtype=torch.float64).detach().clone())
        except (TypeError, ValueError, RuntimeError):
            raise InputError(
                f"placement.x_m must be a list of metres, or one for each waveguide; got {x_m!r}"
            ) from None
        note_arguments(self, {"x_m": self._x.tolist()})

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        n_wg, n_t = channel.scheme.n_wg, channel.scheme.n_t
        if self._x.shape not in ((1, n_t), (n_wg, n_t)):
            raise InputError(
                f"placement.x_m must hold scheme.n_t={n_t} values, or scheme.n_wg={n_wg} lists of "
                f"them; its shape is {[*self._x.squeeze(0).shape]}"
            )
        return self._x[None]


class Aligned(SimpleRule):
    """The pinches nearest the user whose signals all arrive in phase.

    The path from the feed through a pinch at `x` is worth `d + n_eff x` metres of free space. It
    rises with `x`, so each whole number of wavelengths has one `x`, the root of a quadratic.
    Several users share the waveguides and their pinches as under `Follow`. On a grid, it takes the
    sites near the user whose signals have the largest sum.
    """

    thread_safe = tested = own_spacing = serves_several_users = True
    blame = "placement=aligned with this scheme.n_t"

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        n, n_t = channel.n_eff, channel.scheme.n_t
        if n < 1:
            raise InputError(f"placement=aligned needs channel.n_eff of at least 1, got {n}")
        grid, place = grid_on(channel, self._grid_m), partial(_in_phase, channel)
        if grid is not None and not grid.keeps_phases:
            place = partial(_sites_in_phase, channel, grid)
        if users.ndim == 2:
            return self._on_grid(channel, place(users[:, None, None], slice(None), n_t).flatten(2))
        return self._on_grid(channel, in_clusters(channel.scheme, users, place))


def _in_phase(channel: Guided, users: Tensor, waveguides: slice, count: int) -> Tensor:
    """Return `count` pinches near each user, which add in phase there, as `PlaceClusters` does."""
    centres = users[..., 0]
    if users.shape[2] > 1:
        width = _WIDEST_ALIGNED_PITCH * channel.wavelength_m * (count + 1)
        centres = moved_apart(centres, width, width / 2, channel.floor_m.length - width / 2)
    n, wavelength, centres = channel.n_eff, channel.wavelength_m, centres[..., None]
    user_x, y, z = users[..., None].unbind(3)
    waveguide_y = channel.waveguide_y_m[waveguides].to(y)[:, None, None]
    aside = torch.hypot(y - waveguide_y, z - channel.tx_height_m)

    def cycles(x: Tensor | float) -> Tensor:
        return (torch.hypot(x - user_x, aside) + n * x) / wavelength

    # The path rises by n + cos(angle) per metre. Where that passes 2, neighbouring solutions
    # would be under half a wavelength apart, so some are skipped.
    reach = 2 * count * wavelength + (centres.clamp(min=0) - user_x).clamp(min=0)
    stride = ((n + (reach / aside).clamp(max=1)) * LEAST_GAP_WAVELENGTHS).ceil()
    span = stride * (count - 1)
    ends = cycles(0.0).ceil(), cycles(channel.floor_m.length).floor() - span
    first = (cycles(centres) - span / 2).round().clamp(*ends)
    path = (first + stride * torch.arange(count).to(users)) * wavelength - n * user_x
    if n == 1:
        return user_x + (path.square() - aside.square()) / (2 * path)
    root = (path.square() + aside.square() * (n * n - 1)).sqrt()
    return user_x + (n * path - root) / (n * n - 1)


def _sites_in_phase(
    channel: Guided, grid: Grid, users: Tensor, waveguides: slice, count: int
) -> Tensor:
    """Do as `_in_phase` does, on a grid whose sites have phases that cannot be chosen.

    For each of several common phases, it takes the sites whose gains have the largest real part
    after that rotation. The best of those choices is kept.
    """
    waveguide_y = channel.waveguide_y_m[waveguides].to(users)[:, None, None]
    phases = torch.arange(_ALIGNED_PHASES).to(users).view(-1, 1, 1, 1, 1) / _ALIGNED_PHASES
    owners, found = users.repeat_interleave(count, 2), []
    pinches = len(waveguide_y) * owners.shape[2]
    for rows in chunks(len(users), 8 * pinches * _ALIGNED_SITES * _ALIGNED_PHASES, like=users):
        user_x, y, z = owners[rows, ..., None].unbind(3)
        sites = grid.around(user_x[..., 0], _ALIGNED_SITES)
        d = torch.hypot(sites - user_x, torch.hypot(y - waveguide_y, z - channel.tx_height_m))
        cycles = (d + channel.n_eff * sites) / channel.wavelength_m
        cycles = cycles - cycles.gather(3, d.argmin(3, keepdim=True))  # the nearest site has 0
        x, total = best_sites(sites, (2 * math.pi * (cycles - phases)).cos() / d)
        found.append(x.take_along_dim(total.argmax(0, keepdim=True)[..., None], 0)[0])
    return torch.cat(found).unflatten(2, (-1, count))


class _PlainPlacement(Adapter, Placement):
    """Any other callable of `(channel, users)`."""

    taken_over = ("draws_per_batch", "shared_x", "bound_to", "optimise", "designs_for_service")

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        x: Tensor = self.wrapped(channel, users)
        return x


def as_placement(rule: Placement | str | Sequence[Any] | Callable[..., Tensor]) -> Placement:
    """Accept the name of a built-in rule, a list of metres, a `Placement` or any callable."""
    if isinstance(rule, str):
        rule = build("placement", locate("placement", built_in_target("placement", rule)), {}, {})
    check_initialised("placement", rule)
    if isinstance(rule, Placement):
        return rule
    return _PlainPlacement(rule) if callable(rule) else Fixed(rule)
