"""The placement that searches: for one user's lowest power, or for several users' rates."""

from functools import cached_property
from typing import Annotated, Literal

from torch import Tensor

from paim_torch.channel.grid import checked_step
from paim_torch.channel.options import with_option
from paim_torch.channel.placement import Guided, Placement, PlacementResult, grid_on
from paim_torch.channel.waveguides import Waveguides
from paim_torch.placement.choice import cost_for, is_bound, is_metric, is_thread_safe
from paim_torch.placement.coordinate import CoordinateSearch
from paim_torch.placement.moves import CANDIDATES, SWEEPS, Moves
from paim_torch.placement.objective import TARGET_BER, Objective
from paim_torch.placement.search import Options, Search
from paim_torch.simulation.metric import Metric
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, check_number, warn
from paim_torch.support.levels import check_level
from paim_torch.support.parts.arguments import Needs
from paim_torch.support.parts.base import guarantee

_STARTS, _ITERATIONS = 16, 60


class OptimisedPlacement(Placement):
    """The positions at which the union bound reaches `target_ber` with the lowest power.

    It descends from several layouts, and keeps the best result or the best simple rule. The bound
    allows for the distribution of the scatter, but not for blockage. For several users, or one with
    a beam, it instead raises the sum rate under their access scheme, by moving one pinch at a time.
    A metric as the `objective` is optimised in that way too.

    >>> import torch
    >>> from paim_torch import RoomChannel, Scheme
    >>> room = RoomChannel(Scheme(n_t=1), placement=OptimisedPlacement())
    >>> room.place(torch.tensor([[2.5, 4.0, 0.0]])).round(decimals=2)
    tensor([[2.5000]], dtype=torch.float64)

    Args:
        per_user: False finds one layout for all draws, with the best mean bound or mean rate.
        target_ber: The BER whose power is minimised.
        starts: The number of starting layouts.
        max_iterations: Steps in each descent.
        objective: Any metric, such as `min_rate`, `required_power` or your own. It may also be a
            function to minimise, which maps the gains' mean and variance, each
            `[B, n_r, n_wg * n_t]`, to costs `[B]`. With several users or a beam, that function
            gets the rates `[B, n_users]` instead.
        backend: `torch` forces autograd, where `auto` would use the compiled gradient.
        power_dbm: With several users or a metric, the power that layouts are designed for; by
            default the middle of the curve's.
        sweeps: With several users, a metric or a grid, the rounds of the search.
        candidates: With several users, a metric or a grid, the places that each pinch tries in a
            round.
        uses_beams: True says early that a single user will get a beam, so that the limits and keys
            are those of the search for rates. The command sets it from `access`.
        grid_m: Pinches may stand only at multiples of this length, counted from the feed.
        narrowband: True designs for the carrier alone, as most papers do, and not for the mean over
            `channel.bandwidth_hz`.
    """

    tested = own_spacing = serves_several_users = designs_for_service = True
    #: True if it does nothing but search, so that the prepared search may take its place.
    is_plain_search = guarantee("__call__", "optimise", "prepared_for", holds=True)

    def __init__(
        self,
        per_user: bool = True,
        target_ber: float = TARGET_BER,
        *,
        starts: int = _STARTS,
        max_iterations: int = _ITERATIONS,
        objective: Objective | Metric | str | None = None,
        backend: Literal["auto", "torch"] = "auto",
        power_dbm: float | None = None,
        sweeps: int = SWEEPS,
        candidates: int = CANDIDATES,
        uses_beams: bool = False,
        grid_m: float | None = None,
        narrowband: Annotated[bool, Needs("channel.bandwidth_hz")] = False,
    ) -> None:
        for key, value in (("per_user", per_user), ("narrowband", narrowband)):
            if not isinstance(value, bool):
                raise InputError(f"placement.{key} must be true or false, got {value!r}")
        check_number("placement.target_ber", target_ber, 1e-12, 0.25)
        check_count("placement.starts", starts, 1, limits.PLACEMENT_STARTS)
        check_count("placement.max_iterations", max_iterations, 0, limits.PLACEMENT_ITERATIONS)
        check_choice("placement.backend", backend, ("auto", "torch"))
        check_count("placement.sweeps", sweeps, 0, limits.PLACEMENT_ITERATIONS)
        check_count("placement.candidates", candidates, 2, limits.PLACEMENT_CANDIDATES)
        if power_dbm is not None:
            check_level("placement.power_dbm", power_dbm)
        if not is_bound(objective) and target_ber != TARGET_BER:
            warn("placement.target_ber has no effect: placement.objective replaces the bound")
        self._options = Options(per_user, target_ber, starts, max_iterations, objective, backend)
        self.design_power_dbm, self._sweeps, self._candidates = power_dbm, sweeps, candidates
        self.uses_beams, self.optimises_metric = uses_beams, is_metric(objective)
        self._grid_m, self._narrowband = checked_step(grid_m), narrowband
        self._latest: tuple[Guided, Placement] | None = None

    @cached_property
    def ignores_user(self) -> bool:  # type: ignore[override]
        return not self._options.per_user

    @cached_property
    def thread_safe(self) -> bool:  # type: ignore[override]
        return is_thread_safe(self._options.objective)

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        return self.optimise(channel, users).x

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        """Place `users` `[B, 3]`, and return the objective and the course of the search too."""
        return self.prepared_for(channel).optimise(channel, users)

    def prepared_for(self, channel: Guided) -> Placement:
        """Return the search on `channel`, which is kept until another channel is asked for."""
        latest = self._latest
        # A subclass is called for every batch, and preparing may itself take a whole search.
        if latest is None or latest[0] is not channel:
            latest = self._latest = channel, self._search_on(channel)
        return latest[1]

    def bound_to(self, channel: Guided) -> Placement:
        return self._search_on(channel) if self.is_plain_search else self

    def _search_on(self, channel: Guided) -> Placement:
        if not isinstance(channel, Waveguides):
            raise InputError("placement=optimised needs channel=room or channel=pinching")
        if self._narrowband and channel.signal_band is not None:
            channel = with_option(channel, "bandwidth_hz", None)
        options = self._options
        by_pinch = (
            channel.downlink_users > 1 or channel.service is not None or self.optimises_metric
        )
        self._check_keys(by_pinch)
        moves = Moves(channel, self._sweeps, self._candidates, grid_on(channel, self._grid_m))
        if not by_pinch:
            return Search(channel, options, moves)
        cost = cost_for(channel, options.objective, compiled=options.backend == "auto")
        return CoordinateSearch(cost, moves, options.per_user)

    def _check_keys(self, by_pinch: bool) -> None:
        """Say which keys were set that only the other of the two searches has."""
        options = self._options
        if by_pinch:
            changed = {
                "target_ber": options.target_ber != TARGET_BER,
                "starts": options.starts != _STARTS,
                "max_iterations": options.max_iterations != _ITERATIONS,
            }
        else:
            changed = {
                "power_dbm": self.design_power_dbm is not None,
                "sweeps": self._sweeps != SWEEPS and not self._grid_m,
                "candidates": self._candidates != CANDIDATES and not self._grid_m,
            }
        whom = "several users, a beam or a metric" if by_pinch else "one user"
        for key in filter(changed.__getitem__, changed):
            warn(f"placement.{key} has no effect with {whom}")
