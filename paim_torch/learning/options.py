"""The `trainer.*` keys: those that can take effect, and when they end training."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from paim_torch.learning.settings import Training
from paim_torch.learning.trainable import Trainable
from paim_torch.support.errors import InputError, check_count, check_number

DEFAULTS: dict[str, Any] = {
    "max_epochs": 20,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
    "enable_progress_bar": False,
}
#: Options that a run sets itself, or that could do nothing in one.
FIXED = frozenset(
    {
        *("logger", "callbacks", "plugins", "enable_checkpointing", "default_root_dir"),
        *("reload_dataloaders_every_n_epochs", "fast_dev_run", "overfit_batches", "barebones"),
        *("limit_test_batches", "limit_predict_batches", "use_distributed_sampler"),
        *("model_registry", "enable_autolog_hparams"),
    }
)
# A callback keeps these. Lightning lets a minimum override a maximum, and skips a last validation.
_LIMITS = ("max_steps", "max_time", "min_epochs", "min_steps")
#: The name under which a checkpoint holds the state of early stopping.
EARLY_STOPPING = "EarlyStopping"


def defaults_of(part: Trainable) -> dict[str, Any]:
    """Return the options whose defaults are up to the part that is trained."""
    return {"gradient_clip_val": part.gradient_norm}


class Progress(NamedTuple):
    """How far training has got."""

    epochs: float = 0
    steps: float = 0
    seconds: float = 0.0
    epochs_without_gain: float = 0  # since the last better validation result

    @classmethod
    def of(cls, checkpoint: Mapping[str, Any]) -> "Progress":
        """Read it from a checkpoint. One that holds weights alone starts from nothing."""
        if "optimizer_states" not in checkpoint:
            return cls()
        states = checkpoint.get("callbacks", {})
        seconds = states.get("Timer", {}).get("time_elapsed", {}).get("train", 0.0)
        epochs_without_gain = states.get(EARLY_STOPPING, {}).get("wait_count", 0)
        return cls(checkpoint["epoch"] + 1, checkpoint["global_step"], seconds, epochs_without_gain)


class TrainerOptions:
    """Checks the options against each other and against the `train.*` keys."""

    def __init__(self, given: Mapping[str, Any], settings: Training) -> None:
        options = {**DEFAULTS, **given}
        #: The batches in an epoch.
        self.batches = _batches(options, "limit_train_batches", settings.steps_per_epoch)
        _batches(options, "limit_val_batches", settings.validation_batches)
        _check_interval(options, self.batches)
        seconds = _seconds(options.get("max_time"))
        epochs, steps = _limit(options, "max_epochs"), _limit(options, "max_steps")
        self.most = Progress(epochs, steps, seconds, _patience(options, settings, self.batches))
        if min(self.most) == math.inf:
            raise InputError(
                "training needs trainer.max_epochs, trainer.max_steps, trainer.max_time or "
                "train.patience"
            )
        #: What is trained even after `max_time` has passed, or the patience has run out.
        self.least = Progress(_limit(options, "min_epochs", 0), _limit(options, "min_steps", 0))
        check_count(
            "trainer.accumulate_grad_batches", n := options.get("accumulate_grad_batches", 1), 1
        )
        epoch_steps = math.ceil(self.batches / n)
        #: The number of optimiser steps in all, unless time runs out first.
        self.last_step = min(self.most.steps, self.most.epochs * epoch_steps)
        asked = {"min_epochs": self.least.epochs * epoch_steps, "min_steps": self.least.steps}
        for name, steps in asked.items():
            if steps > self.last_step:
                raise InputError(
                    f"trainer.{name}={options[name]} asks for {steps} steps, but "
                    f"trainer.max_epochs and trainer.max_steps allow {self.last_step}. Lower the "
                    "first key, or raise the others"
                )
        #: The arguments of Lightning's Trainer.
        self.for_lightning = {k: v for k, v in options.items() if k not in _LIMITS}
        self.for_lightning["max_epochs"] = -1 if self.most.epochs == math.inf else self.most.epochs

    def for_part(self, index: int, done: Sequence[Progress]) -> "TrainerOptions":
        """Return the options of one of a curve's parts, which have each got as far as `done`.

        A part has an equal share of the time that the parts before it have left, so the same
        command gives the same share again. It takes one step even if they have left none.
        """
        own, total = copy.copy(self), self.most.seconds
        before, after = (sum(p.seconds for p in some) for some in (done[:index], done[index + 1 :]))
        share = min((total - before) / (len(done) - index), total - before - after)
        own.most = self.most._replace(seconds=max(0.0, share))
        own.least = self.least._replace(steps=max(self.least.steps, 1 if total > 0 else 0))
        return own

    def limit_reached(self, done: Progress) -> str | None:
        """Name the key that allows no more training after `done`, if one does."""
        if done.epochs >= self.most.epochs:
            return "trainer.max_epochs"
        if done.steps >= self.most.steps:
            return "trainer.max_steps"
        if done.epochs < self.least.epochs or done.steps < self.least.steps:
            return None
        if done.epochs_without_gain >= self.most.epochs_without_gain:
            return "train.patience"
        return "trainer.max_time" if done.seconds >= self.most.seconds else None


def _patience(options: Mapping[str, Any], settings: Training, batches: int) -> float:
    """Read `train.patience`, which counts epochs while Lightning counts validations."""
    if settings.patience is None:
        return math.inf
    every_epoch = options.get("check_val_every_n_epoch", 1) == 1
    if not every_epoch or options.get("val_check_interval") not in (None, batches):
        raise InputError(
            "train.patience needs one validation at the end of each epoch. Leave out "
            "trainer.val_check_interval and trainer.check_val_every_n_epoch, and set "
            "train.steps_per_epoch instead"
        )
    return settings.patience


def _limit(options: Mapping[str, Any], name: str, unset: float = math.inf) -> float:
    """Read a count of epochs or steps, where null and -1 set none."""
    value = options.get(name)
    if value in (None, -1):
        return unset
    check_count(f"trainer.{name}", value, 0)
    return int(value)


def _seconds(duration: Any) -> float:
    """Read `max_time`, in either of the forms that Lightning takes."""
    if duration is None:
        return math.inf
    if isinstance(duration, str) and re.fullmatch(r"\d+(:\d+){3}", duration.strip()):
        units = ("days", "hours", "minutes", "seconds")
        duration = dict(zip(units, map(int, duration.split(":")), strict=True))
    try:
        return timedelta(**duration).total_seconds()
    except (TypeError, OverflowError):
        raise InputError(
            f"trainer.max_time must be DD:HH:MM:SS or like {{minutes: 5}}, got {duration!r}"
        ) from None


def _batches(options: dict[str, Any], name: str, total: int) -> int:
    """Return how many of `total` batches an option means, and write a share back as that count.

    Lightning cannot take a share of a stream, whose length it does not know.
    """
    value = options.get(name)
    if value is None:
        return total
    if isinstance(value, float) and value <= 1:
        check_number(f"trainer.{name}", value, 0, 1)
        if int(value * total) == 0:
            raise InputError(f"trainer.{name}={value} leaves none of the {total} batches. Raise it")
        value = int(value * total)
    check_count(f"trainer.{name}", value, 1)
    options[name] = min(value, total)
    return int(options[name])


def _check_interval(options: dict[str, Any], batches: int) -> None:
    interval = options.get("val_check_interval")
    if not isinstance(interval, int | float):  # Lightning also takes a duration
        return
    if interval <= batches:
        _batches(options, "val_check_interval", batches)
    elif options.get("check_val_every_n_epoch", 1) is not None:
        raise InputError(
            f"trainer.val_check_interval={interval} is beyond an epoch's {batches} batches; lower "
            "it, or count across epochs with trainer.check_val_every_n_epoch=null"
        )
