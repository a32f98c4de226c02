"""What the engine may ask of a precoder."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor

from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.base import EVERY_METHOD, Part, guarantee
from paim_torch.support.parts.building import check_initialised

#: Maps precoded channels `[B, n_r, n_wg * n_t]` and noise variances `[B]` to costs `[B]`.
Objective = Callable[[Tensor, Tensor], Tensor]
#: What users may pass as a precoder: anything that can be called as `Precoder` is.
PrecoderLike = Callable[[Tensor, float], Tensor]
#: About a second's work for a descent by autograd.
AUTOGRAD_PAIRS = 2**23


class PrecoderResult(NamedTuple):
    """What a precoder's search found, for the best descent of each channel."""

    #: The weights, `[B, n_wg * n_t]`.
    weights: Tensor
    #: Their objective, `[B]`.
    objective: Tensor
    #: The steps that were taken, `[B]`.
    iterations: Tensor
    #: Why each ended: "tolerance", "negligible" or "max_iterations".
    stopped_by: list[str]
    #: The objective after each step, `[B, max_iterations + 1]`.
    history: Tensor


class Precoder(Part):
    """Weights the positions for each channel, and should hold the mean transmit power."""

    #: Channels times pairs of codewords in one piece of work. Runs save between pieces.
    pairs_per_piece: int = guarantee(EVERY_METHOD, plain=AUTOGRAD_PAIRS)
    #: True if `optimise` and `objective` tell how its weights were found, which a run then shows.
    searches: bool = guarantee("forward", "__call__", declared_by="optimise")
    #: What it minimises, if it searches. A default would hide an objective that is a submodule.
    objective: Objective

    def __call__(self, h: Tensor, noise_var: float) -> Tensor:
        """Return weights `[B, n_wg * n_t]` for `h` `[B, n_r, n_wg * n_t]`, power included.

        With `K` users, `h` has `K * n_r` rows: the first user's antennas, then the second's.
        """
        raise NotImplementedError

    def for_users(self, n_users: int) -> "Precoder":
        """Return the precoder for a link on which each of `n_users` owns one waveguide's bits."""
        return self

    def optimise(self, h: Tensor, noise_var: float | Tensor) -> PrecoderResult:
        """Return the weights with the course of the search that found them."""
        raise NotImplementedError


class _PlainPrecoder(Adapter, Precoder):
    """Any other callable of `(h, noise_var)`."""

    taken_over = ("optimise", "objective")

    def __init__(self, wrapped: PrecoderLike) -> None:
        super().__init__(wrapped)
        self.searches = self.searches and "objective" in vars(self)

    def __call__(self, h: Tensor, noise_var: float) -> Tensor:
        weights: Tensor = self.wrapped(h, noise_var)
        return weights


def as_precoder(given: Any) -> Precoder:
    """Accept a `Precoder`, or anything else that can be called as one."""
    check_initialised("precoder", given)
    if not callable(given):
        raise InputError(f"precoder must be callable as (h, noise_var), got {given!r}")
    return given if isinstance(given, Precoder) else _PlainPrecoder(given)
