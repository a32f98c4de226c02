"""Expand an experiment's curves and sweeps into one set of settings per curve."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from paim_torch.config.command import Command
from paim_torch.config.dotted import INPUT_PATHS, LEVELS, Flat, flatten, nest, section_of, under
from paim_torch.config.interpolation import Interpolation, over_itself
from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.lists.elements import split_at_index
from paim_torch.config.lists.impairments import impairment_keys
from paim_torch.config.parts import with_group_files
from paim_torch.config.settings import LEARNED_SCHEME, Settings
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.levels import expand_range
from paim_torch.support.parts.catalogue import SECTIONS, part_names

_DESCRIBED = ("placement", "access", "detector", "precoder", "csi", "code")
# All the arguments of a scheme but its sizes.
_SCHEME_WORDS = [k for k in KEYS if section_of(k) == "scheme" and k not in LEARNED_SCHEME][4:]
_DESCRIPTION = re.compile(r"([\w.]+) \(\d+,\d+,\d+,\d+\) m=\d+((?:, [\w.]+)*)")


def swept_text(key: str, value: Any) -> str:
    """Write a swept value as a label shows it."""
    name = re.sub(r".*\.(?=[^\d.])", "", key)  # a list's name stays beside its index
    if key in impairment_keys():
        name = key  # `bits` or `rate` alone would mislead
    return f"{name}={f'{value:g}' if isinstance(value, float) else value}"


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
    """A label is written as it was given, so that one made from the settings is made afresh."""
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
                stem = _stem(settings, bool(swept))
                swept = config.resolve(swept, flat)
                values = {k: _swept_value(k, v, settings) for k, v in swept.items()}
                curves.append(Planned(part, stem, values, settings, frozenset({*layer, *swept})))
    parts = {chosen for curve in curves for chosen in curve.settings.parts.values()}
    for curve in curves:
        with blaming(curve.settings["label"] or ""):
            curve.settings.check_keys(parts)
    return curves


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
            raise InputError("give either power_dbm or ebn0_db")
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
        raise InputError(f"{shared[0]} is set for the whole run, not inside curves")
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
        raise InputError(f"curves and sweep give more curves than the limit of {limits.CURVES}")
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


def _stem(settings: Settings, swept: bool) -> str:
    """Return a curve's label before its swept values, which are enough if it was given none."""
    given: str | None = settings["label"]
    if not given:
        return "" if swept else _describe(settings)
    return _describe(settings) if _is_description(given) else given


def _describe(settings: Settings) -> str:
    """Make a label for a curve that was given none."""
    keys = ("scheme.n_t", "scheme.n_wg", "scheme.n_a", settings.antennas_key)
    sizes = ",".join(str(settings[key]) for key in keys)
    words = [f"{settings.choice('channel')} ({sizes}) m={settings['scheme.m']}"]
    if settings["channel.n_users"] not in (None, 1):
        words.append(f"{settings['channel.n_users']} users")
    for key in _SCHEME_WORDS:
        if (value := settings[key]) != KEYS[key].default:
            name = key.partition(".")[2]
            word = f"own {name}" if isinstance(value, list) else f"{name}={value}"
            words.append(value if isinstance(value, str) else word)
    if settings["scheme.learned"] or settings["scheme.checkpoint"]:
        words.append("learned")
    for section in (section for section in _DESCRIBED if section in settings.sections):
        if settings.choice(section) != SECTIONS[section]:
            words.append(settings.choice(section))
        estimator = settings.resolved.get("csi.estimator")
        if section == "csi" and estimator not in (None, KEYS["csi.estimator"].default):
            words.append(str(estimator))
    for key in impairment_keys():
        if settings[key] != KEYS[key].default and all(settings[k] for k in KEYS[key].needs):
            words.append(swept_text(key, settings[key]))
    for own in (impairment for impairment in settings.impairments if not impairment.built_in):
        words.append(" ".join([own.target, *(swept_text(*pair) for pair in own.arguments.items())]))
    return ", ".join([*words, "jointly"] if settings.trains_jointly else words)


def _is_description(label: str) -> bool:
    """Saved configs of run format 1 hold such labels, which must follow the settings too."""
    if (match := _DESCRIPTION.fullmatch(label)) is None:
        return False
    names = {name for section in SECTIONS for name in part_names(section)}
    return all(word in names or "." in word for word in (match[1], *match[2].split(", ")[1:]))
