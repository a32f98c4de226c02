"""A trained network as a detector."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from paim_torch.detection.auto import exact_detector
from paim_torch.detection.base import Detector
from paim_torch.detection.search.limit import SearchAbandoned, search_limit
from paim_torch.learning.part import NetworkPart, levels
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import trainable
from paim_torch.link.batch import Batch
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import EVERY_METHOD, Part, guarantee, guarantees_of
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import chunks

_CHUNK_BYTES = 2**24
_EXACT_SECONDS = 1.0  # for a batch of validation; a slower exact search is left out


class _Network(Part):
    """What a network may declare, and a subclass that overrides a method must declare again."""

    any_n_r: bool = guarantee(EVERY_METHOD)


class NeuralDetector(Detector, NetworkPart):
    """A neural detector. Its network gets normalised inputs, so the path loss does not matter.

    `network(y, h, noise_var)` gets `[B, n_r]`, `[B, n_r, n_wg * n_t]` and `[B]`, with each trial
    scaled so that `mean |h|**2 + noise_var = 1`. It returns LLRs `[B, num_bits]`, and the loss is
    the bits' cross-entropy. `NeuralDetector.load(path)` reads a checkpoint, and `save` writes one.

    If the network has a `loss_floor`, a bit that it gives the chance `p` costs
    `-log(p + loss_floor)`, so that hopeless trials count less. If it has
    `training_rows(y, h, noise_var)`, the loss takes only those rows of a batch. It may also set the
    `gradient_norm`, `trains_below_db` and `any_n_r` of `Trainable`.
    """

    role, best_by = "detector", "validation_ber/neural"
    brings_weights = uses_every_symbol = thread_safe = True
    worst_ber = 0.9  # before training, a network can happen to lean the wrong way

    def __init__(self, scheme: Scheme, n_r: int, network: nn.Module) -> None:
        super().__init__(scheme)
        self.adopt(n_r, network)
        self._loss_floor = getattr(network, "loss_floor", 0.0)
        self._training_rows = getattr(network, "training_rows", None)
        self.gradient_norm = getattr(network, "gradient_norm", self.gradient_norm)
        self.trains_below_db = getattr(network, "trains_below_db", self.trains_below_db)
        self.any_n_r = guarantees_of(network, _Network)["any_n_r"]
        words = scheme.n_wg << min(scheme.word_bits, limits.NETWORK_WORD_BITS)
        self._bytes_per_trial = 4 * getattr(network, "values_per_trial", 32 * n_r * words)

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        bytes_per_trial = self._bytes_per_trial * math.ceil(y.shape[1] / self.n_r)
        parts = [
            self.stages(y[r], h[r], noise[r])[-1]
            for r in chunks(len(y), bytes_per_trial, _CHUNK_BYTES, like=y)
            if len(y)
        ]
        return torch.cat([y.real.new_empty(0, self.scheme.num_bits), *parts]).to(y.real.dtype)

    def stages(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """Return LLRs `[stages, B, num_bits]`: a network may show earlier stages to the loss."""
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

    def examples(self, batch: Batch) -> Sequence[Tensor]:
        noise_var = batch.y.real.new_full((len(batch.y),), batch.noise_var)
        return batch.y, batch.known_h, noise_var, batch.bits

    def loss(self, y: Tensor, h: Tensor, noise_var: Tensor, bits: Tensor) -> Tensor:
        """Return the bits' cross-entropy."""
        if self._training_rows is not None:
            rows = self._training_rows(y, h, noise_var)
            y, h, noise_var, bits = y[rows], h[rows], noise_var[rows], bits[rows]
        llrs = self.stages(y, h, noise_var)
        # Earlier stages count a little, which gives a deep unfolding a gradient from the start.
        share = 3.0 ** torch.arange(len(llrs), device=llrs.device)
        losses = binary_cross_entropy_with_logits(
            llrs, bits.to(llrs).expand_as(llrs), reduction="none"
        )
        if floor := self._loss_floor:
            losses = -(((-losses).exp() + floor) / (1 + floor)).log()
        return (losses.mean((1, 2)) * share).sum() / share.sum()

    def validate(
        self, y: Tensor, h: Tensor, noise_var: Tensor, bits: Tensor
    ) -> Mapping[str, Tensor]:
        llrs = self.llr(y, h, noise_var)
        return {
            "loss/validation": binary_cross_entropy_with_logits(llrs, bits.to(llrs)),
            self.best_by: ((llrs > 0) != bits).float().mean(),
        }

    def reference(
        self, y: Tensor, h: Tensor, noise_var: Tensor, bits: Tensor
    ) -> Mapping[str, Tensor]:
        """Return exact ML's BER, unless the size is past its limits or the search is too slow."""
        try:
            with search_limit(_EXACT_SECONDS):
                ber = (exact_detector(self.scheme)(y, h, noise_var) != bits).float().mean()
        except (InputError, SearchAbandoned):
            ber = y.real.new_tensor(math.nan)
        return {"validation_ber/exact_ml": ber}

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
        if self.any_n_r:
            super().check_receivers(n_r)
        elif n_r != self.n_r:
            raise InputError(f"the network was trained for channel.n_r={self.n_r}, not {n_r}")


@trainable
def neural_detector(
    scheme: Scheme, n_r: int, checkpoint: str | None = None, network: Recipe | None = None
) -> NeuralDetector:
    """Build `detector=neural` from `checkpoint`, or else with a fresh `network` to be trained.

    Args:
        checkpoint: The file of a trained part.
    """
    if checkpoint:
        return NeuralDetector.from_key("detector.checkpoint", checkpoint, scheme, n_r)
    if network is None:
        raise InputError("detector=neural needs detector.checkpoint=PATH, or train.enabled=true")
    detector = NeuralDetector.untrained(scheme, n_r, network)
    detector.check_trainable()
    return detector
