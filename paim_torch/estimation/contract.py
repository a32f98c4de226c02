"""What a channel estimator is given, and what it must return."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import check_initialised, name_of
from paim_torch.support.tensors import abs2, check_complex

#: What users may pass as an estimator: anything that can be called as `ChannelEstimator` is.
EstimatorLike = Callable[[Tensor, Tensor], Tensor]

_WORSE = 1.5  # times the error of least squares, which is too much to be chance


class ChannelEstimator(Part):
    """Improves on least squares, whose estimate and error variance are all that the pilots tell."""

    def __call__(self, h: Tensor, error_var: Tensor) -> Tensor:
        """Return a better estimate than `h` `[B, n_r, n_wg * n_t]`, which has no transmit power.

        `error_var` `[B]` is the variance of its independent errors.
        """
        raise NotImplementedError


class _PlainEstimator(Adapter, ChannelEstimator):
    """Any other callable of `(h, error_var)`."""

    def __call__(self, h: Tensor, error_var: Tensor) -> Tensor:
        found: Tensor = self.wrapped(h, error_var)
        return found


def as_estimator(given: Any) -> ChannelEstimator:
    """Accept a `ChannelEstimator`, or anything else that can be called as one."""
    check_initialised("channel_estimator", given)
    if not callable(given):
        raise InputError(f"channel_estimator must be callable as (h, error_var), got {given!r}")
    return given if isinstance(given, ChannelEstimator) else _PlainEstimator(given)


def least_squares() -> None:
    """Build nothing for `csi.estimator=least_squares`: the link makes that estimate itself."""


def estimate(estimator: ChannelEstimator, rough: Tensor, error_var: Tensor) -> Tensor:
    """Call the estimator, and check what it returns."""
    found = estimator(rough, error_var)
    check_complex(f"the output of channel estimator {name_of(estimator)}", found, *rough.shape)
    return found.to(rough)


def estimator_problems(
    estimator: ChannelEstimator, rough: Tensor, error_var: Tensor, truth: Tensor | None
) -> Iterator[str]:
    """Yield each rule that one batch shows to be broken. With the `truth`, warn of a poor fit."""
    found = estimate(estimator, rough.clone(), error_var.clone())
    if not torch.allclose(estimate(estimator, rough.clone(), error_var.clone()), found, atol=0):
        yield "a second call gives another estimate, so a run could not be repeated or resumed"
    elif truth is not None and abs2(found - truth).sum() > _WORSE * abs2(rough - truth).sum() > 0:
        warn(
            f"channel estimator {name_of(estimator)} has a larger error than least squares. It may "
            "have been made for another channel, or for other powers"
        )
