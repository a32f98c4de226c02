"""A run folder: its lock, what may continue in it, and its atomic saves."""

import itertools
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from paim_torch import __version__
from paim_torch.config.yaml_reader import write_yaml
from paim_torch.runs.records import STATE_FILE, Layout, Record, dump_records, read_records
from paim_torch.runs.results import LEADING_COLUMNS, as_csv
from paim_torch.runs.resuming.code import changed_code
from paim_torch.runs.resuming.identity import Identity
from paim_torch.runs.resuming.lock import locked
from paim_torch.support.errors import InputError, warn
from paim_torch.support.files import write_derived, write_whole

_PACKAGES = ("torch", "numpy", "scipy", "numba", "lightning", "hydra-core", "matplotlib")
_OUR_FILES = ("results.csv", "config.yaml", "versions.json", "ber.png", "ber.pdf")


def stored_records(path: Path) -> list[Record]:
    """Return the curves that hold work, if the folder holds a run."""
    records = read_records(path) if (path / STATE_FILE).exists() else []
    return [record for record in records if record.holds_work]


class RunFolder:
    """Holds the folder for this process. `records` are the wanted ones, with what was stored."""

    def __init__(self, path: Path, wanted: Sequence[tuple[str, Layout, Identity]]) -> None:
        self.path, self._identities = path, {label: identity for label, _, identity in wanted}
        self._wanted = [
            Record(label, layout, own.physical, own.code, design=own.design, chosen=own.chosen)
            for label, layout, own in wanted
        ]
        self._outdated: list[Record] = []  # stored curves whose code has changed
        self._doubts: list[str] = []  # about code that may have changed unseen
        self.records = self._continued()  # a refusal must come before the lock touches anything
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.enter_context(locked(self.path))
            self.records = self._continued()  # another run may have ended since the first look
            self._held = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    def start(self, config: Mapping[str, Any]) -> None:
        """Write the state, the resolved config and the versions."""
        if self._outdated:
            self._set_aside(self._outdated)
        for doubt in self._doubts:
            warn(doubt)
        self.save()
        write_derived(self.path / "config.yaml", write_yaml(config))
        self._write_versions()

    def _set_aside(self, outdated: Sequence[Record]) -> None:
        """Keep the results of the old code, and its checkpoints, as a run folder of their own."""
        folders = (self.path / "replaced" / str(number) for number in itertools.count(1))
        aside = next(folder for folder in folders if not folder.exists())
        aside.mkdir(parents=True)
        write_whole(aside / STATE_FILE, dump_records(list(outdated)))
        for old in outdated:
            for parent in ("checkpoints", "tensorboard/training") if old.training else ():
                name = Path(parent, old.training["folder"])
                if (self.path / name).exists():
                    (aside / parent).mkdir(parents=True, exist_ok=True)
                    (self.path / name).rename(aside / name)
            keys = ", ".join(changed_code(old.code, self._identities[old.label].code))
            warn(
                f"the code behind {keys} has changed since {old.label!r} was begun, so that curve "
                f"starts again. The results of the old code are kept in {aside}"
            )

    def save(self) -> None:
        """Write the state first: it is the one that a continued run and `load_results` read."""
        write_whole(self.path / STATE_FILE, dump_records(self.records))
        rows = (row for record in self.records for row in record.curve.rows)
        write_derived(self.path / "results.csv", as_csv(rows, LEADING_COLUMNS))

    def _write_versions(self) -> None:
        path = self.path / "versions.json"
        versions, earlier = _versions(), []
        with suppress(FileNotFoundError, ValueError):
            last = json.loads(path.read_bytes())
            earlier = last.pop("earlier", []) + ([last] if last != versions else [])
        text = json.dumps(versions | ({"earlier": earlier} if earlier else {}), indent=2)
        write_derived(path, text + "\n")

    def _continued(self) -> list[Record]:
        """Pair stored curves with wanted ones by their settings, so that a label may change."""
        if not (self.path / STATE_FILE).exists():
            if present := [name for name in _OUR_FILES if (self.path / name).exists()]:
                raise InputError(
                    f"hydra.run.dir={self.path} holds a {present[0]} but no {STATE_FILE}, so it "
                    "is not a run that can continue; choose another folder"
                )
            return list(self._wanted)
        free = {record.label: record for record in self._wanted}
        merged, self._outdated, self._doubts = dict(free), [], []
        for old in sorted(stored_records(self.path), key=lambda record: record.label not in free):
            new = self._continuing(old, free)
            del free[new.label]
            if changed_code(old.code, new.code):
                self._outdated.append(replace(old, label=new.label))
                continue
            self._doubts += self._identities[new.label].doubts(old.code)
            merged[new.label] = replace(
                new,
                training=old.training,
                metrics=old.metrics,
                counts=old.counts,
                rows=old.rows,
                scouting=old.scouting,
                chosen=sorted({*old.chosen, *new.chosen}),
            )
        return list(merged.values())

    def _continuing(self, old: Record, free: Mapping[str, Record]) -> Record:
        """Return the wanted curve that goes on from `old`, by preference the one with its label."""
        changes = {}
        for label in sorted(free, key=lambda label: label != old.label):
            changes[label] = self._identities[label].changes_from(old.physical)
            if not changes[label]:
                return free[label]
        nearest = min(changes.values(), key=len, default=["curves no longer lists it"])
        raise InputError(
            f"{self.path} holds the curve {old.label!r} with another config: "
            f"{'; '.join(changes.get(old.label, nearest)[:6])}. Restore that, or choose another "
            "hydra.run.dir"
        )


@cache
def _versions() -> dict[str, Any]:
    """Return the versions of Python and the libraries. They are read once in each process."""
    versions = {"paim_torch": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
