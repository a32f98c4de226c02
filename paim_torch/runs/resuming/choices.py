"""Keys that a curve may leave open. A run chooses once, and a continued run keeps that choice."""

from collections.abc import Sequence
from dataclasses import replace

from paim_torch.config.dotted import Flat
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.runs.records import Record
from paim_torch.runs.resuming.sources import counted_settings, with_adopted_hashes
from paim_torch.simulation.setup import Simulation
from paim_torch.support.parts.arguments import differences, plain

# Each key, with the value that leaves it open.
_OPEN = {"placement.power_dbm": None, "symbols_per_draw": "auto"}
# A record holds the resulting values of these keys, and not what the user wrote.
_WORKED_OUT = ("noise_dbm", "device")


def choices_of(settings: Settings, simulation: Simulation) -> Flat:
    """Return the value that `simulation` has for each key that `settings` leave open."""
    values = {
        "placement.power_dbm": simulation.link.channel.design_power_dbm,
        "symbols_per_draw": simulation.link.symbols_per_draw,
    }
    return {key: values[key] for key in _open_keys(settings) if values[key] is not None}


def with_stored_choices(curves: Sequence[Planned], stored: Sequence[Record]) -> list[Planned]:
    """Give each curve the choices of the stored one that it continues, even under a new label."""
    labels = {curve.label for curve in curves}
    relabelled = [record for record in stored if record.label not in labels]
    found = []
    for curve in curves:
        own = [record for record in stored if record.label == curve.label]
        for record in [*own, *relabelled]:
            keys = _keys_to_keep(curve.settings, record)
            if _differs_only_in(keys, record, curve.settings):
                choices = {key: record.physical[key] for key in keys if key in record.physical}
                curve, device = curve.choosing(choices), record.physical["device"]
                curve = replace(curve, continues=record.label, stored_device=device)
                relabelled = [other for other in relabelled if other is not record]
                break
        found.append(curve)
    return found


def _keys_to_keep(settings: Settings, record: Record) -> list[str]:
    """List the keys that are left open now, and those that the folder chose and nobody has set."""
    keys = _open_keys(settings) + [key for key in record.chosen if key not in settings.given]
    if settings.parts["code"].factory:  # reuse changes a code's answer, so `auto` can only be 1
        return [key for key in keys if key != "symbols_per_draw"]
    return [key for key in keys if settings.uses(key)]


def _open_keys(settings: Settings) -> list[str]:
    return [key for key in _OPEN if settings.uses(key) and settings[key] == _OPEN[key]]


def _differs_only_in(keys: Sequence[str], record: Record, settings: Settings) -> bool:
    counted = counted_settings(settings)
    stored = with_adopted_hashes(record.physical, settings, counted)
    changed = differences(stored, plain(counted), plain(settings.defaults))
    return all(key in (*keys, *_WORKED_OUT) or key not in counted for key in changed)
