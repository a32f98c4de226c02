"""The `train.*` keys. Kept apart from the code that uses them, which imports Lightning."""

from dataclasses import dataclass

from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number

#: The draws in each batch of validation.
VALIDATION_SIZE = 1024


@dataclass(frozen=True)
class Training:
    """How a trainable part without a checkpoint gets one.

    Args:
        enabled: Train each trainable part that has no checkpoint.
        power_dbm: Training draws its powers uniformly in dB from this range. The default is the
            curve's range, which is extended by 6 dB downwards for the networks `learned_ep` and
            `likelihood`.
        batch_size: Channel draws in each step, for each training process.
        steps_per_epoch: Steps between validations.
        learning_rate: Adam's peak rate, after a warm-up and before a cosine decay.
        validation_batches: Batches of 1024 fixed draws to validate on.
        workers: Data-loader processes.
        resume_from: A checkpoint from which training continues.
        patience: Training stops after this many epochs in a row without a better validation result.
        jointly: Train all of a curve's parts at once, on the cross-entropy of the detector's LLRs.
    """

    enabled: bool = False
    power_dbm: tuple[float, ...] | None = None
    batch_size: int = 256
    steps_per_epoch: int = 100
    learning_rate: float = 3e-3
    validation_batches: int = 32
    workers: int = 0
    resume_from: str | None = None
    patience: int | None = None
    jointly: bool = False

    def __post_init__(self) -> None:
        check_count("train.batch_size", self.batch_size, 1, limits.TRAINING_BATCH)
        check_count("train.steps_per_epoch", self.steps_per_epoch, 1)
        check_number("train.learning_rate", self.learning_rate, 0)
        check_count("train.validation_batches", self.validation_batches, 1)
        check_count("train.workers", self.workers, 0, limits.WORKERS)
        if self.patience is not None:
            check_count("train.patience", self.patience, 1)
