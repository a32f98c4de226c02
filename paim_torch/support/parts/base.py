"""The base of every part, and the one rule for what a subclass inherits.

A *guarantee* is an attribute that lets the engine take a fast path or trust a result, such as a
detector's `exact`. It rests on some methods, and belongs to the class that declared it. A subclass
that overrides one of those methods gets the default value again, unless it sets the attribute
itself.
"""

import inspect
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from paim_torch.support.errors import InputError

#: Stands for every method and property but `__init__`, among those that a guarantee rests on.
EVERY_METHOD = "*"
_METHOD_TYPES = (property, cached_property, staticmethod, classmethod)


@dataclass(frozen=True)
class Guarantee:
    """The terms of one guarantee. `guarantee` describes them."""

    rests_on: tuple[str, ...]
    declared_by: str | None
    holds: bool
    plain: Any

    def is_withdrawn_by(self, methods: Collection[str]) -> bool:
        """Whether replacing these methods takes the guarantee away."""
        if EVERY_METHOD in self.rests_on and any(name != "__init__" for name in methods):
            return True
        return any(name in self.rests_on for name in methods)


def guarantee(
    *rests_on: str, declared_by: str | None = None, holds: bool = False, plain: Any = False
) -> Any:
    """Declare an attribute that goes back to `plain` when one of the methods is overridden.

    A subclass claims the guarantee by setting the attribute, or by defining the method
    `declared_by`. With `holds`, the declaring class claims it already.
    """
    return Guarantee(rests_on, declared_by, holds, plain)


class Part:
    """What the engine may ask of any channel, placement, precoder, estimator, detector or code."""

    #: True if several threads may call it at once, which lets batches run side by side.
    thread_safe: bool = guarantee(EVERY_METHOD)
    #: True skips the start-up checks. It is for parts that a test suite holds to their contract.
    tested: bool = guarantee(EVERY_METHOD, "__init__")
    #: What a reader should know about its results. Each becomes a warning.
    caveats: Sequence[str] = ()
    #: The parts that it calls. Their caveats count, and they must be thread-safe and tested too.
    made_of: Sequence["Part"] = ()
    #: True while its weights are still to be trained, so that its output need not be good yet.
    awaits_training: bool = False
    #: The fingerprint of the stored channels whose training share it has seen, if it has.
    trained_on: str | None = None
    #: The `Link.conditions` that it was trained in, if its weights suit only those.
    trained_in: Mapping[str, Any] | None = None
    #: Its arguments that results do not depend on, which may change when a run is continued.
    uncounted: ClassVar[Sequence[str]] = ()
    #: Methods whose override would have no effect, each with the one to override instead.
    unused_overrides: ClassVar[Mapping[str, str]] = {}

    _guarantees: ClassVar[dict[str, Guarantee]] = {}

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _settle_guarantees(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        """A method that is replaced on one object counts as an override too."""
        super().__setattr__(name, value)
        if callable(value) and _is_method(self, name):
            for flag, terms in self._guarantees.items():
                if name == terms.declared_by:
                    vars(self)[flag] = True
                elif terms.is_withdrawn_by([name]):
                    vars(self).setdefault(flag, terms.plain)


def with_inner_parts(*parts: Part | None) -> Iterator[Part]:
    """Yield each of `parts` that is there, and all that it is made of."""
    for part in parts:
        if part is not None:
            yield part
            yield from with_inner_parts(*part.made_of)


def refuse_unused_overrides(part: Part) -> None:
    """Refuse a subclass that overrides a method which the engine would never call."""
    for method, instead in part.unused_overrides.items():
        for owner in type(part).__mro__:
            if {instead, "unused_overrides"} & vars(owner).keys():
                break
            if method in vars(owner):
                raise InputError(
                    f"{type(part).__name__} overrides {method}, which would have no effect on a "
                    f"simulation; override {instead} to use it"
                )


def guarantees_of(thing: object, kind: type[Part]) -> dict[str, Any]:
    """Apply the rule to an object that is no `kind`, but may declare the same attributes."""
    found = {}
    for name, terms in _terms_of(kind).items():
        found[name] = _value(name, terms, (thing, *type(thing).__mro__))
        if isinstance(found[name], property | cached_property):
            found[name] = found[name].__get__(thing, type(thing))
    return found


def _settle_guarantees(kind: type[Part]) -> None:
    """Give a new class its value of each guarantee, so that reading one is a plain look-up."""
    written, guarantees = dict(vars(kind)), dict[str, Guarantee]()
    for base in reversed(kind.__bases__):
        if issubclass(base, Part):
            guarantees |= _terms_of(base)
    for name, terms in written.items():
        if isinstance(terms, Guarantee):
            guarantees[name] = terms
            setattr(kind, name, terms.holds or terms.plain)
    type.__setattr__(kind, "_guarantees", guarantees)
    type.__setattr__(kind, "_inherited", frozenset(guarantees.keys() - written.keys()))
    for name in guarantees.keys() - written.keys():
        setattr(kind, name, _value(name, guarantees[name], kind.__mro__))


def _terms_of(kind: type[Part]) -> dict[str, Guarantee]:
    return dict(vars(kind)["_guarantees"])


def _value(name: str, terms: Guarantee, owners: Sequence[object]) -> Any:
    """The first of `owners` that declares the guarantee, or overrides what it rests on, decides."""
    for owner in owners:
        written = _written_in(owner)
        if name in written:
            return written[name]
        if terms.declared_by in written:
            return True
        replaced = [key for key in written if key in terms.rests_on or _is_method(owner, key)]
        if terms.is_withdrawn_by(replaced):
            break
    return terms.plain


def _written_in(owner: object) -> dict[str, Any]:
    """Return what a class's body or an object's own attributes hold, less what the rule added."""
    members = getattr(owner, "__dict__", {})
    return {name: v for name, v in members.items() if name not in members.get("_inherited", ())}


def _is_method(owner: object, name: str) -> bool:
    """Whether `name` is a method or a property of a class, or of an object's class."""
    kind = owner if isinstance(owner, type) else type(owner)
    member = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    return inspect.isfunction(member) or isinstance(member, _METHOD_TYPES)


_settle_guarantees(Part)
