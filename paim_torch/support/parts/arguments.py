"""Read a class's arguments, which are its config keys, and compare stored values with them."""

import inspect
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from torch import nn

#: Starts the section of a docstring that describes the arguments, and so a part's keys.
ARGS_HEADING = "\n\nArgs:\n"
#: Marks an argument that is accepted for a sibling class's sake, and so is not a config key.
Unused = Annotated[float | None, "unused"]
_NOTED = "_noted_arguments"


class Needs:
    """Annotates an argument that does nothing unless one of these config keys is set."""

    def __init__(self, *keys: str) -> None:
        self.keys = keys


#: Annotates an argument that does nothing once its part has a checkpoint.
FOR_TRAINING = Needs("training")


class Arguments(NamedTuple):
    """What a class or a function can be called with."""

    named: dict[str, inspect.Parameter]
    open_ended: bool  # it has `**options`, and takes any name
    inherited: dict[str, inspect.Parameter]  # those of its bases, where `**options` may go on to

    @property
    def defaults(self) -> dict[str, Any]:
        """The defaults that a file can hold, as they would read back from one."""
        defaults = {name: parameter.default for name, parameter in self.named.items()}
        return _plain_entries({k: v for k, v in defaults.items() if not isinstance(v, Mapping)})


def arguments_of(factory: Any) -> Arguments:
    # A module without an __init__ of its own shows torch's **kwargs, but takes nothing.
    if factory.__init__ is nn.Module.__init__:
        return Arguments({}, False, {})
    try:
        signature = inspect.signature(factory, eval_str=True)
    except (NameError, AttributeError, SyntaxError):  # annotations meant for type checkers alone
        signature = inspect.signature(factory)
    except ValueError:  # a compiled class, which shows none
        return Arguments({}, True, {})
    parameters = signature.parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters)
    inherited: dict[str, inspect.Parameter] = {}
    if open_ended and isinstance(factory, type):
        for base in factory.__bases__:
            above = arguments_of(base)
            inherited |= above.inherited | above.named
    return Arguments(named, open_ended, inherited)


def argument_meanings(factory: Any) -> dict[str, str]:
    """Return what the `Args:` that end a docstring say of each argument, on one line each."""
    listed = inspect.cleandoc(factory.__doc__ or "").partition(ARGS_HEADING)[2]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed, re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in entries}


def plain(value: Any) -> Any:
    """Return `value` as it reads back from JSON."""
    return json.loads(json.dumps(value))


def differences(
    stored: Mapping[str, Any], wanted: Mapping[str, Any], defaults: Mapping[str, Any]
) -> dict[str, tuple[Any, Any]]:
    """Return the stored and the wanted value of each key that has changed. None means unset.

    An absent key has its default. So a key whose default is the behaviour from before it existed
    can be added without disturbing any stored run or checkpoint.

    >>> differences({"m": 4}, {"m": 16, "coupling": 0.5, "kind": "shared"}, {"kind": "shared"})
    {'m': (4, 16), 'coupling': (None, 0.5)}
    """
    before, after = {**defaults, **stored}, {**defaults, **wanted}
    keys = sorted({**stored, **wanted}, key=lambda key: key not in stored or key not in wanted)
    return {k: (before.get(k), after.get(k)) for k in keys if before.get(k) != after.get(k)}


def note_arguments(part: object, arguments: Mapping[str, Any]) -> None:
    """Remember what a part was built with, for `declared_values`."""
    with suppress(TypeError):  # it has no attributes
        vars(part)[_NOTED] = vars(part).get(_NOTED, {}) | _plain_entries(arguments)


def declared_values(part: object) -> dict[str, Any]:
    """Return the value of each of a part's keys that a file can hold, as far as it is known.

    It is the value that was noted, or else the attribute that has the argument's name.
    """
    names, own = arguments_of(type(part)).named, vars(part)
    return _plain_entries({name: own[name] for name in names if name in own}) | own.get(_NOTED, {})


def _plain_entries(values: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for name, value in values.items():
        with suppress(TypeError, ValueError):
            found[name] = plain(value)
    return found
