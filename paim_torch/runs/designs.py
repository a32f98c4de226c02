"""What a search found for a curve. It is stored, so that no later search can change the curve."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paim_torch.config.dotted import Flat, nest, section_of
from paim_torch.config.settings import Settings
from paim_torch.link.link import Link
from paim_torch.runs.records import Record
from paim_torch.support.parts.arguments import differences, plain

_SECTIONS = ("scheme", "channel", "placement", "seed")


def design_of(settings: Settings, link: Link) -> Flat:
    """The settings that give the same link with no search."""
    design: Flat = {}
    if settings["scheme.pattern_table"] == "balanced":
        design["scheme.pattern_table"] = plain(link.scheme.pattern_table)
    if (x := getattr(getattr(link.channel, "rule", None), "shared_x", None)) is not None:
        design |= {"placement": "fixed", "placement.x_m": x.tolist()}
    return design


def _inputs(settings: Mapping[str, Any]) -> Flat:
    return {key: value for key, value in settings.items() if section_of(key) in _SECTIONS}


class Designs:
    """Those of a folder's stored curves, and then of each curve that is built."""

    def __init__(self, stored: Iterable[Record]) -> None:
        self._known = [(_inputs(r.physical), r.design) for r in stored if r.design]

    def find(self, settings: Settings) -> Flat:
        """A table holds for its scheme on any channel. Positions hold only if all is the same."""
        found: Flat = {}
        wanted, defaults = plain(_inputs(settings.resolved)), plain(settings.defaults)
        for inputs, design in self._known:
            if not (changed := differences(inputs, wanted, defaults)):
                return design
            if "scheme" not in map(section_of, changed):
                found |= {k: v for k, v in design.items() if section_of(k) == "scheme"}
        return found

    def add(self, settings: Settings, design: Flat) -> None:
        if design:
            self._known.append((plain(_inputs(settings.resolved)), design))


def as_experiment(records: Sequence[Record], settings: Sequence[Settings]) -> dict[str, Any]:
    """The curves that have a design, each with its scheme and channel; or nothing."""
    curves = []
    for record, own in zip(records, settings, strict=True):
        if record.design:
            found = _inputs(own.replacing(record.design).resolved)
            curves.append(nest({"label": record.label} | found))
    return {"curves": curves} if curves else {}
