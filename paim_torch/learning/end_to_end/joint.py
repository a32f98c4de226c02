"""All the trainable parts of a link as one part, whose loss is that of the detector's LLRs."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from paim_torch.detection.soft import require_soft, soft_output
from paim_torch.learning.checkpoint import JOINT, Header
from paim_torch.learning.detector import NeuralDetector
from paim_torch.learning.end_to_end.table import LearnedScheme, annealing_left
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import Trainable
from paim_torch.link.batch import Batch
from paim_torch.link.differentiable import with_gradients
from paim_torch.link.link import Link
from paim_torch.link.streams import Streams
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.devices import device_holding
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.tensors import to_double

#: Builds a link's precoder and detector again, by section, for its scheme and its streams.
Rebuild = Callable[[Scheme, Streams], Mapping[str, Any]]

# The field of a link that holds the part of each section.
_FIELDS = {"precoder": "precoder", "access": "access", "csi": "channel_estimator"}
_FIELDS |= {"detector": "detector"}
_TRIAL_DRAWS = 32
# A scheme finds better labels if its training begins this far under the given powers.
_ANNEALING_DB = 18.0


class JointParts(Trainable):
    """Trains copies of `parts`, which are those of `link` by section, on one cross-entropy.

    A detector or a precoder may keep anything of the scheme that it was built for. So while the
    scheme is learned, `rebuild` makes them again in each step, and they get the trained weights.
    """

    role, suits_one_scene = JOINT, True

    def __init__(self, link: Link, parts: Mapping[str, Trainable], rebuild: Rebuild) -> None:
        super().__init__()
        assert link.detector is not None
        require_soft(link.detector, "train.jointly=true")
        # One copy of both keeps a placement inside its channel.
        in_channel = {"channel": link.channel} if parts.keys() & {"channel", "placement"} else {}
        parts, in_channel = copy.deepcopy((dict(parts), in_channel))
        self.parts, self._rebuild = nn.ModuleDict(parts), rebuild
        self._channel = {name: with_gradients(one) for name, one in in_channel.items()}
        self._link_scheme = link.scheme
        self._served = link.access, link.n_users, link.channel.n_r  # as `Streams.of` takes them
        self._lowered_db = 0.0
        self.gradient_norm = min(part.gradient_norm for part in parts.values())
        self.trains_below_db = max(part.trains_below_db for part in parts.values())

    @torch.enable_grad()
    def check_gradients(self, link: Link, power_dbm: float) -> None:
        """Refuse a part that the loss cannot teach, before any training."""
        link = link.on("cpu").single_uses()
        with in_eval_mode(self, *link.parts):
            with torch.no_grad():
                batch = Batch(link, link.draw(_TRIAL_DRAWS, 0), link.amplitude(power_dbm), (0,))
            if (loss := self.loss(batch)).requires_grad:
                loss.backward()
        for section, part in self.parts.items():
            if all(weight.grad is None for weight in part.parameters()):
                raise InputError(
                    f"train.jointly=true: no gradient of the LLRs of detector "
                    f"{name_of(link.detector)} reaches the {section}. Write the parts with torch "
                    "operations, or set train.jointly=false. Outdoors, a placement has no gradient"
                )
        self.zero_grad()

    def note_progress(self, step: int, last_step: float) -> None:
        if "scheme" in self.parts:
            self._lowered_db = _ANNEALING_DB * annealing_left(step, last_step)

    def examples(self, batch: Batch) -> Sequence[Batch]:
        return [batch]

    def loss(self, batch: Batch) -> Tensor:
        """Return the cross-entropy of the bits, each at the receiver that wants it."""
        batch = self._through_own_parts(batch)
        if isinstance(detector := batch.detector, NeuralDetector) and batch.streams.receivers == 1:
            return detector.loss(*detector.examples(batch))  # it may count earlier stages too
        return binary_cross_entropy_with_logits(*_llrs_and_bits(batch))

    def validate(self, batch: Batch) -> Mapping[str, Tensor]:
        llrs, bits = _llrs_and_bits(self._through_own_parts(batch))
        return {
            self.best_by: binary_cross_entropy_with_logits(llrs, bits),
            "validation_ber/link": ((llrs > 0) != bits).float().mean(),
        }

    def _through_own_parts(self, batch: Batch) -> Batch:
        parts: dict[str, Any] = dict(self.parts)
        changes: dict[str, Any] = {"device": device_holding(self), **self._channel}
        if next(self.parameters()).dtype.to_real() == torch.float64:
            changes["dtype"] = torch.complex128
        if "scheme" in parts:
            changes["scheme"] = scheme = parts["scheme"]()
            rebuilt = self._rebuild(parts["scheme"].scheme, Streams.of(scheme, *self._served))
            parts |= {section: self._tied(section, one) for section, one in rebuilt.items()}
        changes |= {field: parts[name] for name, field in _FIELDS.items() if name in parts}
        return batch.with_parts(self._lowered_db if self.training else 0.0, **changes)

    def _tied(self, section: str, fresh: Any) -> Any:
        """Give a part that was built again the very weights that are being trained, if any."""
        if section not in self.parts:
            return fresh.to(device_holding(self)).eval() if isinstance(fresh, nn.Module) else fresh
        trained = self.parts[section]
        if next(trained.parameters()).dtype.to_real() == torch.float64:
            to_double(fresh)
        fresh.load_state_dict(trained.state_dict(keep_vars=True), assign=True)
        return fresh.to(device_holding(self)).train(trained.training)

    def header(self) -> Header:
        """Return a header that holds each part's own, so that any `checkpoint` key can read it."""
        parts = cast(dict[str, Trainable], dict(self.parts))
        start = scheme = self._link_scheme
        if isinstance(table := parts.get("scheme"), LearnedScheme):
            start, scheme = table.header().scheme, table.scheme
        built_for = {"scheme": start, "detector": Streams.of(scheme, *self._served).detected}
        conditions = None
        if self.trained_in:
            conditions = {
                **self.trained_in,
                **{f"scheme.{k}": v for k, v in scheme.arguments().items()},
            }
        headers, options = {}, dict[str, Any]()
        for section, part in parts.items():
            own = part.header()._replace(
                scheme=built_for.get(section, scheme),
                trained_on=self.trained_on,
                trained_in=conditions if part.suits_one_scene else None,
            )
            headers[section] = own.stored()
            options |= {f"{section}.{name}": value for name, value in own.recipe.header().items()}
            options |= own.options or {}
        recipe, n_r = Recipe("paim_torch.Trainable", {}), self._served[2]
        return Header(self.role, start, n_r, recipe, self.trained_on, None, options, headers)


def _llrs_and_bits(batch: Batch) -> tuple[Tensor, Tensor]:
    inputs = batch.y, batch.known_h, batch.noise_var
    llrs = batch.streams.owned(soft_output(batch.detector, *inputs, with_options=False))
    return llrs, batch.streams.owned(batch.bits).to(llrs)
