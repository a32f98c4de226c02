"""What the checks on users' channels, detectors and precoders share."""

from collections.abc import Iterable
from typing import Any

import torch

from paim_torch.support.errors import InputError, describe
from paim_torch.support.parts.building import build, name_of


def built(section: str, factory: Any, scheme: object, n_r: int) -> Any:
    """Build an instance of a class that is to be checked."""
    try:
        return build(section, factory, {"scheme": scheme, "n_r": n_r, "seed": 0}, {})
    except Exception as error:
        name = name_of(factory)
        raise InputError(f"{name} cannot be built from a Scheme: {describe(error)}") from error


def enforce(section: str, part: object, problems: Iterable[str]) -> None:
    """Run the checks that `problems` stands for, leaving torch's global generator as it was."""
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        found = list(problems)
    if found:
        raise InputError("\n- ".join([f"{name_of(part)} breaks the {section} contract:", *found]))
