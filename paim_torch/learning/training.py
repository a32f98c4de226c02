"""Run Lightning's trainer on a link, with checkpoints and resumption."""

import inspect
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Callback, ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from paim_torch.learning.checkpoint import read_checkpoint, write_checkpoint
from paim_torch.learning.module import DetectorModule
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.settings import Training
from paim_torch.simulation.link import Link
from paim_torch.support.errors import InputError

_DEFAULTS: dict[str, Any] = {
    "max_epochs": 20,
    "devices": 1,
    "gradient_clip_val": 1.0,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
    "enable_progress_bar": False,
}
_OURS = {
    "logger",
    "callbacks",
    "plugins",
    "enable_checkpointing",
    "reload_dataloaders_every_n_epochs",
}
# Lightning's warnings about things that are meant, or that a user cannot change.
_IDLE_ADVICE = (
    "does not have many workers",
    "exists and is not empty",
    "treespec, LeafSpec",
    "The dirpath has changed",
    "`broadcast_buffers` is deprecated",  # its successor is missing from older releases of torch
    "could not find the monitored key",  # `max_steps` came before any validation
)


class _SpawnedDDP(DDPStrategy):
    """DDP on one machine. Lightning's default reruns the command line, which would find the run
    folder locked; and meeting through a file needs no port open to the network."""

    def __init__(self, meeting_file: Path) -> None:
        # gloo cannot broadcast complex buffers, so each rank keeps its own; rank 0's are saved.
        super().__init__(start_method="spawn", broadcast_buffers=False)
        self._meeting_file = meeting_file

    def setup_distributed(self) -> None:
        _quieten()
        if sys.platform == "linux":
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
        self.set_world_ranks()
        torch.distributed.init_process_group(
            self._get_process_group_backend(),
            init_method=self._meeting_file.as_uri(),
            rank=self.global_rank,
            world_size=self.world_size,
        )
        super().setup_distributed()


class _AtomicIO(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(Path(path), checkpoint)


class _Report(Callback):
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say

    def on_validation_end(
        self, trainer: lightning.Trainer, module: lightning.LightningModule
    ) -> None:
        if trainer.is_global_zero:
            shown = (
                f"{name} {float(value):.3g}" for name, value in trainer.callback_metrics.items()
            )
            self.say(f"epoch {trainer.current_epoch + 1}: {', '.join(shown)}")


def _quieten() -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for advice in _IDLE_ADVICE:
        warnings.filterwarnings("ignore", f".*{advice}")


def check_options(options: Mapping[str, Any]) -> None:
    known = inspect.signature(lightning.Trainer).parameters.keys() - _OURS
    for name in options.keys() - known:
        raise InputError(f"trainer.{name} is not an option of Lightning's Trainer that can be set")


def train(
    link: Link,
    recipe: Recipe,
    settings: Training,
    options: Mapping[str, Any],
    seed: int,
    checkpoints: Path,
    logs: Path,
    say: Callable[[str], None] = print,
) -> Path:
    """Train the network in `recipe` and return the checkpoint with the lowest validation BER.

    `options` go to the Trainer. Training goes on from `last.ckpt` in `checkpoints` if it is there.
    """
    check_options(options)
    options = {**_DEFAULTS, "accelerator": torch.device(link.device).type, **options}
    double = str(options.get("precision")).startswith("64")
    link = replace(link, device="cpu", dtype=torch.complex128 if double else torch.complex64)
    module = DetectorModule(link, recipe, settings, seed)
    best, last = checkpoints / "best.ckpt", checkpoints / "last.ckpt"
    start = last if last.exists() else settings.resume_from
    if start is not None:
        stored = read_checkpoint(start, link.scheme, link.channel.n_r, recipe)
        if "optimizer_states" not in stored:  # weights alone, as `NeuralDetector.save` writes them
            module.load_state_dict(stored["state_dict"])
            start = None

    with (
        warnings.catch_warnings(),
        tempfile.TemporaryDirectory() as scratch,
        torch.random.fork_rng([]),
    ):
        _quieten()
        strategy = options.pop("strategy", "auto")
        several = options["devices"] != 1 and options.get("num_nodes", 1) == 1
        if several and strategy in ("auto", "ddp", "ddp_spawn"):
            strategy = _SpawnedDDP(Path(scratch) / "ranks")
        keep: dict[str, Any] = {
            "dirpath": checkpoints,
            "enable_version_counter": False,
            "save_on_train_epoch_end": True,
        }
        try:
            trainer = lightning.Trainer(
                strategy=strategy,
                logger=TensorBoardLogger(logs, name="", version="", default_hp_metric=False),
                callbacks=[
                    _Report(say),
                    ModelCheckpoint(filename="best", monitor="validation_ber/neural", **keep),
                    ModelCheckpoint(filename="last", **keep),
                ],
                plugins=[_AtomicIO()],
                reload_dataloaders_every_n_epochs=1,
                **options,
            )
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: {error}") from None
        done = start is not None and _finished(trainer, stored)
        if not done:
            try:
                trainer.fit(module, ckpt_path=start, weights_only=True)
            except torch.multiprocessing.ProcessRaisedException as error:
                cause = error.msg.strip().splitlines()[-1]  # the rest is the rank's traceback
                raise RuntimeError(f"rank {error.error_index} failed with {cause}") from error
    for path in (best, last, start):
        if path is not None and Path(path).exists():
            return Path(path)
    raise InputError("training saved no checkpoint; check trainer.max_epochs and trainer.max_steps")


def _finished(trainer: lightning.Trainer, checkpoint: Mapping[str, Any]) -> bool:
    epochs_done = 0 <= (trainer.max_epochs or 0) <= checkpoint["epoch"] + 1
    return bool(epochs_done or 0 <= trainer.max_steps <= checkpoint["global_step"])
