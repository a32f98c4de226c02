"""Expand an experiment's curves and sweeps into one set of settings per curve."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from paim_torch.config.command import Command
from paim_torch.config.dotted import INPUT_PATHS, LEVELS, Flat, flatten, nest, section_of, under
from paim_torch.config.interpolation import Interpolation, over_itself
from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.labels import alias, default_labels, is_alias, swept_text
from paim_torch.config.lists.elements import split_at_index
from paim_torch.config.parts import with_group_files
from paim_torch.config.settings import Settings
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.levels import expand_range
from paim_torch.support.parts.catalogue import SECTIONS


@dataclass(frozen=True)
class Planned:
    """One curve, before anything is built for it."""

    part: str  # the experiment it came from, when a run has several
    stem: str  # its label before any sweep
    swept: Flat
    settings: Settings
    own_keys: frozenset[str]  # set by the curve or its sweep, and so closed to the command line
    #: The keys that the user left open, such as with `auto`, and that now hold the run's choice.
    chosen_keys: frozenset[str] = frozenset()
    #: The label and the kind of device of the stored curve that it continues, if it continues one.
    continues: str | None = None
    stored_device: str | None = None
    #: The second name of a curve that was given no label, before any sweep.
    alias_stem: str = ""

    def choosing(self, values: Flat) -> "Planned":
        """Return the curve with these values for keys that it left open."""
        if not values:
            return self
        keys = self.chosen_keys | values.keys()
        return replace(self, settings=self.settings.replacing(values), chosen_keys=frozenset(keys))

    def name(self, without: Sequence[str | None] = ()) -> str:
        """Return the label, with the swept values of all keys but those in `without`."""
        values = ", ".join(swept_text(k, v) for k, v in self.swept.items() if k not in without)
        return f"{self.stem} [{values}]" if self.stem and values else self.stem or values

    @property
    def label(self) -> str:
        return f"{self.part}: {self.name()}" if self.part else self.name()

    @property
    def alias(self) -> str:
        """The whole second name, which is empty if the curve has none."""
        return replace(self, stem=self.alias_stem).label if self.alias_stem else ""


@dataclass(frozen=True)
class Plan:
    """All that one run does."""

    curves: list[Planned]
    claims: bool
    notes: list[str]  # on settings that change nothing
    folder: Path
    resume_folder: Path  # the `hydra.run.dir` that continues it: a multirun's is above its jobs'

    def config(self, baselines: Sequence[str | None], *, targets: bool = False) -> dict[str, Any]:
        """Return an experiment that gives this plan: what all curves share, and what each adds."""
        curves = [_written(*pair, targets) for pair in zip(self.curves, baselines, strict=True)]
        shared = {
            key: value
            for key, value in curves[0].items()
            if key != "label" and all(key in other and other[key] == value for other in curves)
        }
        own = [{"label": c["label"]} | {k: c[k] for k in c if k not in shared} for c in curves]
        return nest(shared) | {"curves": [nest(curve) for curve in own]}


def _written(curve: Planned, baseline: str | None, targets: bool) -> Flat:
    """Return a curve's keys. A default label is left out, so that it follows later overrides."""
    settings = curve.settings
    flat = dict(settings.resolved)
    if targets:
        flat = {f"{s}._target_": settings.parts[s].target for s in settings.sections} | flat
    in_force = flat | settings.with_elements(curve.swept)
    if curve.part or any(in_force.get(key) != value for key, value in curve.swept.items()):
        return flat | {"label": curve.label, "baseline": baseline}
    varied = {*curve.swept, *(f"{key}._target_" for key in curve.swept)}
    fixed = {key: value for key, value in flat.items() if key not in varied}
    return {"label": None} | fixed | {f"sweep.{k}": [v] for k, v in curve.swept.items()}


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
    config: Interpolation, typed_keys: Sequence[str], command: Command, part: str = ""
) -> list[Planned]:
    """Return the curves of one composed config. `typed_keys` were set on the command line."""
    base = flatten({key: value for key, value in config.tree.items() if key not in RUN_KEYS})
    typed = {key: base[key] for key in typed_keys if key in base}
    if base.get("channel.n_r") == KEYS["channel.n_r"].default:
        del base["channel.n_r"]  # it is from conf/config.yaml, which a group file must override
    if base.get("power_dbm") == KEYS["power_dbm"].default or _levels(typed):
        base.pop("power_dbm", None)  # likewise, for ebn0_db to override
    curves: list[Planned] = []
    for layer in _layers(config.tree.get("curves")):
        with blaming(str(layer.get("label") or "")):
            layer = over_itself(layer, base)
            sweep = _sweep(config, base | layer, layer)
            for swept in _combinations(sweep, limits.CURVES - len(curves)):
                swept = over_itself(swept, base | layer)
                flat = _merged(config, [base, typed, layer, swept], command)
                settings = Settings(_anchored(flat, command.launched_in))
                stem = settings["label"] or ""
                swept = config.resolve(swept, flat)
                values = {k: _swept_value(k, v, settings) for k, v in swept.items()}
                curves.append(Planned(part, stem, values, settings, frozenset({*layer, *swept})))
    parts = {chosen for curve in curves for chosen in curve.settings.parts.values()}
    for curve in curves:
        with blaming(curve.settings["label"] or ""):
            curve.settings.check_keys(parts)
    return _labelled(curves)


