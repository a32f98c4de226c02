"""The `train.*` keys. Kept apart from the code that uses them, which imports Lightning."""

from dataclasses import dataclass

from paim_torch.support import limits
from paim_torch.support.errors import check_count, check_number


@dataclass(frozen=True)
class Training:
    """How a trainable part without a checkpoint gets one."""

    enabled: bool = False
    power_dbm: tuple[float, ...] | None = None  # None: the curve's own range
    batch_size: int = 256
    steps_per_epoch: int = 100
    learning_rate: float = 3e-3
    validation_batches: int = 32
    workers: int = 0
    resume_from: str | None = None

    def __post_init__(self) -> None:
        check_count("train.batch_size", self.batch_size, 1, limits.TRAINING_BATCH)
        check_count("train.steps_per_epoch", self.steps_per_epoch, 1)
        check_number("train.learning_rate", self.learning_rate, 0)
        check_count("train.validation_batches", self.validation_batches, 1)
        check_count("train.workers", self.workers, 0, limits.WORKERS)
