"""The metrics that a curve asks for: the built-in ones in `conf/metric`, and a user's own."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from paim_torch.config.parts import OFFERED, Choice
from paim_torch.config.values import coerce
from paim_torch.simulation.metric import Metric
from paim_torch.statistics.column import Column
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import arguments_of
from paim_torch.support.parts.building import locate, unknown_argument
from paim_torch.support.parts.catalogue import metric_targets


class ChosenMetric(NamedTuple):
    """A metric before it is built."""

    target: str
    factory: Any  # a class, or a function of (h, noise_var)
    arguments: dict[str, Any]
    built_in: bool

    @property
    def uses_detector(self) -> bool:
        """Whether its class says that it reads the detector."""
        kind = self.factory
        return isinstance(kind, type) and issubclass(kind, Metric) and kind.uses_detector


@cache
def built_in_metrics() -> dict[str, type[Metric]]:
    """Return the class of each built-in metric, by the key that turns it on."""
    return {name: locate(name, target) for name, target in metric_targets().items()}


@cache
def built_in_columns() -> dict[str, dict[str, Column]]:
    """Return the columns of each built-in metric, by its name."""
    return {name: dict(kind().columns) for name, kind in built_in_metrics().items()}


def argument_keys(name: str) -> dict[str, str]:
    """Return the config key for each argument of a built-in metric."""
    arguments = arguments_of(built_in_metrics()[name]).named
    return {key: f"{name}_draws" if key == "draws" else key for key in arguments}


def chosen_metrics(values: Mapping[str, Any]) -> list[ChosenMetric]:
    """List those that a curve's keys ask for. `values` has the keys that were set."""
    found = []
    for name, kind in built_in_metrics().items():
        if values.get(name):
            keys = argument_keys(name)
            arguments = {argument: values[key] for argument, key in keys.items() if key in values}
            found.append(ChosenMetric(metric_targets()[name], kind, arguments, built_in=True))
    return found + [_users_metric(entry) for entry in values.get("metrics") or ()]


def _users_metric(entry: Any) -> ChosenMetric:
    arguments = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
    target = arguments.pop("_target_", None)
    if not isinstance(target, str):
        raise InputError(
            f"each of metrics must be module.function, or a mapping with a _target_; got {entry!r}"
        )
    if target in built_in_metrics():
        raise InputError(f"metrics lists your own functions; ask for {target} with {target}=true")
    factory = locate("metrics", target.strip())
    if arguments:
        arguments = _typed_arguments(Choice("metrics", target, target, factory), arguments)
    return ChosenMetric(target, factory, arguments, built_in=False)


def _typed_arguments(metric: Choice, given: dict[str, Any]) -> dict[str, Any]:
    """Convert a metric's arguments to the types in its signature, as a part's keys are."""
    typed = {}
    for name, value in given.items():
        key = f"metrics.{name}"
        if not metric.accepts(key):
            names = [name for name in metric.kinds if name not in OFFERED]
            raise unknown_argument(key, metric.name, names)
        typed[name] = coerce(f"{name} of metric {metric.name}", metric.kinds.get(name, Any), value)
    return typed
