"""Expand an experiment's curves and sweeps into one set of settings per curve."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paim_torch.experiment.keys import CHOICES, PLUGGABLE, Flat, flatten, section_of, under
from paim_torch.experiment.schema import RUN_KEYS, Settings, check_key
from paim_torch.experiment.sources import group_files
from paim_torch.experiment.yaml_reader import parse_yaml, read_text
from paim_torch.support import limits
from paim_torch.support.errors import InputError


@dataclass(frozen=True)
class Planned:
    """One curve, before anything is built for it."""

    part: str  # the experiment it came from, when a run has several
    stem: str  # its label before any sweep
    swept: Flat
    settings: Settings
    own_keys: frozenset[str]  # set by the curve or its sweep, and so closed to the command line

    def name(self, without: str = "") -> str:
        """The label, with the swept values but for the key `without`."""
        values = ", ".join(
            f"{key.rpartition('.')[2]}={f'{value:g}' if isinstance(value, float) else value}"
            for key, value in self.swept.items()
            if key != without
        )
        return f"{self.stem} [{values}]" if self.stem and values else self.stem or values

    @property
    def label(self) -> str:
        return f"{self.part}: {self.name()}" if self.part else self.name()


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Say which curve a refusal is about."""
    try:
        yield
    except InputError as error:
        if not label:
            raise
        raise InputError(f"{error} (in curve {label!r})") from error


def plan_curves(
    config: Mapping[str, Any], typed_keys: Sequence[str], folders: Sequence[Path], part: str = ""
) -> list[Planned]:
    """The curves of one composed config. `typed_keys` were set on the command line."""
    base = flatten({key: value for key, value in config.items() if key not in RUN_KEYS})
    layers = _layers(config.get("curves"))
    # The arguments of a user's class may stand in the base, where built-in curves ignore them.
    plugged = {s for s in PLUGGABLE for layer in (base, *layers) if layer.get(f"{s}._target_")}
    typed = {key: base[key] for key in typed_keys if key in base}
    base = _overlay(_overlay({}, base, folders), typed, folders)
    curves: list[Planned] = []
    for layer in layers:
        with blaming(str(layer.get("label", ""))):
            merged = _overlay(base, layer, folders)
            sweep = {k: v for k, v in under("sweep", merged).items() if k not in layer}
            fixed = {k: v for k, v in merged.items() if section_of(k) != "sweep"}
            for swept in _combinations(sweep, limits.CURVES - len(curves)):
                flat, own = _overlay(fixed, swept, folders), frozenset({*layer, *swept})
                custom = {s for s in PLUGGABLE if flat.get(f"{s}._target_")}
                for key in flat:
                    check_key(key, custom if key in own else custom | plugged)
                settings = Settings.parse(flat)
                stem = settings["label"] or ("" if swept else _describe(settings))
                values = {key: settings.given.get(key, value) for key, value in swept.items()}
                curves.append(Planned(part, stem, values, settings, own))
    return curves


def unreached(curves: Sequence[Planned], typed_keys: Sequence[str]) -> Iterator[str]:
    """A note for each command-line override that changes no curve."""
    for key in typed_keys:
        if section_of(key) in (*RUN_KEYS, "sweep"):
            continue
        rivals = {key}
        if key.removesuffix("._target_") in PLUGGABLE:
            rivals = {section_of(key), f"{section_of(key)}._target_"}
        open_curves = [curve for curve in curves if not rivals & curve.own_keys]
        if not open_curves:
            yield f"the override of {key} reaches no curve: each one sets it itself"
        elif not any(c.settings.uses(k) for c in open_curves for k in rivals):
            section = section_of(key)
            if key != section and section in CHOICES and open_curves[0].settings.uses(section):
                reason = f"{section}={open_curves[0].settings[section]} does not use it"
            else:
                reason = "none of them uses it"
            yield f"the override of {key} reaches no curve: {reason}"


def _layers(curves: Any) -> list[Flat]:
    if curves is None:
        return [{}]
    if not (curves and isinstance(curves, list) and all(isinstance(c, dict) for c in curves)):
        raise InputError("curves must be a list, each entry a '- label: ...' with its overrides")
    layers = [flatten(curve) for curve in curves]
    for key in (key for layer in layers for key in layer):
        if section_of(key) in (*RUN_KEYS, "executor"):
            raise InputError(f"{key} is set for the whole run, not inside curves")
    return layers


def _overlay(below: Flat, layer: Flat, folders: Sequence[Path]) -> Flat:
    """`layer` on top of `below`. Naming a part drops any `_target_` underneath."""
    merged = below | layer
    for section in CHOICES.keys() & layer.keys():
        name, target = str(layer[section]).strip().lower(), f"{section}._target_"
        if target not in layer:
            merged.pop(target, None)
        if name not in CHOICES[section] and (path := group_files(section, folders).get(name)):
            group = flatten({section: parse_yaml(read_text(path), path)})
            del merged[section]
            merged |= group | {key: value for key, value in layer.items() if key != section}
    return merged


def _combinations(sweep: Flat, most: int) -> Iterator[Flat]:
    for key, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key} must be a list of values, got {values!r}")
    if math.prod(map(len, sweep.values())) > most:
        raise InputError(f"curves and sweep give more curves than the limit of {limits.CURVES}")
    for values in itertools.product(*sweep.values()):
        yield dict(zip(sweep, values, strict=True))


def _describe(settings: Settings) -> str:
    """The label of a curve that was given none."""
    keys = ("scheme.n_t", "scheme.n_wg", "scheme.n_a", "channel.n_r")
    sizes = ",".join(str(settings[key]) for key in keys)
    words = [f"{settings.choice('channel')} ({sizes}) m={settings['scheme.m']}"]
    for section in ("detector", "precoder", "csi"):
        if settings.choice(section) != CHOICES[section][0]:
            words.append(settings.choice(section))
    return ", ".join(words)
