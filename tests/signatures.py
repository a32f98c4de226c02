"""The public API as plain data, to compare one release with the next."""

import inspect

import paim_torch


def parameters(function):
    """`[name, kind, default]` of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_api():
    """Arguments by dotted name. A member that is not a function has None."""
    api = {}
    for name in paim_torch.__all__:
        thing = getattr(paim_torch, name)
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        api[name] = None if is_error else parameters(thing)
        ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("paim_torch")]
        for member in {m for c in ours for m in vars(c) if not m.startswith("_")}:
            value = getattr(thing, member)
            api[f"{name}.{member}"] = (
                parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
            )
    return api
