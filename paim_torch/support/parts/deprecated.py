"""Members of public classes that earlier releases had. Each still works, and warns."""

import warnings
from collections.abc import Callable
from typing import Any


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is deprecated; use {new}", DeprecationWarning, stacklevel=3)


class _Renamed:
    """Reads another attribute. Unlike a property, it lets a subclass set one of its own name."""

    def __init__(self, new: str) -> None:
        self._new = new

    def __set_name__(self, owner: type, name: str) -> None:
        self._old = name

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is not None:
            _warn(self._old, self._new)
        return getattr(owner if instance is None else instance, self._new)


class OldDetectorNames:
    """What `ML`, `BOSD` and `LMMSE` inherit for the sake of old programs."""

    decide_looks = _Renamed("decide_at_each_snr")
    unchanged = _Renamed("decides_directly")


def also_with_recipe(header: Callable[[Any], Any]) -> Callable[..., Any]:
    """Let a neural part's `header()` take a recipe, for which it returns plain values."""

    def in_either_form(self: Any, recipe: Any = None) -> Any:
        if recipe is None:
            return header(self)
        _warn("header(recipe)", "save(path)")
        return self._header_with(recipe).stored()

    in_either_form.__doc__ = "Return what a checkpoint must say beside the weights."
    return in_either_form
