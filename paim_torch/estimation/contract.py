"""What a channel estimator is given, and what it must return."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from paim_torch.support.errors import warn
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import abs2, check_complex

#: Maps the least-squares estimate `[B, n_r, n_wg * n_t]`, without transmit power, and the variance
#: `[B]` of its independent errors, to a better estimate. Those two are all that the pilots tell.
ChannelEstimator = Callable[[Tensor, Tensor], Tensor]

_WORSE = 1.5  # times the error of least squares; chance alone does not get there


def least_squares() -> None:
    """`csi.estimator=least_squares`. Every estimator starts from that estimate, so none runs."""


def estimate(estimator: ChannelEstimator, rough: Tensor, error_var: Tensor) -> Tensor:
    """Call the estimator, and check what it returns."""
    found = estimator(rough, error_var)
    check_complex(f"the output of channel estimator {name_of(estimator)}", found, *rough.shape)
    return found.detach().to(rough)


def estimator_problems(
    estimator: ChannelEstimator, rough: Tensor, error_var: Tensor, truth: Tensor | None
) -> Iterator[str]:
    """The rules that one batch can test. Given the `truth`, it warns of a poor estimate too."""
    found = estimate(estimator, rough.clone(), error_var.clone())
    if not torch.allclose(estimate(estimator, rough.clone(), error_var.clone()), found, atol=0):
        yield "a second call gives another estimate, so a run could not be repeated or resumed"
    elif truth is not None and abs2(found - truth).sum() > _WORSE * abs2(rough - truth).sum() > 0:
        warn(
            f"channel estimator {name_of(estimator)} is further from the channel than least "
            "squares is; it may have been made for another channel, or for other powers"
        )
