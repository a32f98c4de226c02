"""The metrics that a curve asks for: the built-in ones in `conf/metric`, and a user's own."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from paim_torch.config.lists.entries import Listed, users_part
from paim_torch.metrics.required_power import RequiredPower
from paim_torch.simulation.metric import Metric
from paim_torch.statistics.column import Column
from paim_torch.support.parts.arguments import arguments_of
from paim_torch.support.parts.building import locate
from paim_torch.support.parts.catalogue import targets_in


def uses_detector(metric: Listed) -> bool:
    """Whether the metric's class says that it reads the detector."""
    kind = metric.factory
    return isinstance(kind, type) and issubclass(kind, Metric) and kind.uses_detector


@cache
def built_in_metrics() -> dict[str, type[Metric]]:
    """Return the class of each built-in metric, by the key that turns it on."""
    return {name: locate(name, target) for name, target in targets_in("metric").items()}


@cache
def built_in_columns() -> dict[str, dict[str, Column]]:
    """Return the columns of each built-in metric, by its name."""
    return {name: dict(kind().columns) for name, kind in built_in_metrics().items()}


def argument_keys(name: str) -> dict[str, str]:
    """Return the config key for each argument of a built-in metric."""
    arguments = arguments_of(built_in_metrics()[name]).named
    return {key: f"{name}_draws" if key == "draws" else key for key in arguments}


def objective_arguments(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that a curve gives the metric which `placement.objective` names.

    So the pinches are placed for the very metric that is measured.
    """
    name = str(values.get("placement.objective")).strip()
    if name.lower() == "required_power":
        return {"target_bits": values.get("target_bits", RequiredPower().target_bits)}
    for metric in chosen_metrics(values):
        if metric.target.strip() == name:
            # A class is built with the run's seed, which may choose its random parameters.
            seed = {"seed": values.get("seed", 0)} if isinstance(metric.factory, type) else {}
            return seed | metric.arguments
    return {}


def chosen_metrics(values: Mapping[str, Any]) -> list[Listed]:
    """List those that a curve's keys ask for. `values` has the keys that were set."""
    found = []
    for name, kind in built_in_metrics().items():
        if values.get(name):
            keys = argument_keys(name)
            arguments = {argument: values[key] for argument, key in keys.items() if key in values}
            found.append(Listed(targets_in("metric")[name], kind, arguments, built_in=True))
    settings = {name: f"{name}=true" for name in built_in_metrics()}
    own = enumerate(values.get("metrics") or ())
    return found + [users_part("metrics", number, entry, settings) for number, entry in own]
