"""Every config key with its type and default, and one curve's typed settings.

Keys that a library class takes are read off its signature, so that each default stands once.
"""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from paim_torch.analysis import averaged
from paim_torch.channel.site import Site
from paim_torch.detection.bosd import BOSD
from paim_torch.experiment.keys import CHOICES, PLUGGABLE, Flat, section_of, under
from paim_torch.experiment.values import Text, coerce
from paim_torch.learning.settings import Training
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.riemannian import RiemannianPrecoder
from paim_torch.simulation import information
from paim_torch.simulation.stopping import Stop
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.levels import parse_powers


class Key(NamedTuple):
    kind: Any
    default: Any
    used_by: tuple[str, ...] = ()  # names in its section; none means all


def _arguments(section: str, factory: Any, *used_by: str) -> dict[str, Key]:
    parameters = inspect.signature(factory).parameters.values()
    return {
        f"{section}.{p.name}": Key(p.annotation, p.default, used_by)
        for p in parameters
        if p.default is not p.empty
    }


_SITE = _arguments("channel", Site, "pinching", "fixed_array")
_GUIDED = ("channel.n_eff", "channel.waveguide_spacing_m", "channel.waveguide_loss_db_per_m")

KEYS: dict[str, Key] = {
    **{section: Key(str, names[0]) for section, names in CHOICES.items()},
    **{f"{section}._target_": Key(Text | None, None) for section in PLUGGABLE},
    **_arguments("scheme", Scheme),
    "channel.n_r": Key(int, 2),
    **_SITE,
    **{key: _SITE[key]._replace(used_by=("pinching",)) for key in _GUIDED},
    "channel.path": Key(Text | None, None, ("file",)),
    "channel.variable": Key(Text | None, None, ("file",)),
    "channel.draw_axis": Key(str, "auto", ("file",)),
    **_arguments("detector", BOSD, "bosd"),
    "detector.backend": Key(str, "auto", ("bosd", "sd")),
    "detector.checkpoint": Key(Text | None, None, ("neural",)),
    **_arguments("precoder", RiemannianPrecoder, "riemannian"),
    "precoder.objective": Key(Text | None, None, ("riemannian",)),
    "csi.pilots": Key(int, 1, ("pilots",)),
    "power_dbm": Key(Any, "0:5:30"),
    "noise_dbm": Key(float | None, None),
    "estimator": Key(str, "plain"),
    "symbols_per_draw": Key(int, 1),
    **_arguments("stop", Stop),
    "seed": Key(int, 0),
    "device": Key(str, "auto"),
    "precision": Key(str, "single"),
    "bound": Key(bool, False),
    "bound_draws": Key(int, averaged.DRAWS),
    "mutual_information": Key(bool, False),
    "mutual_information_draws": Key(int, information.DRAWS),
    "complexity": Key(bool, False),
    "label": Key(Text | None, None),
    "panel": Key(Text | None, None),
    "baseline": Key(Text | None, None),
    "target_ber": Key(tuple[float, ...], [1e-3]),
    "plot.x": Key(Text, "power_dbm"),
    "plot.min_ber": Key(float | None, None),
    "export.path": Key(Text | None, None),
    "export.draws": Key(int, 10_000),
    "export.mat_version": Key(str, "5"),
    "executor.address": Key(Text | None, None, ("dask",)),
    "executor.workers": Key(int | None, None, ("dask",)),
    "network.width": Key(int | None, None, ("unfolded", "plain")),
    "network.layers": Key(int | None, None, ("unfolded", "plain")),
    "network.refine_channel": Key(bool, False, ("unfolded",)),
    **_arguments("train", Training),
    "train.power_dbm": Key(Any, None),
    "train.resume_from": Key(Text | None, None),
}
#: Keys of the whole run, which no curve can set.
RUN_KEYS = ("curves", "parts", "claims")
TRAINING_SECTIONS = ("network", "train", "trainer")


def check_key(key: str, open_sections: set[str]) -> None:
    """Refuse a misspelt key. Any name goes below the `open_sections`."""
    if key in KEYS or ("." in key and section_of(key) in {*open_sections, "trainer"}):
        return
    if members := under(key, KEYS):
        raise InputError(f"{key} is a section; set its keys: {', '.join(members)}")
    same_name = [k for k in KEYS if k.rpartition(".")[2] == key.rpartition(".")[2].lower()]
    close = same_name or difflib.get_close_matches(key.lower(), [*KEYS, *RUN_KEYS, "sweep"], 1)
    advice = f"; did you mean {close[0]}?" if close else "; docs/config.md lists the keys"
    raise InputError(f"{key} is not a config key{advice}")


@dataclass(frozen=True)
class Settings:
    """One curve's settings: those that were `given`, typed, over the defaults."""

    given: Flat

    @classmethod
    def parse(cls, flat: Mapping[str, Any]) -> "Settings":
        typed = {k: coerce(k, KEYS[k].kind, v) if k in KEYS else v for k, v in flat.items()}
        settings = cls(typed)
        for section, names in CHOICES.items():
            check_choice(section, settings[section], names)
        typed["power_dbm"] = parse_powers(settings["power_dbm"])
        if settings["train.power_dbm"] is not None:
            typed["train.power_dbm"] = parse_powers(typed["train.power_dbm"], "train.power_dbm")
        return settings

    def __getitem__(self, key: str) -> Any:
        return self.given[key] if key in self.given else KEYS[key].default

    def target(self, section: str) -> str | None:
        """The user's class for this section, if there is one."""
        return self.given.get(f"{section}._target_")

    def choice(self, section: str) -> str:
        return self.target(section) or self[section]

    @property
    def trains(self) -> bool:
        untrained = self.choice("detector") == "neural" and self["detector.checkpoint"] is None
        return untrained and self["train.enabled"]

    def uses(self, key: str) -> bool:
        """Whether `key` has any bearing on this curve."""
        section = section_of(key)
        if section in TRAINING_SECTIONS and not self.trains:
            return False
        if self.target(section):
            return key != section and (key in self.given or key == "channel.n_r")
        if key not in KEYS:
            return section == "trainer"
        if key.endswith("._target_"):
            return False
        return not KEYS[key].used_by or self[section] in KEYS[key].used_by

    def resolved(self) -> Flat:
        """Every key in use with its value, defaults included."""
        return {key: self[key] for key in KEYS | self.given if self.uses(key)}

    def options(self, section: str) -> Flat:
        """The arguments of a section's part."""
        return {k: v for k, v in under(section, self.resolved()).items() if k != "_target_"}
