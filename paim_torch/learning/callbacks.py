"""What training saves and says as it goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from paim_torch.learning.checkpoint import read_checkpoint, write_checkpoint

BEST, LAST = "best.ckpt", "last.ckpt"


class AtomicIO(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(Path(path), checkpoint)


def callbacks(
    checkpoints: Path, score: str, max_steps: float, say: Callable[[str], None]
) -> list[Callback]:
    keep: dict[str, Any] = {"dirpath": checkpoints, "enable_version_counter": False}
    best = ModelCheckpoint(filename=Path(BEST).stem, monitor=score, **keep)
    last = ModelCheckpoint(filename=Path(LAST).stem, save_on_train_epoch_end=True, **keep)
    return [_Report(say), _Finish(max_steps), _RememberBest(best), best, last]


class _Report(Callback):
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero:
            shown = (
                f"{name} {float(value):.3g}" for name, value in trainer.callback_metrics.items()
            )
            self.say(f"epoch {trainer.current_epoch + 1}: {', '.join(shown)}")


class _Finish(Callback):
    """End the epoch at `max_steps`, and validate the last epoch whatever the interval.

    Lightning's own `max_steps` skips that validation, so the last steps could never become the best
    checkpoint, and it resumes with the batches of an epoch that is already done.
    """

    def __init__(self, max_steps: float) -> None:
        self.max_steps = max_steps

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        trainer.should_stop |= trainer.global_step >= self.max_steps
        if trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs:
            trainer.check_val_every_n_epoch = trainer.check_val_every_n_epoch and 1


class _RememberBest(Callback):
    """The score to beat is that of this folder's best checkpoint.

    Lightning takes it from the checkpoint that it resumes, and drops it if the folder has moved.
    """

    def __init__(self, best: ModelCheckpoint) -> None:
        self.best = best

    def on_load_checkpoint(
        self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        best, states = self.best, checkpoint["callbacks"]
        for keeper in trainer.checkpoint_callbacks:
            states.pop(keeper.state_key, None)
        path = best.format_checkpoint_name({})
        stored = read_checkpoint(path).get("callbacks", {}) if Path(path).exists() else {}
        if (score := stored.get(best.state_key, {}).get("best_model_score")) is not None:
            best.best_k_models = {path: score}
            best.best_model_score = best.kth_value = score
            best.best_model_path = best.kth_best_model_path = path
