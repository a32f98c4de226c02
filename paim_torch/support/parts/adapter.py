"""Wrap a user's plain function or object as a part, once, where it comes in."""

from collections.abc import Sequence
from typing import Any, ClassVar

from paim_torch.support.parts.base import Part, guarantees_of
from paim_torch.support.parts.building import name_of


class Adapter(Part):
    """Takes over what the wrapped object declares, and has its base class's defaults for the rest.

    Each kind of part has one subclass of this and of its own base class.
    """

    #: The attributes and methods to take over, beside the guarantees and those of every part.
    taken_over: ClassVar[Sequence[str]] = ()

    def __init__(self, wrapped: Any) -> None:
        self.wrapped, self.__name__ = wrapped, name_of(wrapped)
        for name in ("caveats", "awaits_training", "trained_on", "trained_in", *self.taken_over):
            if hasattr(wrapped, name):
                vars(self)[name] = getattr(wrapped, name)
        vars(self).update(guarantees_of(wrapped, type(self)))


def unwrapped(part: object) -> Any:
    """Return the user's own object behind an adapter, and any other part as it is."""
    return part.wrapped if isinstance(part, Adapter) else part
