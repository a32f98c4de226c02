"""What a neural detector and a neural estimator share: a network, and its checkpoints."""

import os
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from paim_torch.learning.checkpoint import (
    HEADER_KEY,
    make_header,
    read_checkpoint,
    write_checkpoint,
)
from paim_torch.learning.recipe import Recipe
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import check_initialised, name_of, promises
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import abs2, to_double


def levels(h: Tensor, noise_var: Tensor) -> tuple[Tensor, Tensor]:
    """Each draw's `mean |h|**2 + noise_var`, which a network sees as 1, and the noise's share."""
    power = (abs2(h).mean((1, 2)) + noise_var).clamp(min=torch.finfo(noise_var.dtype).tiny)
    return power, (noise_var / power).clamp(min=1e-10)


class NetworkPart(nn.Module):
    """A subclass is built as `(scheme, n_r, network)`, and writes `respond`."""

    #: What the network is for. Its weights are stored under this name.
    role: ClassVar[str]
    scheme: Scheme
    #: The fingerprint of the stored channels whose training share it has seen, if any.
    trained_on: str | None = None
    recipe: Recipe | None = None

    def adopt(self, n_r: int, network: nn.Module) -> None:
        check_initialised("network", network)
        self.n_r, self.network = n_r, network
        self.thread_safe = promises(network, "thread_safe")

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        """The part's output for any such inputs."""
        raise NotImplementedError

    def working_dtype(self, given: Tensor) -> torch.dtype:
        """The complex type that goes with the network's weights, or else with its input."""
        weight = next(self.network.parameters(), given)
        return torch.promote_types(weight.dtype, torch.complex64)

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe) -> Self:
        """A fresh network, from a recipe that `save` will store."""
        part = cls(scheme, n_r, recipe.build(scheme, n_r))
        part.recipe = recipe
        return part

    def probe(self) -> Tensor:
        """Its output for a few fixed inputs, in eval mode."""
        shape = (16, self.n_r, self.scheme.num_positions + 1)
        inputs = torch.randn(shape, dtype=torch.complex64, generator=stream("probe"))
        inputs, training = inputs.to(device_holding(self)), self.training
        try:
            return self.eval().respond(inputs[..., 0], inputs[..., 1:], 0.1)
        finally:
            self.train(training)

    @torch.enable_grad()
    def check_trainable(self) -> Tensor:
        """Refuse a network whose output cannot be trained. Returns the output of `probe`."""
        output = self.probe()
        if not any(weight.requires_grad for weight in self.parameters()):
            raise InputError(f"network {name_of(self.network)} has no parameters to train")
        return output

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], scheme: Scheme | None = None, n_r: int | None = None
    ) -> Self:
        """Read a checkpoint onto the CPU, in eval mode. A `scheme` or `n_r` given must match."""
        checkpoint = read_checkpoint(path, cls.role, scheme, n_r)
        header, prefix = checkpoint[HEADER_KEY], f"{cls.role}.network."
        recipe = Recipe.from_header(header["network"])
        part = cls.untrained(Scheme(**header["scheme"]), int(header["n_r"]), recipe)
        part.trained_on = header["trained_on"]
        weights = {k.removeprefix(prefix): v for k, v in checkpoint["state_dict"].items()}
        try:
            part.network.load_state_dict(weights, assign=True)  # keeps the stored precision
        except RuntimeError as error:
            raise InputError(
                f"checkpoint {path} does not fit today's {recipe.target}: {error}"
            ) from None
        if {weight.dtype.to_real() for weight in part.parameters()} == {torch.float64}:
            to_double(part)  # buffers that are not stored must follow
        return part.eval()

    @classmethod
    def from_key(cls, key: str, path: str, scheme: Scheme, n_r: int) -> Self:
        """`load`, with the config key in any refusal."""
        try:
            return cls.load(path, scheme, n_r)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def header(self, recipe: Recipe) -> dict[str, Any]:
        return make_header(self.role, self.scheme, self.n_r, recipe, self.trained_on)

    @torch.no_grad()
    def save(self, path: str | os.PathLike[str], **arguments: Any) -> None:
        """Write a checkpoint that `load` and the `checkpoint` keys read.

        Loading builds the network again from its class. For a network that you built yourself, the
        class's arguments come from `arguments`, or else from attributes of the same names.
        """
        recipe = self.recipe
        if recipe is None or arguments:
            recipe = Recipe.of(self.network, arguments)
        weights = self.network.state_dict()
        if not self._rebuilds(recipe):
            raise InputError(
                f"{recipe.target} built with {recipe.arguments} is not this network, so it would "
                "not load; pass its arguments, as in save(path, hidden=64)"
            )
        state = {f"{self.role}.network.{name}": value.cpu() for name, value in weights.items()}
        checkpoint = {HEADER_KEY: self.header(recipe), "state_dict": state}
        write_checkpoint(Path(path).expanduser(), checkpoint)

    def _rebuilds(self, recipe: Recipe) -> bool:
        kind: Any = next(base for base in type(self).__mro__ if "role" in vars(base))
        with torch.random.fork_rng(devices=[]):  # a subclass may be built otherwise than its base
            twin = kind.untrained(self.scheme, self.n_r, recipe)
        try:
            twin.network.load_state_dict(self.network.state_dict(), assign=True)
            return torch.allclose(twin.probe(), self.probe(), equal_nan=True)
        except RuntimeError:
            return False
