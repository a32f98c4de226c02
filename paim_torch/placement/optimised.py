"""The placement that searches for the positions that need the least power."""

from typing import Literal

from torch import Tensor

from paim_torch.channel.placement import Guided, Placement
from paim_torch.placement.objective import Objective
from paim_torch.placement.search import Options, PlacementResult, Search
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, check_number, warn

_TARGET_BER = 1e-3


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

    def __init__(
        self,
        per_user: bool = True,
        target_ber: float = _TARGET_BER,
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
        if objective is not None and target_ber != _TARGET_BER:
            warn("placement.target_ber has no effect: placement.objective replaces the bound")
        self._options = Options(per_user, target_ber, starts, max_iterations, objective, backend)
        self.ignores_user, self.thread_safe = not per_user, objective is None

    def __call__(self, channel: Guided, users: Tensor) -> Tensor:
        return self.optimise(channel, users).x

    def optimise(self, channel: Guided, users: Tensor) -> PlacementResult:
        """The positions for `users` `[B, 3]`, with their objective and the course of the search."""
        return self.bound_to(channel).optimise(channel, users)

    def bound_to(self, channel: Guided) -> Search:
        if not hasattr(channel, "states_at"):
            raise InputError("placement=optimised needs channel=room or channel=pinching")
        return Search(channel, self._options)
