"""The placement that searches for the positions that need the least power."""

from functools import cached_property
from typing import Literal

from torch import Tensor

from paim_torch.channel.placement import Guided, Placement, PlacementResult
from paim_torch.channel.waveguides import Waveguides
from paim_torch.placement.objective import TARGET_BER, Objective
from paim_torch.placement.search import Options, Search
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, check_number, warn
from paim_torch.support.parts.base import guarantee


class OptimisedPlacement(Placement):
    """The positions at which the union bound reaches `target_ber` with the least power.

    It descends from `starts` layouts, and keeps the best result or the best simple rule. The bound
    allows for the law of the scatter, but not for blockage. `per_user=False` finds one layout for
    the bound averaged over all users.

    `objective(mean, variance) -> [B]` replaces the needed power, and may be a dotted name. It gets
    the law of the gains, each `[B, n_r, n_wg * n_t]`, and is differentiated by autograd, as the
    built-in one is with `backend="torch"`.

    >>> import torch
    >>> from paim_torch import RoomChannel, Scheme
    >>> room = RoomChannel(Scheme(n_t=1), placement=OptimisedPlacement())
    >>> room.place(torch.tensor([[2.5, 4.0, 0.0]])).round(decimals=2)
    tensor([[2.5000]], dtype=torch.float64)
    """

    tested = own_spacing = True
    #: True if it does nothing but search, so that the prepared search may take its place.
    is_plain_search = guarantee("__call__", "optimise", "prepared_for", holds=True)

    def __init__(
        self,
        per_user: bool = True,
        target_ber: float = TARGET_BER,
        *,
        starts: int = 16,
        max_iterations: int = 60,
        objective: Objective | str | None = None,
        backend: Literal["auto", "torch"] = "auto",
    ) -> None:
        if not isinstance(per_user, bool):
            raise InputError(f"placement.per_user must be true or false, got {per_user!r}")
        check_number("placement.target_ber", target_ber, 1e-12, 0.25)
        check_count("placement.starts", starts, 1, limits.PLACEMENT_STARTS)
        check_count("placement.max_iterations", max_iterations, 0, limits.PLACEMENT_ITERATIONS)
        check_choice("placement.backend", backend, ("auto", "torch"))
        if objective is not None and target_ber != TARGET_BER:
            warn("placement.target_ber has no effect: placement.objective replaces the bound")
        self._options = Options(per_user, target_ber, starts, max_iterations, objective, backend)
        self._latest: tuple[Guided, Search] | None = None

    @cached_property
    def ignores_user(self) -> bool:  # type: ignore[override]
        return not self._options.per_user

    @cached_property
    def thread_safe(self) -> bool:  # type: ignore[override]
        """Whether batches may run side by side, which a user's objective may not allow."""
        return self._options.objective is None

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        return self.optimise(channel, users).x

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        """Place `users` `[B, 3]`, and return the objective and the course of the search too."""
        return self.prepared_for(channel).optimise(channel, users)

    def prepared_for(self, channel: Guided) -> Search:
        """Return the search on `channel`, which is kept until another channel is asked for."""
        latest = self._latest
        # A subclass is called for every batch, and preparing may itself take a whole search.
        if latest is None or latest[0] is not channel:
            latest = self._latest = channel, self._search_on(channel)
        return latest[1]

    def bound_to(self, channel: Guided) -> Placement:
        return self._search_on(channel) if self.is_plain_search else self

    def _search_on(self, channel: Guided) -> Search:
        if not isinstance(channel, Waveguides):
            raise InputError("placement=optimised needs channel=room or channel=pinching")
        return Search(channel, self._options)
