"""The impairments that a curve asks for: those in `conf/impairment`, and a user's own."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from paim_torch.config.lists.entries import Listed, users_part
from paim_torch.impairments.base import Impairment
from paim_torch.support.parts.arguments import arguments_of
from paim_torch.support.parts.building import locate
from paim_torch.support.parts.catalogue import targets_in

# The amplifier is a transmitter's last step and the ADC a receiver's, so users' own come before.
_ORDER = ("csi", "impulses", "phase_noise", "impairments", "amplifier", "adc")


@cache
def built_in_impairments() -> dict[str, type[Impairment]]:
    """Return the class of each built-in impairment, by the section that holds its keys."""
    return {name: locate(name, target) for name, target in targets_in("impairment").items()}


@cache
def keys_of_impairment(section: str) -> dict[str, str]:
    """Return the config key of each argument. Setting the first key turns the impairment on."""
    arguments = arguments_of(built_in_impairments()[section]).named
    return {argument: f"{section}.{argument}" for argument in arguments}


def impairment_keys() -> list[str]:
    """List the keys of all built-in impairments."""
    return [key for name in built_in_impairments() for key in keys_of_impairment(name).values()]


def chosen_impairments(values: Mapping[str, Any]) -> list[Listed]:
    """List those that a curve's keys ask for, in the order in which they act."""
    found, settings = dict[str, list[Listed]](), {}
    for section, kind in built_in_impairments().items():
        keys = keys_of_impairment(section)
        switch = next(iter(keys.values()))
        settings[section] = f"{switch}=VALUE"
        if values.get(switch) is not None:
            arguments = {argument: values[key] for argument, key in keys.items() if key in values}
            found[section] = [Listed(targets_in("impairment")[section], kind, arguments, True)]
    own = enumerate(values.get("impairments") or ())
    found["impairments"] = [users_part("impairments", *numbered, settings) for numbered in own]
    return [part for section in sorted(found, key=_ORDER.index) for part in found[section]]
