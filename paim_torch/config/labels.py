"""Make the label of a curve that was given none."""

import re
from collections.abc import Sequence
from typing import Any

from paim_torch.config.dotted import Flat, section_of
from paim_torch.config.keys import KEYS
from paim_torch.config.lists.impairments import impairment_keys
from paim_torch.config.settings import LEARNED_SCHEME, Settings
from paim_torch.support.parts.catalogue import SECTIONS, part_names

# What each size counts.
_SIZES = {
    "scheme.n_t": "position",
    "scheme.n_wg": "waveguide",
    "scheme.n_a": "active position",
    "channel.n_r": "receive antenna",
    "channel.antennas": "receive antenna",
    "channel.n_users": "user",
}
_SWITCHES = {"scheme.learned": "learned symbols", "train.jointly": "trained jointly"}
# A run may fill these in, and its saved config must give the same labels.
_CHOSEN_BY_THE_RUN = ("symbols_per_draw", "placement.power_dbm")
_LONGEST_LIST = 40  # characters

_ALIAS = re.compile(r"([\w.]+) \(\d+,\d+,\d+,\d+\) m=\d+((?:, [\w.]+)*)")
_PARTS_IN_ALIAS = ("placement", "access", "detector", "precoder", "csi", "code")
# All the arguments of a scheme but its four sizes.
_SCHEME_IN_ALIAS = [k for k in KEYS if section_of(k) == "scheme" and k not in LEARNED_SCHEME][4:]


def swept_text(key: str, value: Any) -> str:
    """Write a swept value as a label shows it."""
    name = re.sub(r".*\.(?=[^\d.])", "", key)  # a list's name stays beside its index
    if key in impairment_keys():
        name = key  # `bits` or `rate` alone would mislead
    return f"{name}={f'{value:g}' if isinstance(value, float) else value}"


def default_labels(curves: Sequence[Settings], swept: Sequence[str] = ()) -> list[str]:
    """Name each curve by the settings in which the curves differ, apart from the `swept` keys.

    If they differ in none, a label names the channel and the main settings that were changed.
    """
    values = [_settings_of_link(curve) for curve in curves]
    changed = {
        key for curve, own in zip(curves, values, strict=True) for key in _changed(curve, own)
    }
    keys = [key for key in dict.fromkeys(key for own in values for key in own) if key not in swept]
    named = [
        key
        for key in keys
        if key in changed and len({repr(own[key]) for own in values if key in own}) > 1
    ]
    if not named:
        named = [key for key in keys if key == "channel" or (key in changed and _is_main(key))]
    labels = []
    for curve, own in zip(curves, values, strict=True):
        words = [_in_words(key, own[key], curve) for key in named if key in own]
        label = ", ".join(dict.fromkeys(filter(None, words)))
        labels.append(label or f"without {' or '.join(key for key in named if key in own)}")
    return labels


def _settings_of_link(settings: Settings) -> Flat:
    """Return the settings that the results depend on, in the order in which labels name them."""
    parts = {section: settings.choice(section) for section in settings.sections}
    found = {
        key: value
        for key, value in (parts | settings.resolved).items()
        if settings.counts_on(key) and key not in _CHOSEN_BY_THE_RUN and "._target_" not in key
    }
    first = [key for key in ("channel", *_SIZES, "scheme.m") if key in found]
    return {key: found[key] for key in (*first, *found)}


def _changed(settings: Settings, values: Flat) -> list[str]:
    defaults = settings.defaults
    return [key for key, value in values.items() if repr(value) != repr(defaults.get(key))]


def _is_main(key: str) -> bool:
    others = (*SECTIONS, *_SIZES, *_SWITCHES, *impairment_keys(), "impairments", "csi.estimator")
    return key in others or section_of(key) == "scheme"


def _in_words(key: str, value: Any, settings: Settings) -> str:
    """Describe one setting. The text is empty for a feature that is off."""
    if value is None or value == []:
        return ""
    if key in _SIZES:
        return f"{value} {_SIZES[key]}{'' if value == 1 else 's'}"
    if key in _SWITCHES:
        return _SWITCHES[key] if value else ""
    if key in ("scheme.m", "scheme.modulation"):
        return _constellation(settings["scheme.m"], settings["scheme.modulation"])
    if key in SECTIONS:
        return _part(key, value)
    if key == "scheme.checkpoint":
        return f"learned symbols from {value}"
    if key == "impairments":
        own = [impairment for impairment in settings.impairments if not impairment.built_in]
        return ", ".join(_with_arguments(one.target, one.arguments) for one in own)
    if isinstance(value, list) and len(str(value)) > _LONGEST_LIST:
        return f"own {key.rpartition('.')[2]}"
    return swept_text(key, value)


def _constellation(m: int, modulation: Any) -> str:
    if not isinstance(modulation, str):
        return f"{m} own points"
    return {1: "index bits only", 2: "BPSK"}.get(m, f"{m}-{modulation.upper()}")


def _part(section: str, name: str) -> str:
    if "." in name:  # a user's class
        return name
    if section == "csi":
        return "CSI from pilots" if name == "pilots" else f"{name} CSI"
    return f"{'no' if name == 'none' else name} {section}"


def _with_arguments(target: str, arguments: Flat) -> str:
    return " ".join([target, *(swept_text(*pair) for pair in arguments.items())])


def alias(settings: Settings) -> str:
    """Return the second name of a curve without a label, such as `room (4,1,1,2) m=4, ml`.

    Released programs look curves and checkpoints up by this name, so it must never change.
    """
    keys = ("scheme.n_t", "scheme.n_wg", "scheme.n_a", settings.antennas_key)
    sizes = ",".join(str(settings[key]) for key in keys)
    words = [f"{settings.choice('channel')} ({sizes}) m={settings['scheme.m']}"]
    if settings["channel.n_users"] not in (None, 1):
        words.append(f"{settings['channel.n_users']} users")
    for key in _SCHEME_IN_ALIAS:
        if (value := settings[key]) != KEYS[key].default:
            name = key.partition(".")[2]
            word = f"own {name}" if isinstance(value, list) else f"{name}={value}"
            words.append(value if isinstance(value, str) else word)
    if settings["scheme.learned"] or settings["scheme.checkpoint"]:
        words.append("learned")
    for section in (section for section in _PARTS_IN_ALIAS if section in settings.sections):
        if settings.choice(section) != SECTIONS[section]:
            words.append(settings.choice(section))
        estimator = settings.resolved.get("csi.estimator")
        if section == "csi" and estimator not in (None, KEYS["csi.estimator"].default):
            words.append(str(estimator))
    for key in impairment_keys():
        if settings[key] != KEYS[key].default and all(settings[k] for k in KEYS[key].needs):
            words.append(swept_text(key, settings[key]))
    for own in (impairment for impairment in settings.impairments if not impairment.built_in):
        words.append(_with_arguments(own.target, own.arguments))
    return ", ".join([*words, "jointly"] if settings.trains_jointly else words)


def is_alias(label: str) -> bool:
    """Saved configs of run format 1 hold aliases as labels, and these must follow the settings."""
    if (match := _ALIAS.fullmatch(label)) is None:
        return False
    names = {name for section in SECTIONS for name in part_names(section)}
    return all(word in names or "." in word for word in (match[1], *match[2].split(", ")[1:]))
