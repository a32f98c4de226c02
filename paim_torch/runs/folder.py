"""A run folder: its lock, what may continue in it, and its atomic saves."""

import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from paim_torch import __version__
from paim_torch.config.yaml_reader import write_yaml
from paim_torch.runs.identity import Identity
from paim_torch.runs.lock import locked
from paim_torch.runs.records import STATE_FILE, Layout, Record, dump_records, read_records
from paim_torch.runs.results import LEADING_COLUMNS, as_csv
from paim_torch.support.errors import InputError, warn
from paim_torch.support.files import write_derived, write_whole

_PACKAGES = ("torch", "numpy", "scipy", "numba", "lightning", "hydra-core", "matplotlib")
_OUR_FILES = ("results.csv", "config.yaml", "versions.json", "ber.png", "ber.pdf")


def stored_records(path: Path) -> list[Record]:
    """The curves that hold work, if the folder holds a run."""
    records = read_records(path) if (path / STATE_FILE).exists() else []
    return [record for record in records if record.counts or record.training]


class RunFolder:
    """Holds the folder for this process. `records` are the wanted ones, with what was stored."""

    def __init__(self, path: Path, wanted: Sequence[tuple[str, Layout, Identity]]) -> None:
        self.path, self._identities = path, {label: identity for label, _, identity in wanted}
        self._wanted = [
            Record(label, layout, own.physical, own.code, design=own.design)
            for label, layout, own in wanted
        ]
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
        for old, new in zip(self.records, self._wanted, strict=True):
            for key in (key for key in new.code if old.code.get(key) != new.code[key]):
                warn(
                    f"the code behind {key} has changed since {new.label!r} was begun; old and "
                    "new counts are being added together"
                )
            old.code = new.code
        self.save()
        write_derived(self.path / "config.yaml", write_yaml(config))
        self._write_versions()

    def save(self) -> None:
        """The state first: it is the one that a continued run and `load_results` read."""
        write_whole(self.path / STATE_FILE, dump_records(self.records))
        rows = (row for record in self.records for row in record.curve.rows)
        write_derived(self.path / "results.csv", as_csv(rows, LEADING_COLUMNS))

    def _write_versions(self) -> None:
        path = self.path / "versions.json"
        versions: dict[str, Any] = {"paim_torch": __version__, "python": platform.python_version()}
        for name in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
        earlier = []
        with suppress(FileNotFoundError, ValueError):
            last = json.loads(path.read_bytes())
            earlier = last.pop("earlier", []) + [last] * (last != versions)
        text = json.dumps(versions | ({"earlier": earlier} if earlier else {}), indent=2)
        write_derived(path, text + "\n")

    def _continued(self) -> list[Record]:
        """Pair stored curves with wanted ones by their physics, so that relabelling is free."""
        if not (self.path / STATE_FILE).exists():
            for name in (name for name in _OUR_FILES if (self.path / name).exists()):
                raise InputError(
                    f"hydra.run.dir={self.path} holds a {name} but no {STATE_FILE}, so it is not "
                    "a run that can continue; choose another folder"
                )
            return list(self._wanted)
        free = {record.label: record for record in self._wanted}
        merged = dict(free)
        for old in sorted(stored_records(self.path), key=lambda record: record.label not in free):
            new = self._continuing(old, free)
            del free[new.label]
            merged[new.label] = replace(
                old, label=new.label, layout=new.layout, physical=new.physical, design=new.design
            )
        return list(merged.values())

    def _continuing(self, old: Record, free: Mapping[str, Record]) -> Record:
        """The wanted curve that goes on from `old`, by preference the one with its label."""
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
