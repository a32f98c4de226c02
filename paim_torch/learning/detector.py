"""A trained network as a detector."""

import torch
from torch import Tensor, nn

from paim_torch.detection.base import Detector
from paim_torch.learning.part import NetworkPart, levels
from paim_torch.learning.recipe import Recipe
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import chunks

_CHUNK_BYTES = 2**24


class NeuralDetector(Detector, NetworkPart):
    """Feeds a network normalised inputs, so that its decisions cannot depend on the gain.

    `network(y, h, noise_var)` gets each trial scaled so that `mean |h|**2 + noise_var = 1`, with
    `noise_var` as `[B]`, and returns LLRs `[B, num_bits]`.
    """

    role = "detector"
    worst_ber = 0.9  # before training, a network can happen to lean the wrong way

    def __init__(self, scheme: Scheme, n_r: int, network: nn.Module) -> None:
        super().__init__(scheme)
        self.adopt(n_r, network)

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
        dtype = self.working_dtype(y)
        power, noise = levels(h, noise_var)
        scale, noise = power.rsqrt()[:, None], noise.to(dtype.to_real())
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

    def respond(self, y: Tensor, h: Tensor, noise_var: float) -> Tensor:
        return self.llr(y, h, noise_var)

    @torch.enable_grad()
    def check_trainable(self) -> Tensor:
        llrs = super().check_trainable()
        if not llrs.requires_grad or (torch.equal(llrs, llrs.sign()) and llrs.any()):
            raise self._hard_bits()
        return llrs

    def check_receivers(self, n_r: int) -> None:
        if n_r != self.n_r:
            raise InputError(f"the network was trained for channel.n_r={self.n_r}, not {n_r}")


def neural_detector(
    scheme: Scheme, n_r: int, checkpoint: str | None = None, network: Recipe | None = None
) -> NeuralDetector:
    """`detector=neural`: the network in `checkpoint`, or else a fresh `network` to be trained."""
    if checkpoint:
        return NeuralDetector.from_key("detector.checkpoint", checkpoint, scheme, n_r)
    if network is None:
        raise InputError("detector=neural needs detector.checkpoint=PATH, or train.enabled=true")
    detector = NeuralDetector.untrained(scheme, n_r, network)
    detector.check_trainable()
    return detector
