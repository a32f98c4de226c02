"""What a curve's counts depend on, and so whether stored ones may be added to."""

import sys
from pathlib import Path
from typing import Any

import torch

from paim_torch.config.dotted import section_of
from paim_torch.runs.job import Job
from paim_torch.support.files import content_hash
from paim_torch.support.parts.arguments import differences, plain
from paim_torch.support.parts.catalogue import PACKAGE, SECTIONS

_PHYSICAL = {
    "scheme",
    "estimator",
    "symbols_per_draw",
    "held_out",
    "seed",
    "precision",
    *SECTIONS,
} - {"executor"}
# The rest of `train` and all of `trainer` may change: training then goes on under the new terms.
_PHYSICAL_TRAINING = ("train.power_dbm", "train.batch_size", "train.steps_per_epoch")
_FILES = ("channel.path", "detector.checkpoint", "csi.checkpoint")


class Identity:
    """`physical` holds the settings, `design` what searches found, and `code` users' hashes."""

    def __init__(self, job: Job, device: torch.device) -> None:
        settings, link = job.settings, job.link
        physical = {
            key: value
            for key, value in settings.resolved.items()
            if section_of(key) in _PHYSICAL or key in _PHYSICAL_TRAINING
        }
        for key in _FILES:
            if isinstance(name := physical.get(key), str) and Path(name).expanduser().is_file():
                physical[key] = f"a file with hash {content_hash(Path(name).expanduser())}"
        for name, value in getattr(link.channel, "fingerprint", {}).items():
            physical[f"channel.{name}"] = value
        physical["noise_dbm"] = link.noise_level_dbm
        physical["device"] = device.type  # each has its own generator
        self.physical: dict[str, Any] = plain(physical)
        self.design = job.design
        self._defaults = plain(settings.defaults)
        self._idle = {key for key in settings.given if not settings.uses(key)}
        self.code = {
            f"{section}._target_": content_hash(file)
            for section in settings.sections
            if (file := _users_module(settings.parts[section].factory))
        }

    def changes_from(self, stored: dict[str, Any]) -> list[str]:
        if stored == self.physical:
            return []
        stored = {key: value for key, value in stored.items() if key not in self._idle}
        changed = differences(stored, self.physical, self._defaults)
        return [f"{key} was {_text(a)} and is now {_text(b)}" for key, (a, b) in changed.items()]


def _users_module(factory: object) -> Path | None:
    """The package's own files are left out: `versions.json` tells of them."""
    module = sys.modules.get(getattr(factory, "__module__", ""))
    file = Path(getattr(module, "__file__", None) or "").resolve()
    return file if file.is_file() and not file.is_relative_to(PACKAGE) else None


def _text(value: Any) -> str:
    return "unset" if value is None else str(value)
