"""Run Lightning's trainer on a link, with checkpoints and resumption."""

import inspect
import math
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from paim_torch.channel.stored import fingerprint
from paim_torch.learning.callbacks import BEST, LAST, AtomicIO, callbacks
from paim_torch.learning.checkpoint import HEADER_KEY, read_checkpoint
from paim_torch.learning.module import MODULES
from paim_torch.learning.part import NetworkPart
from paim_torch.learning.ranks import OneMachine, hardware, plain_errors, quieten
from paim_torch.learning.settings import Training
from paim_torch.link.link import Link
from paim_torch.support.errors import InputError, check_count, warn
from paim_torch.support.tensors import to_double

_DEFAULTS: dict[str, Any] = {
    "max_epochs": 20,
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


def check_options(options: Mapping[str, Any], device: torch.device) -> None:
    """Refuse, before any curve runs, what the Trainer cannot do."""
    known = inspect.signature(lightning.Trainer).parameters.keys() - _OURS
    for name in options.keys() - known:
        raise InputError(f"trainer.{name} is not an option of Lightning's Trainer that can be set")
    precision = str(options.get("precision"))
    if precision.endswith("16-true") or precision.startswith("transformer"):
        raise InputError(
            f"trainer.precision={precision} cannot hold complex channels or the noise variance; "
            "use 32-true, 64-true or bf16-mixed"
        )
    with warnings.catch_warnings(action="ignore"):  # training will give any that matter
        quieten()
        _trainer(options, device, Path(), logger=False, enable_checkpointing=False)


def _trainer(
    options: Mapping[str, Any], device: torch.device, scratch: Path, **ours: Any
) -> lightning.Trainer:
    # Under SLURM, Lightning would resume from any hpc_ckpt file in its root folder.
    options = {**_DEFAULTS, "default_root_dir": scratch, **options}
    options |= hardware(options, device, scratch)
    max_steps, options["max_steps"] = _limit(options, "max_steps"), -1  # a callback keeps it
    if options["max_epochs"] is None and max_steps < math.inf:
        options["max_epochs"] = -1
    try:
        return lightning.Trainer(
            plugins=[AtomicIO(), OneMachine()],
            reload_dataloaders_every_n_epochs=1,
            **ours,
            **options,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {error}") from None


def train(
    link: Link,
    part: NetworkPart,
    settings: Training,
    options: Mapping[str, Any],
    seed: int,
    checkpoints: Path,
    logs: Path,
    say: Callable[[str], None] = print,
) -> Path:
    """Train an untrained `part`, and return the checkpoint that validated best.

    `options` go to the Trainer. Training goes on from `last.ckpt` in `checkpoints` if it is there.
    """
    max_epochs, max_steps = _limit(options, "max_epochs"), _limit(options, "max_steps")
    # Batches are drawn on the CPU, so that loader workers can draw them too.
    module = MODULES[part.role](link.on("cpu"), part, settings, seed, max_steps)
    if str(options.get("precision")).startswith("64"):
        to_double(module)  # Lightning would leave complex weights in single precision
    best, last = checkpoints / BEST, checkpoints / LAST
    start = last if last.exists() else settings.resume_from
    part.trained_on = fingerprint(link.channel)
    if start is not None:
        start = Path(start).expanduser()
        stored = read_checkpoint(start, part.role, link.scheme, link.channel.n_r, part.recipe)
        if start == last and part.trained_on and not stored[HEADER_KEY]["trained_on"]:
            warn(f"{last} was begun on all of the file's draws, so none are held out for its BER")
            part.trained_on = None
        if "optimizer_states" not in stored:  # weights alone, as `save` writes them
            module.load_state_dict(stored["state_dict"])
            start = None
    epochs, steps = (0, 0) if start is None else (stored["epoch"] + 1, stored["global_step"])

    with (
        warnings.catch_warnings(),
        tempfile.TemporaryDirectory() as scratch,
        torch.random.fork_rng([]),
        plain_errors(),
    ):
        quieten()
        trainer = _trainer(
            options,
            torch.device(link.device),
            Path(scratch),
            logger=TensorBoardLogger(logs, name="", version="", default_hp_metric=False),
            callbacks=callbacks(checkpoints, module.score, max_steps, say),
        )
        if epochs < max_epochs and steps < max_steps:
            trainer.fit(module, ckpt_path=start, weights_only=True)
        elif start is None:  # a limit of 0 asks for the network as it is before training
            part.save(best)
    for path in (best, last, start):
        if path is not None and path.exists():
            return path
    raise InputError("training saved no checkpoint; check trainer.max_epochs and trainer.max_steps")


def _limit(options: Mapping[str, Any], name: str) -> float:
    """Of `max_epochs` or `max_steps`, where null and -1 are no limit."""
    value = {**_DEFAULTS, **options}.get(name)
    if value in (None, -1):
        return math.inf
    check_count(f"trainer.{name}", value, 0)
    return value
