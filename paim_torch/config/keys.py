"""The keys that belong to no part. Each is declared here once, with all that is known of it."""

import difflib
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from paim_torch.config.dotted import section_of, under
from paim_torch.config.look import Look
from paim_torch.config.metrics import argument_keys, built_in_metrics
from paim_torch.learning.settings import Training
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.setup import DEFAULT_TARGETS, EstimatorName, Precision
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import arguments_of


class Key(NamedTuple):
    """One key's type and default, and what it bears on."""

    kind: Any
    default: Any
    #: False if stored error counts stay valid when it changes, so that a run can go on from them.
    counts: bool = True
    #: It does nothing unless one of these keys is set.
    needs: tuple[str, ...] = ()


def _uncounted(kind: Any, default: Any, *needs: str) -> Key:
    """Declare a key that the error counts do not depend on."""
    return Key(kind, default, counts=False, needs=needs)


def _fields(section: str, factory: Any, **terms: Any) -> dict[str, Key]:
    named = arguments_of(factory).named
    return {f"{section}.{name}": Key(p.annotation, p.default, **terms) for name, p in named.items()}


def _metric_keys() -> dict[str, Key]:
    """Declare the built-in metrics' keys. Each metric stores its own, so none bears on counts."""
    keys = {}
    for name, kind in built_in_metrics().items():
        keys[name], parameters = _uncounted(bool, False), arguments_of(kind).named
        for argument, key in argument_keys(name).items():
            keys[key] = _uncounted(
                parameters[argument].annotation, parameters[argument].default, name
            )
    return keys


def _training_keys() -> dict[str, Key]:
    """Declare the `train.*` keys. Those that leave the examples alone may change on resuming."""
    keys = _fields("train", Training) | {"train.power_dbm": Key(Any, None)}
    for name in ("enabled", "learning_rate", "validation_batches", "workers", "resume_from"):
        keys[f"train.{name}"] = keys[f"train.{name}"]._replace(counts=False)
    return keys


KEYS: dict[str, Key] = {
    **_fields("scheme", Scheme),
    "channel.n_r": Key(int, 2),
    "power_dbm": _uncounted(Any, "0:5:30"),  # each power has counts of its own
    "ebn0_db": _uncounted(Any, None),
    "noise_dbm": Key(float | None, None),
    "estimator": Key(EstimatorName, "plain", needs=("ber",)),
    "symbols_per_draw": Key(int | Literal["auto"], 1, needs=("ber",)),
    "csi.pilots": Key(int, 1),
    "csi.estimator": Key(str, "least_squares"),
    "held_out": Key(bool, False),
    **_fields("stop", Stop, counts=False, needs=("ber",)),
    "seed": Key(int, 0),
    "device": Key(str, "auto"),
    "precision": Key(Precision, "single"),
    "ber": _uncounted(bool, True),
    **_metric_keys(),
    "metrics": _uncounted(list[Any] | None, []),
    "metrics_draws": _uncounted(int | None, None, "metrics"),
    "complexity": _uncounted(bool, False, "ber"),
    "label": _uncounted(str | None, None),
    "panel": _uncounted(str | None, None),
    "baseline": _uncounted(str | None, None, "ber"),
    "target_ber": _uncounted(tuple[float, ...], list(DEFAULT_TARGETS), "ber"),
    "plot.x": _uncounted(str, "power_dbm"),
    "plot.y": _uncounted(tuple[str, ...] | None, ["ber"]),
    "plot.map_y": _uncounted(str | None, None),
    "plot.min_ber": _uncounted(float | None, None, "ber"),
    "plot.figure": _uncounted(str, "ber"),
    **_fields("plot", Look, counts=False),
    "export.path": _uncounted(str | None, None),
    "export.draws": _uncounted(int, 10_000, "export.path"),
    "export.mat_version": _uncounted(str, "5", "export.path"),
    **_training_keys(),
}
KEY_DEFAULTS = {key: entry.default for key, entry in KEYS.items()}
#: Sections that are no part of the link, so that the counts depend on none of their keys.
UNCOUNTED_SECTIONS = ("executor", "trainer")
#: Keys of the whole run, which no curve can set.
RUN_KEYS = ("curves", "parts", "claims")
#: Advice on keys that users expect, and that no likeness of spelling would lead away from.
MISTAKEN_KEYS = dict.fromkeys(
    ("code.rate", "code.r", "code.coderate", "code.code_rate", "code_rate", "coderate"),
    "the rate is code.k / code.n, so set those, as in code.k=512 code.n=1024",
)
# A key is easily looked for in the wrong one of these sections.
_RELATED = (
    {"scheme", "channel", "placement", "csi", "access"},
    {"train", "trainer", "network", "detector"},
)


def closest_key(key: str, known: Collection[str]) -> str | None:
    """Return the key that a misspelt or misplaced one probably stands for."""
    section, _, name = key.lower().rpartition(".")
    sections = {section_of(other) for other in known if "." in other}

    def nearby(other: str) -> bool:
        related = any({section, section_of(other)} <= group for group in _RELATED)
        return (
            related or "." not in other or section not in sections or section_of(other) == section
        )

    same_name = [k for k in known if k.rpartition(".")[2] == name and nearby(k)]
    if same_name:
        return same_name[0]
    if section in sections:
        close = difflib.get_close_matches(name, under(section, dict.fromkeys(known)), 1)
        return f"{section}.{close[0]}" if close else None
    return next(iter(difflib.get_close_matches(key.lower(), known, 1)), None)


def unknown_key(key: str, known: Collection[str]) -> InputError:
    if members := under(key, dict.fromkeys(known)):
        return InputError(f"{key} is a section; set its keys: {', '.join(members)}")
    if close := closest_key(key, [*known, *RUN_KEYS, "sweep"]):
        return InputError(f"{key} is not a config key; did you mean {close}?")
    if members := under(section_of(key), dict.fromkeys(known)):
        return InputError(f"{key} is not a config key; {section_of(key)} has {', '.join(members)}")
    return InputError(f"{key} is not a config key; docs/config.md lists the keys")
