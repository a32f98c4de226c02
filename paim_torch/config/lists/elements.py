"""Keys that name one element of a list, such as `channel.room_m.0` or `metrics.0.least`."""

from collections.abc import Mapping, Sequence
from typing import Any

from paim_torch.support.errors import InputError

#: The keys that list users' parts, each as a dotted name or as a mapping with a `_target_`.
PART_LISTS = ("metrics", "impairments")


def split_at_index(key: str) -> tuple[str, list[str]]:
    """Split a key before its first number. The path is empty if the key has no number.

    >>> split_at_index("metrics.0.least"), split_at_index("seed")
    (('metrics', ['0', 'least']), ('seed', []))
    """
    names = key.split(".")
    first = next((k for k, name in enumerate(names) if k and name.isdecimal()), len(names))
    return ".".join(names[:first]), names[first:]


def with_element(key: str, whole: Any, value: Any) -> Any:
    """Return a copy of the list `whole`, with `value` at the place that `key` names."""
    name, path = split_at_index(key)
    entry = element_of(f"{name}.{path[0]}", whole)
    if name in PART_LISTS and len(path) > 1 and isinstance(entry, str):
        whole = _replaced(key, whole, path[:1], {"_target_": entry})  # to hold the argument
    return _replaced(key, whole, path, value)


def element_of(key: str, whole: Any) -> Any:
    """Return what `key` names inside the list `whole`, or None if there is no such element."""
    for name in split_at_index(key)[1]:
        if isinstance(whole, list | tuple):
            whole = {str(index): item for index, item in enumerate(whole)}
        whole = whole.get(name) if isinstance(whole, Mapping) else None
    return whole


def _replaced(key: str, whole: Any, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    name, rest = path[0], path[1:]
    if isinstance(whole, Mapping):
        return {**whole, name: _replaced(key, whole.get(name, {}), rest, value)}
    if not isinstance(whole, list | tuple):
        raise InputError(f"{key} is not a config key, because {whole!r} has no element {name}")
    if not name.isdecimal() or int(name) >= len(whole):
        raise InputError(
            f"{key} names element {name} of {list(whole)}, which does not exist. Elements are "
            "counted from 0"
        )
    items = list(whole)
    items[int(name)] = _replaced(key, items[int(name)], rest, value)
    return items
