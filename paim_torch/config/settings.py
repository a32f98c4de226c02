"""One curve's settings: typed values over the defaults, and the parts that they choose."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from paim_torch.config.dotted import Flat, nest, section_of, under
from paim_torch.config.keys import (
    KEY_DEFAULTS,
    KEYS,
    MISTAKEN_KEYS,
    UNCOUNTED_SECTIONS,
    closest_key,
    unknown_key,
)
from paim_torch.config.lists.elements import PART_LISTS, element_of, split_at_index, with_element
from paim_torch.config.lists.entries import Listed
from paim_torch.config.lists.impairments import chosen_impairments, impairment_keys
from paim_torch.config.lists.metrics import chosen_metrics, objective_arguments, uses_detector
from paim_torch.config.parts import OFFERED, Choice, built_ins, choose, variant_name
from paim_torch.config.values import coerce
from paim_torch.learning.recipe import Recipe
from paim_torch.support.errors import InputError
from paim_torch.support.levels import parse_powers
from paim_torch.support.parts.building import name_of, unknown_argument
from paim_torch.support.parts.catalogue import SECTIONS, VARIANTS
from paim_torch.support.text import is_auto

# A curve has these sections only if another part takes them as an argument.
_INNER = ("placement", "network")
#: The keys that say how a scheme is learned, and are no arguments of `Scheme`.
LEARNED_SCHEME = ("scheme.learned", "scheme.checkpoint", "scheme.target_ber")
_TRAINING = ("train", "trainer")
# Stored configs hold null for these, which stands for the network's own default.
_NULL_IS_DEFAULT = ("network.width", "network.layers")


class Settings:
    """`given` holds what was set, including keys that only other curves' parts use."""

    def __init__(self, flat: Mapping[str, Any]) -> None:
        self.parts = {section: choose(section, flat) for section in SECTIONS}
        self.given: Flat = {
            key: coerce(key, self._kind(key), value)
            for key, value in flat.items()
            if value is not None or not (key in _NULL_IS_DEFAULT or key.endswith("._target_"))
        }
        for key in list(self.given):
            if (name := self._list_of(key)) is not None:
                whole = with_element(key, self[name] or [], self.given.pop(key))
                self.given[name] = coerce(name, self._kind(name), whole)
        if "csi.estimator" in self.given:
            self.given["csi.estimator"] = variant_name(self.given["csi.estimator"])
        #: The key that gives the powers.
        self.level = "power_dbm" if self["ebn0_db"] is None else "ebn0_db"
        if is_auto(levels := self[self.level]):
            self.given[self.level] = "auto"
            self.given.setdefault("symbols_per_draw", "auto")
        else:
            self.given[self.level] = parse_powers(levels, self.level)
        self.given.setdefault("plot.x", self.level)
        if not self["ber"]:
            self.given.setdefault("plot.y", None)  # the first result that there is
        if (powers := self["train.power_dbm"]) is not None:
            self.given["train.power_dbm"] = parse_powers(powers, "train.power_dbm")

    def __getitem__(self, key: str) -> Any:
        """Return a key's value or its default, or None if no part of this curve has the key."""
        if key in self.given:
            return self.given[key]
        if key in KEYS:
            return KEYS[key].default
        return self.parts[section_of(key)].defaults.get(key)

    def _kind(self, key: str) -> Any:
        section, _, name = key.partition(".")
        if key in KEYS:
            return KEYS[key].kind
        return self.parts[section].kinds.get(name, Any) if section in self.parts else Any

    def _list_of(self, key: str) -> str | None:
        """Return the key of the list that `key` names an element of, if it does."""
        name, path = split_at_index(key)
        is_known = name in KEYS or (section_of(name) in self.parts and "." in name)
        if path and is_known and (name in PART_LISTS or isinstance(self[name], list | tuple)):
            return name
        return None

    def with_elements(self, keys: Iterable[str | None]) -> Flat:
        """Return `resolved`, with any of `keys` that name list elements taken out as entries."""
        found = dict(self.resolved)
        for key in filter(None, keys):
            name = self._list_of(key)
            if name in found and (value := element_of(key, found[name])) is not None:
                found |= {key: value, name: with_element(key, found[name], None)}
        return found

    def replacing(self, values: Flat) -> "Settings":
        """Return a copy with new `values`. If they choose a part, its old keys are dropped."""
        kept = {key: value for key, value in self.given.items() if section_of(key) not in values}
        return Settings(kept | values)

    def choice(self, section: str) -> str:
        return self.parts[section].name

    @property
    def antennas_key(self) -> str:
        """The key that gives the number of receive antennas."""
        return "channel.antennas" if self.parts["channel"].counts_subcarriers else "channel.n_r"

    def choice_text(self, section: str) -> str:
        """Return the setting that chose a section's class, as a user would write it."""
        if section == "scheme":
            return "scheme.learned=true"
        part = self.parts[section]
        if part.name == part.target:
            return f"{section}._target_={part.target}"
        key = f"{section}.{VARIANTS[section]}" if section in VARIANTS else section
        return f"{key}={self[key] if key in KEYS else part.name}"

    @cached_property
    def untrained(self) -> list[str]:
        """The sections whose part is trainable and has no checkpoint, in the signal's order."""
        trainable = ["scheme"] if self["scheme.learned"] else []
        trainable += [section for section in self._in_link if self.parts[section].trainable]
        return [section for section in trainable if not self[f"{section}.checkpoint"]]

    @property
    def trained(self) -> list[str]:
        """The sections whose part this curve trains, in order."""
        return self.untrained if self["train.enabled"] else []

    @property
    def trains(self) -> bool:
        return bool(self.trained)

    @property
    def trains_jointly(self) -> bool:
        return self.trains and self["train.jointly"]

    @cached_property
    def _in_link(self) -> list[str]:
        outer = [section for section in SECTIONS if section not in _INNER]
        taken = {section for owner in outer for section in self.parts[owner].takes.values()}
        return [s for s in SECTIONS if s in outer or (s in taken and s != Recipe.section)]

    @cached_property
    def sections(self) -> list[str]:
        """The sections whose part this curve has. A network is built only to be trained."""
        owners = [self.parts[section] for section in self.trained if section in self.parts]
        networks = {inner for owner in owners for inner in owner.takes.values()}
        return [section for section in SECTIONS if section in self._in_link or section in networks]

    @cached_property
    def metrics(self) -> list[Listed]:
        """The results that it asks for beside the error count."""
        return chosen_metrics(self.given)

    @cached_property
    def objective_arguments(self) -> dict[str, Any]:
        """The arguments of the metric that the pinches are placed for, which other keys give."""
        if not self.uses("placement.objective"):
            return {}
        nested = [key for key in self.given if key.startswith("placement.objective.")]
        if nested and self.parts["placement"].name != self.parts["placement"].target:
            raise InputError(
                f"{nested[0]} is not a config key. Name the metric in both placement.objective and "
                "metrics=[...], and set its arguments as metrics.0.NAME"
            )
        return objective_arguments(self.given)

    @cached_property
    def impairments(self) -> list[Listed]:
        """The impairments of its link, in the order in which they act."""
        return chosen_impairments(self.given)

    @property
    def detects(self) -> bool:
        """Whether any result, or joint training, needs the detector."""
        return (
            self["ber"]
            or self.trains_jointly
            or any(uses_detector(metric) for metric in self.metrics)
        )

    def counts_on(self, key: str) -> bool:
        """Whether the error counts depend on `key`. They do, unless it is declared otherwise."""
        section, _, name = key.partition(".")
        if key in KEYS:
            return KEYS[key].counts
        if section in self.parts and name.partition(".")[0] in self.parts[section].uncounted:
            return False
        return section not in UNCOUNTED_SECTIONS

    def uses(self, key: str) -> bool:
        """Whether `key` has any bearing on this curve."""
        key, section = self._list_of(key) or key, section_of(key)
        if section in _TRAINING:
            return self.trains
        if key in KEYS and section == "csi" and key not in impairment_keys():
            part = self.parts[section]
            return bool(part.factory) and (key == "csi.pilots" or part.name != part.target)
        if key == "channel.n_r":
            return key == self.antennas_key
        if key in KEYS:
            return key != "power_dbm" or self.level == key
        if section not in self.sections:
            return False
        return key in (section, f"{section}._target_") or self.parts[section].accepts(key)

    @cached_property
    def resolved(self) -> Flat:
        """Every key in use with its value, defaults included."""
        found: Flat = {}
        for part in map(self.parts.__getitem__, self.sections):
            by_name = part.name != part.target
            found[part.section if by_name else f"{part.section}._target_"] = part.name
            found |= part.defaults
        found |= {key: KEYS[key].default for key in KEYS if self.uses(key)}
        own = (k for k in self.given if k not in SECTIONS and not k.endswith("._target_"))
        return found | {key: self.given[key] for key in own if self.uses(key)}

    @property
    def defaults(self) -> Flat:
        """The default of each key in use. A stored run from before a key existed had that value."""
        found: Flat = dict(KEY_DEFAULTS)
        for part in map(self.parts.__getitem__, self.sections):
            found |= part.defaults | {part.section: SECTIONS[part.section]}
            if part.name != part.target:
                found[f"{part.section}._target_"] = part.target
        return found

    def options(self, section: str) -> Flat:
        """Return the arguments of a section that is not a part, defaults included."""
        return under(section, {k: v for k, v in self.resolved.items() if k not in LEARNED_SCHEME})

    @property
    def trainer_options(self) -> dict[str, Any]:
        """The arguments of Lightning's Trainer."""
        return nest(self.options("trainer"), parts=False)

    def arguments(self, section: str) -> dict[str, Any]:
        """Return the arguments that were given for a section's part, without its own defaults."""
        part = self.parts[section]
        own = {k: v for k, v in self.given.items() if k not in KEYS and part.accepts(k)}
        found = nest({k: v for k, v in under(section, own).items() if k != "_target_"}, parts=False)
        if section == "placement" and self.objective_arguments:
            found["objective"] = {"_target_": found["objective"], **self.objective_arguments}
        return found

    def check_keys(self, other_parts: Iterable[Choice]) -> None:
        """Refuse a key that neither the project nor any part of the run knows."""
        others = list(other_parts)
        for key in self.given:
            section = section_of(key)
            if (
                key in KEYS
                or key.removesuffix("._target_") in SECTIONS
                or key.startswith("trainer.")
            ):
                continue
            own = [self.parts[section], *others] if section in SECTIONS else []
            if not (own and any(p.accepts(key) for p in (*own, *built_ins(section)))):
                raise self._unknown(key)

    def _unknown(self, key: str) -> InputError:
        if key in MISTAKEN_KEYS:
            return InputError(f"{key} is not a config key; {MISTAKEN_KEYS[key]}")
        name, path = split_at_index(key)
        if path and self.uses(name):
            return InputError(f"{key} names an element of {name}, so first set {name} to a list")
        known = [*KEYS, *SECTIONS]
        for part in (part for section in SECTIONS for part in built_ins(section)):
            known += (f"{part.section}.{name}" for name in part.kinds if name not in OFFERED)
        known = list(dict.fromkeys(known))
        own = self.parts.get(section_of(key))
        if own is None or (own.name != own.target and closest_key(key, known)) or not own.factory:
            return unknown_key(key, known)
        names = [name for name in own.kinds if name not in OFFERED]
        return unknown_argument(key, name_of(own.factory), names)
