"""A trained network as a detector."""

import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from paim_torch.detection.base import Detector
from paim_torch.learning.checkpoint import (
    HEADER_KEY,
    make_header,
    read_checkpoint,
    write_checkpoint,
)
from paim_torch.learning.recipe import Recipe
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError
from paim_torch.support.parts import check_initialised, name_of, promises
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import abs2, chunks, to_double

_CHUNK_BYTES = 2**24
_WEIGHT_PREFIX = "detector.network."  # where the training module keeps the network


class NeuralDetector(Detector):
    """Feeds a network normalised inputs, so that its decisions cannot depend on the gain.

    `network(y, h, noise_var)` gets each trial scaled so that `mean |h|**2 + noise_var = 1`, with
    `noise_var` as `[B]`, and returns LLRs `[B, num_bits]`.
    """

    worst_ber = 0.9  # before training, a network can happen to lean the wrong way

    def __init__(self, scheme: Scheme, n_r: int, network: nn.Module) -> None:
        super().__init__(scheme)
        check_initialised("network", network)
        self.n_r, self.network = n_r, network
        self.thread_safe = promises(network, "thread_safe")
        self._recipe: Recipe | None = None

    @classmethod
    def untrained(cls, scheme: Scheme, n_r: int, recipe: Recipe) -> "NeuralDetector":
        """A fresh network, from a recipe that `save` will store."""
        detector = cls(scheme, n_r, recipe.build(scheme, n_r))
        detector._recipe = recipe
        return detector

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        words = self.scheme.n_wg << min(self.scheme.word_bits, limits.NETWORK_WORD_BITS)
        size = 4 * getattr(self.network, "values_per_trial", 32 * self.n_r * words)
        parts = [
            self.stages(y[r], h[r], noise[r])[-1]
            for r in chunks(len(y), size, _CHUNK_BYTES)
            if len(y)
        ]
        return torch.cat([y.real.new_empty(0, self.scheme.num_bits), *parts]).to(y.real.dtype)

    def stages(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """`[stages, B, num_bits]`: a network may also show its earlier stages to the loss."""
        weight = next(self.network.parameters(), y)
        dtype = torch.promote_types(weight.dtype, torch.complex64)
        power = (abs2(h).mean((1, 2)) + noise_var).clamp(min=torch.finfo(noise_var.dtype).tiny)
        scale = power.rsqrt()[:, None]
        noise = (noise_var / power).clamp(min=1e-10).to(dtype.to_real())
        llrs = self.network((y * scale).to(dtype), (h * scale[..., None]).to(dtype), noise)
        wanted = (len(y), self.scheme.num_bits)
        if not isinstance(llrs, Tensor) or llrs.shape[-2:] != wanted or llrs.is_complex():
            got = (
                f"{llrs.dtype} {[*llrs.shape]}" if isinstance(llrs, Tensor) else type(llrs).__name__
            )
            raise InputError(
                f"network {type(self.network).__name__} must return real LLRs of shape "
                f"[B, num_bits] = {list(wanted)}, got {got}"
            )
        if not llrs.is_floating_point():
            raise self._hard_bits()
        return llrs.reshape(-1, *wanted)

    def _hard_bits(self) -> InputError:
        return InputError(
            f"network {name_of(self.network)} returns hard bits, which have no gradient. It must "
            "return real LLRs, positive for a 1, from before any threshold or sigmoid"
        )

    def _probe(self) -> Tensor:
        """The LLRs of a few fixed inputs, in eval mode."""
        shape = (16, self.n_r, self.scheme.num_positions + 1)
        inputs = torch.randn(shape, dtype=torch.complex64, generator=stream("probe"))
        inputs = inputs.to(device_holding(self))
        training = self.training
        try:
            return self.eval().llr(inputs[..., 0], inputs[..., 1:], 0.1)
        finally:
            self.train(training)

    @torch.enable_grad()
    def check_trainable(self) -> None:
        """Refuse a network whose output cannot be trained."""
        llrs = self._probe()
        if not any(weight.requires_grad for weight in self.parameters()):
            raise InputError(f"network {name_of(self.network)} has no parameters to train")
        if not llrs.requires_grad or (torch.equal(llrs, llrs.sign()) and llrs.any()):
            raise self._hard_bits()

    def check_receivers(self, n_r: int) -> None:
        if n_r != self.n_r:
            raise InputError(f"the network was trained for channel.n_r={self.n_r}, not {n_r}")

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], scheme: Scheme | None = None, n_r: int | None = None
    ) -> "NeuralDetector":
        """Read a checkpoint onto the CPU, in eval mode. A `scheme` or `n_r` given must match."""
        checkpoint = read_checkpoint(path, scheme, n_r)
        header = checkpoint[HEADER_KEY]
        scheme, n_r = Scheme(**header["scheme"]), int(header["n_r"])
        detector = cls.untrained(scheme, n_r, Recipe.from_header(header["network"]))
        weights = {k.removeprefix(_WEIGHT_PREFIX): v for k, v in checkpoint["state_dict"].items()}
        try:
            detector.network.load_state_dict(weights, assign=True)  # keeps the stored precision
            if {weight.dtype.to_real() for weight in detector.parameters()} == {torch.float64}:
                to_double(detector)  # buffers that are not stored must follow
        except RuntimeError as error:
            raise InputError(
                f"checkpoint {path} does not fit today's {header['network']['_target_']}: {error}"
            ) from None
        return detector.eval()

    @torch.no_grad()
    def save(self, path: str | os.PathLike[str], **arguments: Any) -> None:
        """Write a checkpoint that `load` and `detector.checkpoint` read.

        Loading builds the network again from its class. For a network that you built yourself, the
        class's arguments come from `arguments`, or else from attributes of the same names.
        """
        recipe = self._recipe
        if recipe is None or arguments:
            recipe = Recipe.of(self.network, arguments)
        weights = self.network.state_dict()
        with torch.random.fork_rng(devices=[]):
            twin = NeuralDetector.untrained(self.scheme, self.n_r, recipe)
        try:
            twin.network.load_state_dict(weights, assign=True)
            alike = torch.allclose(twin._probe(), self._probe(), equal_nan=True)  # noqa: SLF001
        except RuntimeError:
            alike = False
        if not alike:
            raise InputError(
                f"{recipe.target} built with {recipe.arguments} is not this network, so it would "
                "not load; pass its arguments, as in save(path, hidden=64)"
            )
        state = {_WEIGHT_PREFIX + name: value.cpu() for name, value in weights.items()}
        header = make_header(self.scheme, self.n_r, recipe)
        write_checkpoint(Path(path).expanduser(), {HEADER_KEY: header, "state_dict": state})


def neural_detector(
    scheme: Scheme, n_r: int, checkpoint: str | None = None, network: Recipe | None = None
) -> NeuralDetector:
    """`detector=neural`: the network in `checkpoint`, or else a fresh `network` to be trained."""
    if checkpoint:
        try:
            return NeuralDetector.load(checkpoint, scheme, n_r)
        except InputError as error:
            raise InputError(f"detector.checkpoint: {error}") from None
    if network is None:
        raise InputError("detector=neural needs detector.checkpoint=PATH, or train.enabled=true")
    detector = NeuralDetector.untrained(scheme, n_r, network)
    detector.check_trainable()
    return detector
