"""The keys that belong to no part, each with its type and default."""

import difflib
from collections.abc import Collection
from typing import Any, NamedTuple

from paim_torch.analysis import averaged
from paim_torch.config.dotted import section_of, under
from paim_torch.config.look import Look
from paim_torch.learning.settings import Training
from paim_torch.metrics import mutual_information as information
from paim_torch.metrics import rate
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.setup import EstimatorName, Precision
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import arguments_of


class Key(NamedTuple):
    kind: Any
    default: Any


def _fields(section: str, factory: Any) -> dict[str, Key]:
    named = arguments_of(factory).named
    return {f"{section}.{name}": Key(p.annotation, p.default) for name, p in named.items()}


KEYS: dict[str, Key] = {
    **_fields("scheme", Scheme),
    "channel.n_r": Key(int, 2),
    "power_dbm": Key(Any, "0:5:30"),
    "ebn0_db": Key(Any, None),
    "noise_dbm": Key(float | None, None),
    "estimator": Key(EstimatorName, "plain"),
    "symbols_per_draw": Key(int, 1),
    "csi.pilots": Key(int, 1),
    "csi.estimator": Key(str, "least_squares"),
    "held_out": Key(bool, False),
    **_fields("stop", Stop),
    "seed": Key(int, 0),
    "device": Key(str, "auto"),
    "precision": Key(Precision, "single"),
    "bound": Key(bool, False),
    "bound_draws": Key(int, averaged.DRAWS),
    "mutual_information": Key(bool, False),
    "mutual_information_draws": Key(int, information.DRAWS),
    "bitwise_information": Key(bool, False),
    "bitwise_information_draws": Key(int, information.DRAWS),
    "rate": Key(bool, False),
    "rate_draws": Key(int, rate.DRAWS),
    "outage_bits": Key(float, rate.OUTAGE_BITS),
    "complexity": Key(bool, False),
    "label": Key(str | None, None),
    "panel": Key(str | None, None),
    "baseline": Key(str | None, None),
    "target_ber": Key(tuple[float, ...], [1e-3]),
    "plot.x": Key(str, "power_dbm"),
    "plot.y": Key(tuple[str, ...], ["ber"]),
    "plot.map_y": Key(str | None, None),
    "plot.min_ber": Key(float | None, None),
    "plot.figure": Key(str, "ber"),
    **_fields("plot", Look),
    "export.path": Key(str | None, None),
    "export.draws": Key(int, 10_000),
    "export.mat_version": Key(str, "5"),
    **_fields("train", Training),
    "train.power_dbm": Key(Any, None),
}
#: Keys of the whole run, which no curve can set.
RUN_KEYS = ("curves", "parts", "claims")
#: Keys that do nothing unless another is set.
NEEDS = {
    "bound_draws": "bound",
    "mutual_information_draws": "mutual_information",
    "bitwise_information_draws": "bitwise_information",
    "rate_draws": "rate",
    "outage_bits": "rate",
    "export.draws": "export.path",
    "export.mat_version": "export.path",
}
#: Advice on keys that users expect, and that no likeness of spelling would lead away from.
MISTAKEN_KEYS = dict.fromkeys(
    ("code.rate", "code.r", "code.coderate", "code.code_rate", "code_rate", "coderate"),
    "the rate is code.k / code.n, so set those, as in code.k=512 code.n=1024",
)
# A key is easily looked for in the wrong one of these sections.
_RELATED = ({"scheme", "channel", "placement", "csi"}, {"train", "trainer", "network", "detector"})


def closest_key(key: str, known: Collection[str]) -> str | None:
    """The key that a misspelt or misplaced one probably stands for."""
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
