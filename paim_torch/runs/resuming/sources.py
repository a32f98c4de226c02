"""Fingerprint the files that a curve's settings name, so that an edit is noticed."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from paim_torch.config.dotted import INPUT_PATHS, Flat, section_of
from paim_torch.config.settings import Settings
from paim_torch.runs.records import STATE_FILE
from paim_torch.runs.resuming.values import digest, file_of, module_of
from paim_torch.support.files import content_hash
from paim_torch.support.parts.arguments import plain


def counted_settings(settings: Settings) -> Flat:
    """Return the keys that the counts depend on, with each file's hash in place of its path."""
    found: dict[str, Any] = {}
    for key, value in settings.resolved.items():
        if settings.counts_on(key):
            choice = settings.parts.get(section_of(key))
            users_part = choice is not None and file_of(module_of(choice.factory)) is not None
            names_files = users_part and not key.endswith("._target_") and "." in key
            is_path = names_files or key == "impairments" or key.rpartition(".")[2] in INPUT_PATHS
            found[key] = with_hashes(value) if is_path else value
    for name, value in settings.objective_arguments.items():
        found[f"placement.objective.{name}"] = with_hashes(value)
    return found


def with_adopted_hashes(stored: Mapping[str, Any], settings: Settings, counted: Flat) -> Flat:
    """Give stored settings the hash in `counted` for each file that they still name by its path.

    Run formats up to 4 kept the path of a file that a user's part reads, and not its hash.
    """
    adopted = dict(stored)
    for key in counted.keys() & stored.keys():
        if stored[key] == plain(settings.resolved.get(key)):
            adopted[key] = plain(counted[key])
    return adopted


def with_hashes(value: Any) -> Any:
    """Replace any text in `value` that names a file or a folder by a hash of what that holds."""
    if isinstance(value, list):
        return [with_hashes(item) for item in value]
    if isinstance(value, dict):
        return {name: with_hashes(item) for name, item in value.items()}
    if not (isinstance(value, str) and value):
        return value
    with suppress(OSError, RuntimeError, ValueError):  # most text is no path at all
        path = Path(value).expanduser()
        if path.is_file():
            return f"a file with hash {content_hash(path)}"
        if path.is_dir() and (files := _data_in(path)):
            listing = [(file.relative_to(path).as_posix(), content_hash(file)) for file in files]
            return f"a folder with hash {digest(listing)}"
    return value


def _data_in(folder: Path) -> list[Path]:
    """List a folder's files, unless it is a place of work, whose content every run changes."""
    if Path.cwd().is_relative_to(folder.resolve()):
        return []
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    if any(file.name == STATE_FILE for file in files):
        return []
    return [file for file in files if "__pycache__" not in file.parts]
