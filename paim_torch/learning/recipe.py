"""How to build a network again: its class and arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from torch import nn

import paim_torch
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import arguments_of, differences, plain
from paim_torch.support.parts.building import build, locate


@dataclass(frozen=True)
class Recipe:
    """A module's class and arguments, as plain values that a checkpoint can hold."""

    target: str
    arguments: Mapping[str, Any]
    key: str = "network"  # the config section that its arguments are set in

    #: The config section that supplies an argument of this type.
    section: ClassVar[str] = "network"

    @classmethod
    def from_header(cls, stored: Mapping[str, Any]) -> "Recipe":
        return cls(stored["_target_"], {k: v for k, v in stored.items() if k != "_target_"})

    @classmethod
    def of(cls, network: nn.Module, arguments: Mapping[str, Any]) -> "Recipe":
        """Make it from `arguments`, and the network's attributes that are named like the rest."""
        kind, found = type(network), {}
        for name in arguments_of(kind).named.keys() - {
            "scheme",
            "n_r",
            "n_weights",
            "downlink_users",
        }:
            if isinstance(value := getattr(network, name, None), bool | int | float | str):
                found[name] = value
        public = kind.__name__ in paim_torch.__all__ and kind.__module__.startswith("paim_torch.")
        module = "paim_torch" if public else kind.__module__  # inner modules may move
        try:
            return cls(f"{module}.{kind.__qualname__}", plain(found | dict(arguments)))
        except TypeError:
            raise InputError("a network's arguments must be numbers, text or lists") from None

    def header(self) -> dict[str, Any]:
        return {"_target_": self.target, **self.arguments}

    def build(self, scheme: Scheme, n_r: int, **offered: Any) -> nn.Module:
        """Build the module, which is given `scheme`, `n_r` and `offered` if it names them."""
        offered |= {"scheme": scheme, "n_r": n_r}
        network: nn.Module = build(self.key, self._class(), offered, self.arguments)
        return network

    def changes_from(self, stored: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
        defaults = arguments_of(self._class()).defaults
        return differences(stored, self.header(), defaults)

    def _class(self) -> type[nn.Module]:
        kind = locate(f"{self.key}._target_", self.target)
        # A checkpoint names this class, so it must not be able to call just any function.
        if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
            raise InputError(f"{self.key}._target_={self.target} is not a torch.nn.Module class")
        return kind
