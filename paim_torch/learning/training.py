"""Run Lightning's trainer on a link, with checkpoints and resumption."""

import inspect
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from paim_torch.channel.files.stored import dataset_fingerprint
from paim_torch.impairments.base import settings_of
from paim_torch.learning.callbacks import AtomicIO, callbacks
from paim_torch.learning.checkpoint import BEST, HEADER_KEY, LAST, read_checkpoint
from paim_torch.learning.levels import mean_snr_db
from paim_torch.learning.module import TrainingModule
from paim_torch.learning.options import FIXED, Progress, TrainerOptions, defaults_of
from paim_torch.learning.precision import trains_in_double
from paim_torch.learning.ranks import OneMachine, hardware, plain_errors, quieten
from paim_torch.learning.settings import Training
from paim_torch.learning.trainable import Trainable
from paim_torch.link.link import Link
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.tensors import to_double


def checked_options(
    given: Mapping[str, Any], settings: Training, device: torch.device
) -> TrainerOptions:
    """Refuse, before any curve runs, what the Trainer cannot do."""
    known = inspect.signature(lightning.Trainer).parameters.keys() - FIXED
    if unknown := sorted(given.keys() - known):
        raise InputError(
            f"trainer.{unknown[0]} is not an option of Lightning's Trainer that can be set"
        )
    precision = str(given.get("precision"))
    if precision.endswith("16-true") or precision.startswith("transformer"):
        raise InputError(
            f"trainer.precision={precision} cannot hold complex channels or the noise variance; "
            "use 32-true, 64-true or bf16-mixed"
        )
    options = TrainerOptions(given, settings)
    with _contained():
        warnings.simplefilter("ignore")  # training will give any that matter
        _trainer(options.for_lightning, device, Path(), logger=False, enable_checkpointing=False)
    return options


@contextmanager
def _contained() -> Iterator[None]:
    """Leave the process as it was. A Trainer sets torch's global flags as it is built."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    try:
        with warnings.catch_warnings(), torch.random.fork_rng([]), plain_errors():
            quieten()
            yield
    finally:
        torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)
        torch.backends.cudnn.benchmark = benchmark


def _trainer(
    options: dict[str, Any], device: torch.device, scratch: Path, **ours: Any
) -> lightning.Trainer:
    arguments = options | hardware(options, device, scratch)
    try:
        return lightning.Trainer(
            plugins=[AtomicIO(), OneMachine()],
            reload_dataloaders_every_n_epochs=1,
            # Under SLURM, Lightning would resume from any hpc_ckpt file in its root folder.
            default_root_dir=scratch,
            **ours,
            **arguments,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {error}") from None


def train(
    link: Link,
    part: Trainable,
    settings: Training,
    options: TrainerOptions,
    seed: int,
    checkpoints: Path,
    logs: Path,
    say: Callable[[str], None] = print,
) -> Path:
    """Train an untrained `part` on examples from `link`, and return the checkpoint that did best.

    Training goes on from `last.ckpt` in `checkpoints` if it is there.
    """
    # Batches are drawn on the CPU, so that loader workers can draw them too.
    module = TrainingModule(link.on("cpu"), part.train(), settings, seed, options.last_step)
    if trains_in_double(options.for_lightning):
        to_double(module)  # Lightning would leave complex weights in single precision
    best, last = checkpoints / BEST, checkpoints / LAST
    start = last if last.exists() else settings.resume_from
    part.trained_on, done = dataset_fingerprint(link.channel), Progress()
    part.trained_in = link.conditions if part.suits_one_scene else None
    earlier: list[float] = []
    if start is not None:
        start = Path(start).expanduser()
        stored = part.read_matching(start)
        done, earlier = Progress.of(stored), stored[HEADER_KEY]["snr_db"] or []
        if start != last:  # another run's epochs were validated on other draws
            done = done._replace(epochs_without_gain=0)
        if start == last and part.trained_on and not stored[HEADER_KEY]["trained_on"]:
            warn(
                f"the training in {last} began on all of the file's draws, so none are held out "
                "for its BER"
            )
            part.trained_on = None
        if "optimizer_states" not in stored:  # weights alone, as `save` writes them
            module.load_state_dict(stored["state_dict"])
            start = None

    limit = options.limit_reached(done)
    if limit is None:
        assert settings.power_dbm is not None
        with in_eval_mode(*module.link.parts):
            levels = earlier + mean_snr_db(module.link, settings.power_dbm)
        module.notes["snr_db"] = [min(levels), max(levels)]
        module.notes["impairments"] = settings_of(link.impairments)
        with (
            _contained(),
            tempfile.TemporaryDirectory() as scratch,
            in_eval_mode(*module.link.parts),
        ):
            trainer = _trainer(
                defaults_of(part) | options.for_lightning,
                torch.device(link.device),
                Path(scratch),
                logger=TensorBoardLogger(logs, name="", version="", default_hp_metric=False),
                callbacks=callbacks(checkpoints, part.best_by, options, say),
            )
            trainer.fit(module, ckpt_path=start, weights_only=True)
        if start == last and best.exists() and (kept := _steps_of(best)) <= done.steps:
            warn(
                f"no new epoch had a lower {part.best_by} than {best}, from step {kept}, so that "
                "is still used. If that value is already 0, lower train.power_dbm; otherwise "
                "raise train.validation_batches, or lower train.learning_rate"
            )
    elif start is None:  # a limit of 0 asks for the part as it is before training
        part.save(best)
    elif limit == "trainer.max_time":
        warn(
            "trainer.max_time counts all training so far, of all of a curve's parts. This part's "
            f"share was used up after {done.steps} steps, so it trains no more. Raise "
            "trainer.max_time to train further"
        )
    for path in (best, last, start):
        if path is not None and path.exists():
            return path
    raise InputError("training saved no checkpoint; check trainer.max_epochs and trainer.max_steps")


def _steps_of(path: Path) -> float:
    return Progress.of(read_checkpoint(path)).steps
