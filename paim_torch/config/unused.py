"""Find the settings that were accepted but change nothing."""

from collections.abc import Iterator, Sequence

from paim_torch.config.dotted import LEVELS, section_of
from paim_torch.config.keys import KEYS, RUN_KEYS
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.support.parts.arguments import FOR_TRAINING
from paim_torch.support.parts.catalogue import SECTIONS


def unused_keys(curves: Sequence[Planned], typed_keys: Sequence[str]) -> Iterator[str]:
    """Yield a note for each override, and each key of a file, that has no effect."""
    for key in typed_keys:
        if section_of(key) in (*RUN_KEYS, "sweep"):
            continue
        rivals = {*LEVELS} if key in LEVELS else {key}
        if key.removesuffix("._target_") in SECTIONS:
            rivals = {section_of(key), f"{section_of(key)}._target_"}
        reached = [curve.settings for curve in curves if not rivals & curve.own_keys]
        if not reached:
            yield f"the override of {key} has no effect, because every curve sets that key itself"
        elif not any(_acts(settings, key) for settings in reached):
            yield f"the override of {key} has no effect: {_why_not(reached[0], key)}"

    unused: dict[str, list[str]] = {}
    written = {key: c.settings for c in curves for key in c.settings.given if key not in typed_keys}
    # An experiment that trains is also run with the checkpoint that it made.
    has_checkpoint = any(c.settings[f"{s}.checkpoint"] for c in curves for s in SECTIONS)
    for key, settings in written.items():
        if has_checkpoint and section_of(key) in ("train", "trainer", "network"):
            continue
        if not _at_default(settings, key) and not any(_acts(c.settings, key) for c in curves):
            unused.setdefault(_why_not(settings, key), []).append(key)
    for reason, keys in unused.items():
        yield f"{', '.join(keys)} in the experiment has no effect: {reason}"

    for curve in curves:
        for key in sorted(curve.own_keys & curve.settings.given.keys() - curve.swept.keys()):
            elsewhere = any(_acts(other.settings, key) for other in curves)
            if elsewhere and not (_acts(curve.settings, key) or _at_default(curve.settings, key)):
                yield (
                    f"{key} has no effect in curve {curve.stem!r}: {_why_not(curve.settings, key)}"
                )


def _acts(settings: Settings, key: str) -> bool:
    return settings.uses(key) and not _lacks(settings, key)


def _lacks(settings: Settings, key: str) -> str | None:
    """Say what else must be set for `key` to do anything."""
    section, _, name = key.partition(".")
    if key in settings.objective_arguments:
        return None
    if key == "scheme.target_ber" and settings["scheme.learned"]:
        trains_alone = "scheme" in settings.untrained and not settings.trains_jointly
        return None if trains_alone else "a scheme that is trained on its own, not jointly"
    if key in KEYS:
        needs = KEYS[key].needs
    elif section in SECTIONS and settings.uses(key):
        needs = settings.parts[section].needs(name)
    else:
        needs = ()
    if needs == FOR_TRAINING.keys:
        return None if section in settings.untrained else f"training, not {section}.checkpoint"
    if (section == "detector" or key == "stop.max_seconds") and not settings["ber"]:
        needs = () if settings.detects else ("ber",)  # a metric may search with the detector
    if not needs or any(_is_set(settings, other) for other in needs):
        return None
    return " or ".join(map(_as_needed, needs))


def _as_needed(key: str) -> str:
    if key in SECTIONS:
        return f"a {key}"
    return f"{key}=true" if key in KEYS and KEYS[key].kind is bool else key


def _is_set(settings: Settings, key: str) -> bool:
    return bool(settings.parts[key].factory if key in SECTIONS else settings[key])


def _at_default(settings: Settings, key: str) -> bool:
    """Saved configs and `conf/config.yaml` spell out defaults, which ask for nothing."""
    default = KEYS[key].default if key in KEYS else SECTIONS.get(key)
    return bool(settings.given[key] == default)


def _why_not(settings: Settings, key: str) -> str:
    section = section_of(key)
    if needed := _lacks(settings, key):
        if section == "detector" and settings["rate"] and not settings.detects:
            is_uplink = settings.choice("access") == "uplink"
            needed += ". The rate does not depend on the detector: "
            needed += (
                "access.receiver sets it" if is_uplink else "for one user it is the log-determinant"
            )
        return f"it needs {needed}"
    if section == "csi" and settings.uses("csi.estimator"):
        return f"csi.estimator={settings['csi.estimator']} does not use it"
    if section in settings.sections:
        return f"{section}={settings.choice(section)} does not use it"
    if section == "placement":
        return f"channel={settings.choice('channel')} has no pinches to place"
    if settings.trains:
        return "no part that is trained takes it"
    return (
        "nothing is trained; training needs train.enabled=true and a part such as detector=neural"
    )
