"""What a search found for a curve. It is stored, so that no later search can change the curve."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paim_torch.channel.waveguides import Waveguides
from paim_torch.config.dotted import Flat, nest, section_of
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.link.link import Link
from paim_torch.runs.records import Record
from paim_torch.runs.resuming.code import changed_code
from paim_torch.runs.resuming.sources import (
    counted_settings,
    with_adopted_hashes,
)
from paim_torch.support.parts.arguments import differences, plain

_SECTIONS = ("scheme", "channel", "placement", "seed")


def design_of(settings: Settings, link: Link) -> Flat:
    """Return the settings that give the same link with no search."""
    design: Flat = {}
    if settings["scheme.pattern_table"] == "balanced":
        design["scheme.pattern_table"] = plain(link.scheme.pattern_table)
    channel = link.channel
    # Positions from before training must not take the place of those that it will give.
    learns = any(section in _SECTIONS for section in settings.trained)
    if isinstance(channel, Waveguides) and not learns and (x := channel.rule.shared_x) is not None:
        design |= {"placement": "fixed", "placement.x_m": x.tolist()}
    return design


def _inputs(settings: Mapping[str, Any]) -> Flat:
    return {key: value for key, value in settings.items() if section_of(key) in _SECTIONS}


class Designs:
    """The designs of a folder's stored curves, and then of each curve that is built."""

    def __init__(self, stored: Iterable[Record]) -> None:
        self._known = [(r.label, _inputs(r.physical), r.code, r.design) for r in stored if r.design]

    def find(self, curve: Planned, code: Mapping[str, str]) -> Flat:
        """Return what earlier searches found that holds for these settings.

        A table holds for its scheme on any channel. Positions hold only if all is the same.
        """
        found: Flat = {}
        settings = curve.settings
        if not self._known:
            return found
        counted = counted_settings(settings)
        wanted, defaults = plain(_inputs(counted)), plain(settings.defaults)
        for label, inputs, stored_code, design in self._known:
            stored = with_adopted_hashes(inputs, settings, counted)
            changed = list(differences(stored, wanted, defaults))
            changed += [key for key in changed_code(stored_code, code) if key.startswith(_SECTIONS)]
            # A layout for rates also depends on the access, the noise and the curve's powers.
            for_rates = inputs.get("placement.power_dbm") is not None
            if not changed and (label == curve.continues or not for_rates):
                return design
            if "scheme" not in map(section_of, changed):
                found |= {k: v for k, v in design.items() if section_of(k) == "scheme"}
        return found

    def add(self, settings: Settings, design: Flat) -> None:
        if design:
            self._known.append(("", plain(_inputs(counted_settings(settings))), {}, design))


def as_experiment(records: Sequence[Record], settings: Sequence[Settings]) -> dict[str, Any]:
    """Return an experiment of the curves that have a design, with their schemes and channels."""
    curves = []
    for record, own in zip(records, settings, strict=True):
        if record.design:
            found = _inputs(own.replacing(record.design).resolved)
            curves.append(nest({"label": record.label} | found))
    return {"curves": curves} if curves else {}
