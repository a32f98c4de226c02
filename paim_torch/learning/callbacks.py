"""What training saves and says as it goes."""

import math
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any, cast

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, EarlyStopping, ModelCheckpoint, Timer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from paim_torch.learning.checkpoint import BEST, LAST, read_checkpoint, write_checkpoint
from paim_torch.learning.module import TrainingModule
from paim_torch.learning.options import EARLY_STOPPING, Progress, TrainerOptions
from paim_torch.support.clock import LONG_RUN_SECONDS, duration_text, working_seconds

_SETTLING_SECONDS = 10.0  # the first steps are slow


class AtomicIO(TorchCheckpointIO):
    """Writes each checkpoint whole or not at all."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(Path(path), checkpoint)


def callbacks(
    checkpoints: Path, best_by: str, options: TrainerOptions, say: Callable[[str], None]
) -> list[Callback]:
    """Return the callbacks in the order in which they must run."""
    # Lightning takes a path with "::" for a URL and stores it as given, so it must be plain text.
    keep: dict[str, Any] = {"dirpath": str(checkpoints), "enable_version_counter": False}
    best = ModelCheckpoint(filename=Path(BEST).stem, monitor=best_by, **keep)
    last = ModelCheckpoint(filename=Path(LAST).stem, save_on_train_epoch_end=True, **keep)
    timed = options.most.seconds < math.inf
    # The timer runs even without a limit, because a resumed run may set one.
    timer = Timer(timedelta(seconds=options.most.seconds) if timed else None, verbose=False)
    report, patience = _Report(say, options, timer), _Patience(best_by, options, say)
    return [timer, report, _Finish(options), _RememberBest(best, patience), patience, best, last]


class _Report(Callback):
    """Give each epoch a line with the time left, and warn early of a long training."""

    def __init__(self, say: Callable[[str], None], options: TrainerOptions, timer: Timer) -> None:
        self.say, self.options, self.timer, self.warned = say, options, timer, False
        # No step counts as taken before training starts, so an early validation has no forecast.
        self.began, self.first_step = 0.0, math.inf

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.began, self.first_step = working_seconds(), trainer.global_step

    def seconds_left(self, trainer: Trainer) -> float:
        seconds, steps = working_seconds() - self.began, trainer.global_step - self.first_step
        by_steps = (self.options.last_step - trainer.global_step) * seconds / max(1, steps)
        left = self.timer.time_remaining()
        return max(0.0, min(by_steps, math.inf if left is None else left))

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        if self.warned or working_seconds() - self.began < _SETTLING_SECONDS:
            return
        if trainer.is_global_zero and (left := self.seconds_left(trainer)) > LONG_RUN_SECONDS:
            self.warned = True
            self.say(
                f"this training will take about {duration_text(left)} more. To shorten it, lower "
                "trainer.max_epochs or train.steps_per_epoch, or set trainer.max_time"
            )

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            shown = (
                f"{name} {float(value):.3g}" for name, value in trainer.callback_metrics.items()
            )
            left = self.seconds_left(trainer) if trainer.global_step > self.first_step else 0
            ending = f"; about {duration_text(left)} of training left" if left else ""
            self.say(f"epoch {trainer.current_epoch + 1}: {', '.join(shown)}{ending}")


class _Finish(Callback):
    """End training at its limits, and validate at the end whatever the intervals.

    Lightning's own `max_steps` skips that validation, so the last steps could never become the best
    checkpoint, and it resumes with the batches of an epoch that is already done.
    """

    def __init__(self, options: TrainerOptions) -> None:
        self.options = options

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop = False  # the time may be up while a minimum is still to be met

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        epochs = trainer.current_epoch
        if index + 1 == self.options.batches:  # Lightning has not counted this epoch yet
            epochs += 1
        seconds = math.inf if trainer.should_stop else 0.0  # only the timer has set that
        done = Progress(epochs, trainer.global_step, seconds)
        trainer.should_stop = self.options.limit_reached(done) is not None
        if trainer.should_stop and trainer.check_val_every_n_epoch:
            trainer.check_val_every_n_epoch = 1


class _Patience(EarlyStopping):
    """Lightning's early stopping, with the patience and the minimum length of the present command.

    It counts the epochs even without `train.patience`, because a resumed run may set that key.
    """

    state_key = EARLY_STOPPING

    def __init__(self, best_by: str, options: TrainerOptions, say: Callable[[str], None]) -> None:
        super().__init__(best_by, check_finite=False, check_on_train_epoch_end=False)
        self.options, self.say = options, say

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        was_stopping = trainer.should_stop
        super().on_validation_end(trainer, module)
        done = Progress(trainer.current_epoch + 1, trainer.global_step, 0.0, self.wait_count)
        is_over = self.options.limit_reached(done) == "train.patience"
        trainer.should_stop = was_stopping or is_over
        if is_over and trainer.is_global_zero:
            self.say(
                f"training stops early: {self.monitor} has not improved since epoch "
                f"{done.epochs - self.wait_count}. To train further, raise train.patience"
            )


class _RememberBest(Callback):
    """The score to beat is that of this folder's best checkpoint, on the present validation draws.

    Its stored score may be for other powers, other draws or other parts before it. Lightning has no
    public way to set the score, and without one a worse epoch would replace the best.
    """

    def __init__(self, best: ModelCheckpoint, patience: EarlyStopping) -> None:
        self.best, self.patience = best, patience

    def on_load_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        for keeper in trainer.checkpoint_callbacks:
            checkpoint["callbacks"].pop(keeper.state_key, None)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.ckpt_path and Path(path := self.best.format_checkpoint_name({})).exists():
            cast(TrainingModule, module).score_too(read_checkpoint(path)["state_dict"])
        else:  # this folder has no best yet, whatever `train.resume_from` remembers
            self.patience.wait_count, self.patience.best_score = 0, torch.tensor(math.inf)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        score = cast(TrainingModule, module).take_rival_score()
        if score is not None and not score.isnan():
            best, path = self.best, self.best.format_checkpoint_name({})
            best.best_k_models = {path: score}
            best.best_model_score = best.kth_value = self.patience.best_score = score
            best.best_model_path = best.kth_best_model_path = path
