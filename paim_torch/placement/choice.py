"""Tell what kind of objective `placement.objective` is, and build its cost."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any, cast

from paim_torch.channel.placement import Guided
from paim_torch.metrics.required_power import RequiredPower
from paim_torch.placement.costs import LayoutCost
from paim_torch.placement.metric_cost import MetricCost
from paim_torch.placement.rates import CompiledRateCost, RateCost, RequiredPowerCost, is_named
from paim_torch.simulation.metric import Metric, as_metric
from paim_torch.support.parts.building import build, locate
from paim_torch.support.parts.catalogue import targets_in
from paim_torch.support.seeds import seeded

_KEY = "placement.objective"


def is_bound(objective: object) -> bool:
    """Whether a single user without beams is placed for the union bound, as by default."""
    if isinstance(objective, str):
        return objective.strip().lower() == "bound"
    return objective is None


def is_metric(objective: object) -> bool:
    """Whether the objective is a metric or names one, and is not a function of gains or rates."""
    if is_bound(objective):
        return False
    return is_named(objective) or _metric_behind(objective) is not None


def is_thread_safe(objective: object) -> bool:
    """Whether batches may be placed side by side, which a user's objective may not allow."""
    if is_bound(objective) or is_named(objective):
        return True
    found = _metric_behind(objective)
    is_class = isinstance(found, type) and issubclass(found, Metric)
    return (is_class or isinstance(found, Metric)) and found.thread_safe


def cost_for(channel: Guided, objective: Any, compiled: bool = False) -> LayoutCost:
    """Return the cost of a metric, or of a function of the users' rates."""
    found = None if objective is None or is_named(objective) else _metric_behind(objective)
    if found is None:
        kind = CompiledRateCost if compiled and CompiledRateCost.applies_to(channel) else RateCost
        return kind(channel, objective)
    arguments = dict(objective) if isinstance(objective, Mapping) else {}
    arguments.pop("_target_", None)
    if isinstance(found, type):
        offered: dict[str, Any] = {"scheme": channel.scheme, "n_r": channel.n_r}
        offered |= {"downlink_users": channel.downlink_users, "seed": arguments.pop("seed", 0)}
        with seeded(offered["seed"], "metrics"):  # as a run builds the metric that it measures
            found = build(_KEY, found, offered, arguments)
    elif arguments:
        found = update_wrapper(partial(found, **arguments), found)
    if type(metric := as_metric(found, {})) is RequiredPower:
        return RequiredPowerCost(channel, metric.target_bits)
    return MetricCost(channel, metric)


def _metric_behind(objective: Any) -> Any:
    """Return the `Metric`, its class, or the function of `(h, noise_var)`; or else None.

    A metric with arguments is a mapping, whose `_target_` names it.
    """
    found = objective.get("_target_") if isinstance(objective, Mapping) else objective
    if isinstance(found, str):
        found = locate(_KEY, targets_in("metric").get(found.strip().lower(), found))
    if isinstance(found, Metric) or (isinstance(found, type) and issubclass(found, Metric)):
        return found
    with suppress(TypeError, ValueError):  # it has no signature
        if list(inspect.signature(cast(Any, found)).parameters)[1:2] == ["noise_var"]:
            return found
    return None
