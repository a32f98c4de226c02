"""Fingerprint the files and the code that a curve's settings name, so that an edit is noticed."""

import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

from torch import nn

from paim_torch.config.dotted import CODE_NAMES, INPUT_PATHS, Flat, section_of
from paim_torch.config.settings import Settings
from paim_torch.runs.records import STATE_FILE
from paim_torch.support.errors import InputError
from paim_torch.support.files import content_hash
from paim_torch.support.parts.arguments import plain
from paim_torch.support.parts.building import locate
from paim_torch.support.parts.catalogue import PACKAGE

_DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.\w+)*[.:]\w+")
_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
# Bytecode tells what really ran, as in a notebook, but differs between releases of Python.
_AS_LOADED = "as loaded by Python {}.{}.{}".format(*sys.version_info)


def counted_settings(settings: Settings) -> Flat:
    """Return the keys that the counts depend on, with each file's hash in place of its path."""
    found: dict[str, Any] = {}
    for key, value in settings.resolved.items():
        if settings.counts_on(key):
            choice = settings.parts.get(section_of(key))
            users_part = choice is not None and _file_of(choice.factory) is not None
            names_files = users_part and not key.endswith("._target_") and "." in key
            is_path = names_files or key.rpartition(".")[2] in INPUT_PATHS
            found[key] = with_hashes(value) if is_path else value
    return found


def with_adopted_hashes(stored: Mapping[str, Any], settings: Settings, counted: Flat) -> Flat:
    """Give stored settings the hash in `counted` for each file that they still name by its path.

    Run formats up to 4 kept the path of a file that a user's part reads, and not its hash.
    """
    adopted = dict(stored)
    for key in counted.keys() & stored.keys():
        if stored[key] == plain(settings.resolved[key]):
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
            return f"a folder with hash {_digest(listing)}"
    return value


def _data_in(folder: Path) -> list[Path]:
    """List a folder's files, unless it is a place of work, whose content every run changes."""
    if Path.cwd().is_relative_to(folder.resolve()):
        return []
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    if any(file.name == STATE_FILE for file in files):
        return []
    return [file for file in files if "__pycache__" not in file.parts]


def code_in_settings(settings: Settings) -> dict[str, str]:
    """Hash the user's code that the counted keys name. Each entry's name starts with its key."""
    found: dict[str, Any] = {}
    for section in settings.sections:
        if settings.counts_on(key := f"{section}._target_"):
            found |= code_of(key, settings.parts[section].factory)
    for key, value in settings.resolved.items():
        if settings.counts_on(key) and not key.endswith("._target_"):
            found |= code_named(key, value)
    return found


def code_in_parts(parts: Mapping[str, Any]) -> dict[str, str]:
    """Hash the user's classes inside parts that are modules, such as a checkpoint's network."""
    found: dict[str, Any] = {}
    for section, part in parts.items():
        inner = list(part.modules())[1:] if isinstance(part, nn.Module) else []
        for kind in {type(module) for module in inner}:
            if not _is_installed(kind):
                found |= code_of(f"{section} ({kind.__qualname__})", kind)
    return found


def code_named(key: str, value: Any) -> dict[str, str]:
    """Hash what `value` names if it is `module.name`. Only a key that is for code is imported."""
    if not (isinstance(value, str) and _DOTTED_NAME.fullmatch(value)):
        return {}
    imported = re.split(r"[.:](?=\w+$)", value)[0] in sys.modules
    if imported or key.rpartition(".")[2] in CODE_NAMES:
        with suppress(InputError):  # the part that takes it says what is wrong
            return code_of(key, locate(key, value))
    return {}


def code_of(key: str, thing: Any) -> dict[str, str]:
    """Hash the module of a class or a function, those of its bases, and its code as loaded.

    The package's own files are left out: `versions.json` tells of them.
    """
    if thing is None or _module_of(thing).partition(".")[0] == PACKAGE.name:
        return {}
    owners = [thing]
    if isinstance(thing, type):
        owners += [base for base in thing.__mro__[1:] if not _is_installed(base)]
    found = {f"{key} {_AS_LOADED}": _digest([list(_bytecode(owner)) for owner in owners])}
    for owner in owners:
        if file := _file_of(owner):
            found[key if owner is thing else f"{key} ({owner.__qualname__})"] = content_hash(file)
    return found


def changed_code(stored: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """List the keys whose code has changed. What was not hashed before cannot be told."""
    changed = (name for name in now if stored.get(name, now[name]) != now[name])
    return list(dict.fromkeys(name.removesuffix(f" {_AS_LOADED}") for name in changed))


def _module_of(thing: Any) -> str:
    return getattr(thing, "__module__", None) or ""


def _file_of(thing: Any) -> Path | None:
    """Return the file of the module that defines `thing`, unless it is one of the package's."""
    module = sys.modules.get(_module_of(thing))
    file = Path(vars(module).get("__file__") or "" if module else "").resolve()
    return file if file.is_file() and not file.is_relative_to(PACKAGE) else None


def _is_installed(kind: type) -> bool:
    """Whether a class is the package's, Python's or a library's."""
    if _module_of(kind).partition(".")[0] in (PACKAGE.name, "torch", *sys.stdlib_module_names):
        return True
    file = _file_of(kind)
    return file is not None and any(map(file.is_relative_to, _LIBRARIES))


def _bytecode(thing: Any) -> Iterator[Any]:
    """Yield the instructions and constants of a function, or of a class's methods."""
    if isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        for constant in thing.co_consts:
            yield from _bytecode(constant)
    elif inspect.isfunction(thing):
        yield from _bytecode(inspect.unwrap(thing).__code__)
        yield from _bytecode(thing.__defaults__)
    elif isinstance(thing, type):
        for name, member in vars(thing).items():
            if inspect.isfunction(member):
                yield name, list(_bytecode(member))
    elif isinstance(thing, tuple):
        yield [list(_bytecode(item)) for item in thing]
    elif isinstance(thing, int | float | complex | str):
        yield thing


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
