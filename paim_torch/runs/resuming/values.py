"""Fingerprint the values that a user's code works with, which the hash of its file may not show.

These are the arguments of a `functools.partial`, the variables of a closure, an object's
attributes, and the constants and helper functions that the code names.
"""

import copyreg
import hashlib
import inspect
import logging
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import nn

from paim_torch.support.parts.catalogue import PACKAGE

_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic)
_OF_TORCH = (torch.dtype, torch.device)
# What torch and our own base classes keep there differs between releases.
_BOOKKEEPING = {*vars(nn.Module()), "_guarantees", "_inherited", "_abc_impl"}
_WEIGHTS = {"_parameters", "_buffers", "_modules"}


def values_of(thing: Any) -> tuple[str, list[str]]:
    """Return a fingerprint, and the names of the types of any objects that it could not read."""
    contents = _Contents()
    return digest(contents.of(thing)), contents.unreadable


def module_of(thing: Any) -> str:
    """Return the name of the module that defines a class or a function, or an object's class."""
    return getattr(thing, "__module__", None) or ""


def file_of(module: str) -> Path | None:
    """Return the file of a module, unless it is one of the package's."""
    loaded = sys.modules.get(module)
    file = Path(vars(loaded).get("__file__") or "" if loaded else "").resolve()
    return file if file.is_file() and not file.is_relative_to(PACKAGE) else None


def is_installed(module: str) -> bool:
    """Whether a module is the package's, Python's or a library's."""
    if module.partition(".")[0] in (PACKAGE.name, "torch", *sys.stdlib_module_names):
        return True
    file = file_of(module)
    return file is not None and any(map(file.is_relative_to, _LIBRARIES))


class _Contents:
    """Turns an object, and all of the user's that it refers to, into nested plain values."""

    def __init__(self) -> None:
        self.unreadable: list[str] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # it holds each object, so that no id is reused

    def of(self, thing: Any) -> Any:
        if isinstance(thing, _PLAIN + _OF_TORCH):
            return repr(thing)
        if isinstance(thing, tuple | frozenset):  # equal ones may or may not be one object
            return self._of_container(thing)
        if id(thing) in self._seen:
            return self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing
        try:
            return self._of_new(thing)
        except Exception:  # an open file, a lock or a compiled object fails in a way of its own
            self.unreadable.append(type(thing).__name__)
            return type(thing).__name__

    def _of_new(self, thing: Any) -> Any:
        if isinstance(thing, torch.Tensor):
            thing = thing.numpy(force=True)
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return thing.shape, thing.dtype.str, hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, list | set | Mapping):
            return self._of_container(thing)
        if isinstance(thing, partial):
            return self.of((thing.func, thing.args, thing.keywords))
        if inspect.ismethod(thing):
            return self.of((thing.__func__, thing.__self__))
        if isinstance(thing, staticmethod | classmethod):
            return self.of(thing.__func__)
        if isinstance(thing, property):
            return self.of(thing.fget)
        if isinstance(thing, cached_property):
            return self.of(thing.func)
        if isinstance(thing, type):
            return self._of_class(thing)
        if inspect.isfunction(thing) and not is_installed(thing.__globals__.get("__name__", "")):
            return self._of_function(thing)
        if callable(thing) and (inner := inspect.unwrap(thing)) is not thing:
            return self.of(inner)  # a library's decorator
        if isinstance(thing, ModuleType | logging.Logger | np.ufunc) or inspect.isroutine(thing):
            return thing.name if isinstance(thing, logging.Logger) else thing.__name__
        return self._of_object(thing)

    def _of_container(self, thing: Any) -> Any:
        if isinstance(thing, set | frozenset):  # the order of a set differs between processes
            thing = sorted(thing, key=repr)
        return [self.of(item) for item in (thing.items() if isinstance(thing, Mapping) else thing)]

    def _of_class(self, kind: type) -> Any:
        members = [
            (name, member)
            for base in kind.__mro__
            if not is_installed(base.__module__)
            for name, member in vars(base).items()
            if name not in (*_BOOKKEEPING, *vars(base).get("_inherited", ()))
            and (inspect.isfunction(member) or not name.startswith("__"))
        ]
        return kind.__name__, self.of(members)

    def _of_function(self, function: FunctionType) -> Any:
        names, enclosed = list(dict.fromkeys(_names_in(function.__code__))), []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # the variable has no value yet
                enclosed.append(cell.cell_contents)
        used = [function.__defaults__, function.__kwdefaults__, *enclosed]
        used += [function.__globals__[name] for name in names if name in function.__globals__]
        # `settings.GAIN` names a module of the user's, and then one of its members.
        for value in used:
            if isinstance(value, ModuleType) and not is_installed(value.__name__):
                members = [vars(value)[name] for name in names if name in vars(value)]
                used += [member for member in members if all(member is not v for v in used)]
        return list(bytecode(function.__code__)), self.of(used)

    def _of_object(self, thing: Any) -> Any:
        if isinstance(thing, nn.Module):
            own = {k: v for k, v in vars(thing).items() if k in _WEIGHTS or k not in _BOOKKEEPING}
            return self.of((type(thing), own))
        reduce = copyreg.dispatch_table.get(type(thing))
        state = reduce(thing) if reduce else thing.__reduce_ex__(4)  # what pickle would store
        parts = [list(part) if isinstance(part, Iterator) else part for part in state]
        return self.of((type(thing), *parts))


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and attributes that a function and those inside it use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def bytecode(thing: Any) -> Iterator[Any]:
    """Yield the instructions and constants of a function, or of a class's methods."""
    if isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        for constant in thing.co_consts:
            yield from bytecode(constant)
    elif inspect.isfunction(thing):
        yield from bytecode(inspect.unwrap(thing).__code__)
        yield from bytecode(thing.__defaults__)
    elif isinstance(thing, type):
        for name, member in vars(thing).items():
            if inspect.isfunction(member):
                yield name, list(bytecode(member))
    elif isinstance(thing, tuple):
        yield [list(bytecode(item)) for item in thing]
    elif isinstance(thing, int | float | complex | str):
        yield thing


def digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
