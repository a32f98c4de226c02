"""What the neural parts share: a network, and its checkpoints."""

import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

import torch
from torch import Tensor, nn

from paim_torch.learning.checkpoint import Header
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import Trainable
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError
from paim_torch.support.parts.arguments import FOR_TRAINING
from paim_torch.support.parts.base import Part, guarantees_of
from paim_torch.support.parts.building import check_initialised, name_of
from paim_torch.support.parts.deprecated import also_with_recipe
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import abs2

#: The key that names a part's network, and one that sets a size of it. None leaves the default.
NetworkName = Annotated[str, FOR_TRAINING]
NetworkSize = Annotated[int | None, FOR_TRAINING]


def levels(h: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor]:
    """Return each draw's `mean |h|**2 + noise_var`, and the noise's share of that."""
    power = (abs2(h).mean((1, 2)) + noise_var).clamp(min=torch.finfo(noise_var.dtype).tiny)
    return power, (noise_var / power).clamp(min=1e-10)


class NetworkPart(Trainable):
    """A part around one network. A subclass is built as `(scheme, n_r, network)`."""

    scheme: Scheme
    #: How its network was built, if `untrained` or `load` built it.
    recipe: Recipe | None = None

    def adopt(self, n_r: int, network: nn.Module) -> None:
        """Take the network, which may be any module, and what it declares."""
        check_initialised("network", network)
        self.n_r, self.network = n_r, network
        self.thread_safe = self.thread_safe and guarantees_of(network, Part)["thread_safe"]

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        """Return the part's output for any such inputs."""
        raise NotImplementedError

    def working_dtype(self, given: Tensor) -> torch.dtype:
        """Return the complex type that goes with the network's weights, or else with its input."""
        weight = next(self.network.parameters(), given)
        return torch.promote_types(weight.dtype, torch.complex64)

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe, **options: Any) -> Self:
        """Build a fresh network, from a recipe that `save` will store."""
        part = cls(scheme, n_r, recipe.build(scheme, n_r), **options)
        part.recipe = recipe
        return part

    def probe(self) -> Tensor:
        """Return its output for a few fixed inputs, in eval mode."""
        shape = (16, self.n_r, self.scheme.num_positions + 1)
        inputs = torch.randn(shape, dtype=torch.complex64, generator=stream("probe"))
        inputs = inputs.to(device_holding(self))
        with in_eval_mode(self):
            return self.respond(inputs[..., 0], inputs[..., 1:], 0.1)

    @torch.enable_grad()
    def check_trainable(self) -> Tensor:
        """Refuse a network whose output cannot be trained. Returns the output of `probe`."""
        output = self.probe()
        if not any(weight.requires_grad for weight in self.parameters()):
            raise InputError(f"network {name_of(self.network)} has no parameters to train")
        return output

    @classmethod
    def from_key(cls, key: str, path: str, scheme: Scheme, n_r: int) -> Self:
        """Load a checkpoint, and name the config `key` in any refusal."""
        try:
            return cls.load(path, scheme, n_r)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    @classmethod
    def to_train(
        cls, section: str, build: Callable[[Recipe], Self], network: str, **sizes: int | None
    ) -> Self:
        """Build a fresh part whose `network` and `sizes` are keys of its own `section`."""
        given = {name: size for name, size in sizes.items() if size is not None}
        try:
            part = build(Recipe(network, given))
        except InputError as error:  # a recipe speaks of the keys of a detector's network
            message = str(error).replace("network._target_", f"{section}.network")
            own_keys = rf"\bnetwork\.(?={'|'.join(sizes)})"
            raise InputError(re.sub(own_keys, f"{section}.", message)) from None
        part.check_trainable()
        return part

    @also_with_recipe
    def header(self) -> Header:
        if self.recipe is None:
            return super().header()
        return self._header_with(self.recipe)

    @property
    def stored_options(self) -> dict[str, Any]:
        """The settings that its weights go with, by config key. `described_by` gets them back."""
        return {}

    def _header_with(self, recipe: Recipe) -> Header:
        training = self.trained_on, self.trained_in, self.stored_options
        return Header(self.role, self.scheme, self.n_r, recipe, *training)

    @torch.no_grad()
    def save(self, path: str | os.PathLike[str], **arguments: Any) -> None:
        """Write a checkpoint that `load` and the `checkpoint` keys read.

        Loading builds the network again from its class. For a network that you built yourself, the
        class's arguments come from `arguments`, or else from attributes of the same names.
        """
        if self.built_as is not None:  # a run built the whole part, and will do so again
            super().save(path)
            return
        recipe = self.recipe
        if recipe is None or arguments:
            recipe = Recipe.of(self.network, arguments)
        if not self._rebuilds(recipe):
            raise InputError(
                f"{recipe.target} built with {recipe.arguments} is not this network, so it would "
                "not load; pass its arguments, as in save(path, hidden=64)"
            )
        self.write_weights(path, self._header_with(recipe))

    def stored_weights(self) -> dict[str, Any]:
        if self.built_as is not None:
            return super().stored_weights()
        return self.network.state_dict(prefix="network.")

    def _rebuilds(self, recipe: Recipe) -> bool:
        kind: Any = next(base for base in type(self).__mro__ if "role" in vars(base))
        with torch.random.fork_rng(devices=[]):  # a subclass may be built otherwise than its base
            twin = kind.described_by(self._header_with(recipe))
        try:
            twin.network.load_state_dict(self.network.state_dict(), assign=True)
            return torch.allclose(twin.probe(), self.probe(), equal_nan=True)
        except RuntimeError:
            return False
