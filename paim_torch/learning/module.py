"""The LightningModules that train a neural detector and a neural estimator."""

import math
from typing import Any, ClassVar

import lightning
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits
from torch.utils.data import DataLoader

from paim_torch.channel.stored import DatasetSplit
from paim_torch.detection.auto import exact_detector
from paim_torch.detection.base import Detector
from paim_torch.learning.checkpoint import HEADER_KEY
from paim_torch.learning.data import Batch, Examples, LinkStream, detections, estimates
from paim_torch.learning.detector import NeuralDetector
from paim_torch.learning.estimator import NeuralEstimator
from paim_torch.learning.part import NetworkPart
from paim_torch.learning.settings import Training
from paim_torch.link.link import Link
from paim_torch.support.errors import InputError
from paim_torch.support.seeds import derive_seed
from paim_torch.support.tensors import abs2

_VALIDATION_SIZE = 1024
_WARM_UP_STEPS = 30


class TrainingModule(lightning.LightningModule):
    """The optimiser, its schedule and the data. A subclass writes `loss` and `validation_step`."""

    #: The logged value that the best checkpoint has least of.
    score: ClassVar[str]
    examples: ClassVar[Examples]

    def __init__(
        self, link: Link, part: NetworkPart, settings: Training, seed: int, max_steps: float
    ) -> None:
        super().__init__()
        self.link, self.settings, self.seed, self.max_steps = link, settings, seed, max_steps
        self.role = part.role
        self.add_module(part.role, part)

    def loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def on_train_epoch_start(self) -> None:
        # Dropout and the like use torch's global generator; this makes them resume alike.
        torch.manual_seed(derive_seed(self.seed, "epoch", self.current_epoch, self.global_rank))

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self.loss(batch)
        if not loss.isfinite():
            raise InputError(
                "the training loss is not finite; lower train.learning_rate or check the network"
            )
        self.log("loss/train", loss)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.settings.learning_rate)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Warm up, then decay as a cosine. It has no state, so a longer run can pick it up."""
        trainer, step = self.trainer, self.global_step
        batches = min(self.settings.steps_per_epoch, trainer.num_training_batches)
        steps = (trainer.max_epochs or -1) * math.ceil(batches / trainer.accumulate_grad_batches)
        end = min(self.max_steps, steps if steps > 0 else math.inf)
        decay = math.cos(math.pi / 2 * step / end) ** 2
        for group in optimizer.param_groups:
            group["lr"] = self.settings.learning_rate * min(1, (step + 1) / _WARM_UP_STEPS) * decay

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        part = getattr(self, self.role)
        checkpoint[HEADER_KEY] = part.header(part.recipe)

    def train_dataloader(self) -> DataLoader[Batch]:
        steps = range(self.settings.steps_per_epoch)
        return self._loader(
            self.settings.batch_size, steps, "train", self.current_epoch, self.global_rank
        )

    def val_dataloader(self) -> DataLoader[Batch]:
        ranks = self.trainer.world_size  # every rank takes an equal share
        total = math.ceil(self.settings.validation_batches / ranks) * ranks
        return self._loader(_VALIDATION_SIZE, range(self.global_rank, total, ranks), "validation")

    def _loader(self, size: int, steps: range, purpose: str, *key: int) -> DataLoader[Batch]:
        link, powers = self.link, self.settings.power_dbm
        assert powers is not None
        if getattr(self, self.role).trained_on:
            link = link.with_channel(DatasetSplit(link.channel, purpose))
        data = LinkStream(
            link, powers, size, steps, self.seed, purpose, *key, examples=type(self).examples
        )
        return DataLoader(data, batch_size=None, num_workers=self.settings.workers)


class DetectorModule(TrainingModule):
    """Minimises the bits' cross-entropy, and logs the validation BER beside exact ML's."""

    score, examples = "validation_ber/neural", detections
    detector: NeuralDetector

    def __init__(self, link: Link, *arguments: Any) -> None:
        super().__init__(link, *arguments)
        self.exact: Detector | None
        try:
            self.exact = exact_detector(link.scheme)
            self.exact.check_receivers(link.channel.n_r)
        except InputError:  # too large for any exact search: there is then no ML line
            self.exact = None
        self._exact_ber: dict[int, Tensor] = {}

    def loss(self, batch: Batch) -> Tensor:
        y, h, noise_var, bits = batch
        llrs = self.detector.stages(y, h, noise_var)
        # Earlier stages count a little, which gives a deep unfolding a gradient from the start.
        share = 3.0 ** torch.arange(len(llrs), device=llrs.device)
        losses = binary_cross_entropy_with_logits(
            llrs, bits.to(llrs).expand_as(llrs), reduction="none"
        )
        return (losses.mean((1, 2)) * share).sum() / share.sum()

    def validation_step(self, batch: Batch, index: int) -> None:
        y, h, noise_var, bits = batch
        llrs = self.detector.llr(y, h, noise_var)
        values = {
            "loss/validation": binary_cross_entropy_with_logits(llrs, bits.to(llrs)),
            self.score: ((llrs > 0) != bits).float().mean(),
        }
        if self.exact is not None:
            if index not in self._exact_ber:  # the draws are fixed
                self._exact_ber[index] = (self.exact(y, h, noise_var) != bits).float().mean()
            values["validation_ber/exact_ml"] = self._exact_ber[index]
        self.log_dict(values, batch_size=len(y), sync_dist=True)


class EstimatorModule(TrainingModule):
    """Minimises the squared error, as a share of that of least squares."""

    score, examples = "loss/validation", estimates
    estimator: NeuralEstimator

    def loss(self, batch: Batch) -> Tensor:
        rough, error_var, h = batch
        return (abs2(self.estimator(rough, error_var) - h).mean((1, 2)) / error_var).mean()

    def validation_step(self, batch: Batch, index: int) -> None:
        self.log(self.score, self.loss(batch), batch_size=len(batch[0]), sync_dist=True)


MODULES: dict[str, type[TrainingModule]] = {
    NeuralDetector.role: DetectorModule,
    NeuralEstimator.role: EstimatorModule,
}
