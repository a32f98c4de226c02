"""Read `plot.*` keys on their own, for a figure that is drawn again from stored results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from paim_torch.config.dotted import LABELS, Flat, section_of, under
from paim_torch.config.keys import KEYS, unknown_key
from paim_torch.config.values import coerce
from paim_torch.config.yaml_reader import parse_yaml
from paim_torch.support.errors import InputError

_KNOWN = [key for key in KEYS if section_of(key) == "plot"]


def typed_plot_keys(values: Mapping[str, Any]) -> Flat:
    """Give each value its key's type, and the part of the key that follows `plot.`."""
    if unknown := [key for key in values if key not in _KNOWN]:
        key = unknown[0]
        if section_of(key) != "plot":
            raise InputError(
                f"plot takes only plot.* keys. To change {key}, run the simulation again"
            )
        raise unknown_key(key, _KNOWN)
    return under("plot", {key: coerce(key, KEYS[key].kind, v) for key, v in values.items()})


def parse_plot_keys(words: Sequence[str]) -> Flat:
    """Read `key=value` words, as on a command line."""
    values = {}
    for key, _, text in (word.lstrip("+").partition("=") for word in words):
        quoted = len(text) > 1 and text[0] == text[-1] in "'\""
        if quoted or (key.rpartition(".")[2] in LABELS and text != "null"):
            values[key] = text[1:-1] if quoted else text
        else:
            values[key] = parse_yaml(f"value: {text}", Path(key))["value"]
    return typed_plot_keys(values)
