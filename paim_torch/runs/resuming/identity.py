"""What a curve's counts depend on, and so whether stored ones may be added to."""

from typing import Any

import torch

from paim_torch.link.transmitter import Beamformed
from paim_torch.runs.job import Job
from paim_torch.runs.resuming.code import Code, code_in_parts
from paim_torch.runs.resuming.sources import (
    counted_settings,
    with_adopted_hashes,
)
from paim_torch.support.parts.arguments import differences, plain


class Identity:
    """`physical` holds the settings, `design` what searches found, and `code` users' hashes."""

    def __init__(self, job: Job, device: torch.device, code: Code) -> None:
        settings, link = job.settings, job.link
        self._counted = counted_settings(settings)
        physical = dict(self._counted)
        physical |= {f"channel.{name}": value for name, value in link.channel.fingerprint.items()}
        physical["noise_dbm"] = link.noise_level_dbm
        physical["device"] = device.type  # each has its own generator
        if isinstance(link.transmitter, Beamformed) and not isinstance(link.scheme.modulation, str):
            # Some releases scaled these gains by the first point, so their counts cannot be used.
            physical["the gain of beams with listed points"] = "corrected"
        self.physical: dict[str, Any] = plain(physical)
        self.design, self.chosen = job.design, sorted(job.planned.chosen_keys)
        self.code, self.doubts = code.hashes | code_in_parts(job.parts), code.doubts
        self._settings = settings

    def changes_from(self, stored: dict[str, Any]) -> list[str]:
        """Describe each setting that differs from a stored curve's."""
        if stored == self.physical:
            return []
        settings = self._settings
        irrelevant = {
            key for key in settings.given if not (settings.uses(key) and settings.counts_on(key))
        }
        stored = {key: value for key, value in stored.items() if key not in irrelevant}
        stored = with_adopted_hashes(stored, settings, self._counted)
        changed = differences(stored, self.physical, plain(settings.defaults))
        return [f"{key} was {_text(a)} and is now {_text(b)}" for key, (a, b) in changed.items()]


def _text(value: Any) -> str:
    return "unset" if value is None else str(value)
