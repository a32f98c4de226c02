"""The LightningModule that trains any trainable part."""

import copy
import math
import multiprocessing
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from paim_torch.channel.files.stored import DatasetSplit
from paim_torch.learning.checkpoint import HEADER_KEY
from paim_torch.learning.data import Examples, LinkStream, unsealed
from paim_torch.learning.precision import widened
from paim_torch.learning.settings import VALIDATION_SIZE, Training
from paim_torch.learning.trainable import Trainable
from paim_torch.link.link import Link
from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import unwrapped
from paim_torch.support.parts.building import name_of
from paim_torch.support.seeds import derive_seed

_WARM_UP_STEPS = 30


class TrainingModule(lightning.LightningModule):
    """Holds the optimiser, its schedule and the data. The part supplies examples and loss.

    The learning rate falls to zero over `last_step` steps.
    """

    def __init__(
        self, link: Link, part: Trainable, settings: Training, seed: int, last_step: float
    ) -> None:
        super().__init__()
        self.link = link if part.uses_every_symbol else link.single_uses()
        self.settings, self.seed, self.last_step, self.role = settings, seed, last_step, part.role
        self.add_module(part.role, part)
        self._references: dict[int, Mapping[str, Tensor]] = {}  # by batch of validation
        #: More entries for the header of each checkpoint.
        self.notes: dict[str, Any] = {}
        # An earlier best part, in a list so that it is no submodule, and its scores by batch.
        self._rivals: list[Trainable] = []
        self._rival_scores: list[Tensor] = []

    @property
    def trainee(self) -> Trainable:
        """The part that is being trained."""
        return cast(Trainable, self.get_submodule(self.role))

    def score_too(self, state: Mapping[str, Any]) -> None:
        """Have the next validation also score the weights in a checkpoint's `state`."""
        rival = copy.deepcopy(self.trainee)
        own = {name.removeprefix(f"{self.role}."): value for name, value in state.items()}
        rival.load_state_dict(rival.state_dict() | own)
        self._rivals = [rival.to(self.device).eval()]

    def take_rival_score(self) -> Tensor | None:
        """Return the score that `score_too` asked for, once, after the validation that found it."""
        if not self._rival_scores:
            return None
        own = torch.stack(self._rival_scores).mean()
        self._rivals, self._rival_scores = [], []
        return cast(Tensor, self.trainer.strategy.reduce(own, reduce_op="mean"))

    def on_after_batch_transfer(self, batch: Examples, dataloader_idx: int) -> Examples:
        """Widen complex examples for `64-true`, where Lightning widens only real ones."""
        if self.trainer.precision != "64-true":
            return batch
        return [widened(item) for item in batch]

    def on_train_epoch_start(self) -> None:
        # Dropout and the like use torch's global generator; this makes them resume alike.
        torch.manual_seed(derive_seed(self.seed, "epoch", self.current_epoch, self.global_rank))

    def training_step(self, examples: Examples, index: int) -> Tensor:
        self.trainee.note_progress(self.global_step, self.last_step)
        loss = self.trainee.loss(*unsealed(examples))
        if not (isinstance(loss, Tensor) and loss.numel() == 1 and loss.is_floating_point()):
            raise InputError(
                f"{name_of(self.trainee)}.loss must return one real number, as a tensor"
            )
        if not loss.requires_grad:
            raise InputError(
                f"{name_of(self.trainee)}.loss does not depend on any of its weights. Compute the "
                "loss with torch operations, from the output of the network"
            )
        if not loss.isfinite():
            raise InputError(
                "the training loss is not finite; lower train.learning_rate or check the network"
            )
        self.log("loss/train", loss)
        return loss

    def validation_step(self, examples: Examples, index: int) -> None:
        examples = unsealed(examples)
        values = self.trainee.validate(*examples)
        if self.trainee.best_by not in values:
            raise InputError(f"{name_of(self.trainee)}.validate must give {self.trainee.best_by}")
        self.log_dict(self._on_device(values), batch_size=VALIDATION_SIZE, sync_dist=True)
        for rival in () if self.trainer.sanity_checking else self._rivals:
            self._rival_scores.append(self._on_device(rival.validate(*examples))[rival.best_by])
        if index in self._references:  # the draws are fixed, so once is enough
            return
        previous = self._references.get(index - 1, {})
        if previous and all(value.isnan() for value in previous.values()):
            self._references[index] = previous  # what was too slow once is not tried again
        else:
            self._references[index] = self._on_device(self.trainee.reference(*examples))

    def _on_device(self, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """A search gives its results on the CPU, and NCCL can average only those on its device."""
        return {name: torch.as_tensor(value).to(self.device) for name, value in values.items()}

    def on_validation_epoch_end(self) -> None:
        for name in self._references.get(0, {}):
            own = torch.stack([values[name] for values in self._references.values()]).mean()
            mean = self.trainer.strategy.reduce(own, reduce_op="mean")
            if mean.isfinite():  # every rank sees the same mean, and so logs the same names
                # Under an impairment, the nearest codeword is no longer the most likely one.
                shown = name.replace("exact_ml", "gaussian_ml") if self.link.impairments else name
                self.log(shown, mean, sync_dist=True)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.settings.learning_rate)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Warm up, then decay as a cosine. It has no state, so a longer run can pick it up."""
        step = self.global_step
        decay = math.cos(math.pi / 2 * min(step, self.last_step) / self.last_step) ** 2
        for group in optimizer.param_groups:
            group["lr"] = self.settings.learning_rate * min(1, (step + 1) / _WARM_UP_STEPS) * decay

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = self.trainee.header().stored() | self.notes

    def train_dataloader(self) -> DataLoader[Examples]:
        loader, epoch = self._training_data
        epoch.fill_(self.current_epoch)
        return loader

    def val_dataloader(self) -> DataLoader[Examples]:
        return self._validation_data

    @cached_property
    def _training_data(self) -> tuple[DataLoader[Examples], Tensor]:
        """The loader of all epochs, and the epoch's number, which its workers share."""
        settings, epoch = self.settings, torch.zeros((), dtype=torch.int64)
        if settings.workers:
            epoch.share_memory_()
        steps, key = range(settings.steps_per_epoch), (epoch, self.global_rank)
        return self._loader(settings.batch_size, steps, settings.workers, "train", *key), epoch

    @cached_property
    def _validation_data(self) -> DataLoader[Examples]:
        ranks = self.trainer.world_size  # every rank takes an equal share
        total = math.ceil(self.settings.validation_batches / ranks) * ranks
        # A worker that is not forked imports torch again, which takes longer than these draws.
        workers = self.settings.workers if multiprocessing.get_start_method() == "fork" else 0
        steps = range(self.global_rank, total, ranks)
        return self._loader(VALIDATION_SIZE, steps, workers, "validation")

    def _loader(
        self, size: int, steps: range, workers: int, purpose: str, *key: int | Tensor
    ) -> DataLoader[Examples]:
        link, powers, part = self.link, self.settings.power_dbm, self.trainee
        assert powers is not None
        if part.trained_on:
            link = link.with_channel(DatasetSplit(link.channel, purpose))
        # An estimator is given one user's channel at a time, so it must learn from the same.
        per_user = type(part) is type(unwrapped(link.channel_estimator))
        data = LinkStream(
            link,
            powers,
            size,
            steps,
            self.seed,
            purpose,
            *key,
            examples=part.examples,
            per_user=per_user,
        )
        return DataLoader(data, None, num_workers=workers, persistent_workers=workers > 0)