def _levels(layer: Flat) -> list[str]:
    return [key for key in LEVELS if layer.get(key) is not None]


def _sweep(config: Interpolation, flat: Flat, layer: Flat) -> Flat:
    """Return the values of each swept key. A key that the curve's `layer` sets is not swept."""
    sweep = {key: value for key, value in flat.items() if key.startswith("sweep.")}
    references = [key for key, value in sweep.items() if isinstance(value, str)]
    sweep = under("sweep", config.resolve(sweep, flat, references))
    return {key: values for key, values in sweep.items() if key not in layer}


def _merged(config: Interpolation, layers: Sequence[Flat], command: Command) -> Flat:
    """Lay each layer, with its group files, over the ones before it, and then resolve `${...}`."""
    scope = {key: value for layer in layers for key, value in layer.items()}
    flat: Flat = {}
    for layer in layers:
        # The choice of a part says which group file to read, so it cannot wait.
        choices = [key for key in layer if key.removesuffix("._target_") in SECTIONS]
        layer = layer | config.resolve({key: layer[key] for key in choices}, scope)
        levels = _levels(layer)
        if len(levels) > 1:
            raise InputError(
                "power_dbm and ebn0_db both set the powers; give either power_dbm or ebn0_db"
            )
        if levels:  # a layer's way of giving the powers replaces any other
            flat = {key: value for key, value in flat.items() if key not in LEVELS}
        layer = with_group_files(layer, command.folders)
        # A whole list replaces any of its elements that a lower layer has set.
        replaced = [k for k in flat if split_at_index(k)[0] in layer and k not in layer]
        flat = {key: value for key, value in flat.items() if key not in replaced} | layer
    flat = {key: value for key, value in flat.items() if section_of(key) != "sweep"}
    return config.resolve(flat, scope)


def _layers(curves: Any) -> list[Flat]:
    if curves is None:
        return [{}]
    if not (curves and isinstance(curves, list) and all(isinstance(c, dict) for c in curves)):
        raise InputError("curves must be a list, each entry a '- label: ...' with its overrides")
    layers = [flatten(curve) for curve in curves]
    if shared := [k for layer in layers for k in layer if section_of(k) in (*RUN_KEYS, "executor")]:
        raise InputError(
            f"{shared[0]} is set for the whole run, not inside curves. Move it to the top level of "
            "the file"
        )
    return layers


def _combinations(sweep: Flat, most: int) -> Iterator[Flat]:
    lists = {}
    for key, values in sweep.items():
        if isinstance(values, str) and ":" in values:
            values = expand_range(f"sweep.{key}", values)
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key} must be a list or start:step:stop, got {values!r}")
        if section_of(key) in (*RUN_KEYS, "executor"):
            raise InputError(f"{key} is set for the whole run, and cannot be swept")
        lists[key] = values
    if math.prod(map(len, lists.values())) > most:
        raise InputError(
            f"curves and sweep give more curves than the limit of {limits.CURVES}. Sweep fewer "
            "values, or divide them between several runs"
        )
    for values in itertools.product(*lists.values()):
        yield dict(zip(lists, values, strict=True))


def _swept_value(key: str, value: Any, settings: Settings) -> Any:
    return str(value).strip().lower() if key in SECTIONS else settings.given.get(key, value)


def _anchored(flat: Flat, launched_in: Path) -> Flat:
    """With `hydra.job.chdir`, files to read are still found from where the command was typed."""
    if Path.cwd() == launched_in:
        return flat
    return flat | {
        key: str(launched_in / Path(value).expanduser())
        for key, value in flat.items()
        if key.rpartition(".")[2] in INPUT_PATHS and key != "export.path" and isinstance(value, str)
    }


def _need_default_labels(curves: Sequence[Planned]) -> list[bool]:
    """Say which curves need a default label. Swept values are enough if they tell curves apart."""
    swept_labels = [curve.label for curve in curves if curve.swept and not curve.stem]
    labels_repeat = len(set(swept_labels)) < len(swept_labels)
    needed = []
    for curve in curves:
        if curve.stem:
            needed.append(is_alias(curve.stem))
        else:
            needed.append(labels_repeat or not curve.swept)
    return needed


def _labelled(curves: Sequence[Planned]) -> list[Planned]:
    """Give a default label to each curve that needs one."""
    unnamed = _need_default_labels(curves)
    if not any(unnamed):
        return list(curves)
    # The brackets of a label name its swept keys, so it need not repeat them.
    swept = {key for curve in curves for key in curve.swept if all(key in c.swept for c in curves)}
    labels = default_labels([curve.settings for curve in curves], list(swept))
    named = [
        replace(curve, stem=label, alias_stem=alias(curve.settings)) if needs_label else curve
        for curve, label, needs_label in zip(curves, labels, unnamed, strict=True)
    ]
    # Different settings can have the same words, as 2-QAM and 2-PSK do.
    uses = Counter(curve.label for curve in named)
    return [
        replace(curve, stem=curve.alias_stem) if curve.alias and uses[curve.label] > 1 else curve
        for curve in named
    ]
