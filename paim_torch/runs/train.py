"""Train a curve's parts inside the run folder, and see that every key of training takes effect."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from paim_torch.channel.files.stored import unsplit
from paim_torch.config.dotted import Flat, section_of
from paim_torch.config.keys import KEY_DEFAULTS
from paim_torch.detection.auto import affordable_detector
from paim_torch.learning.checkpoint import JOINT, LAST, read_checkpoint, retarget
from paim_torch.learning.end_to_end.table import annealing_left
from paim_torch.learning.levels import warn_of_other_conditions
from paim_torch.learning.options import DEFAULTS, FIXED, Progress, TrainerOptions, defaults_of
from paim_torch.learning.trainable import Trainable
from paim_torch.runs.job import Job
from paim_torch.runs.records import Record
from paim_torch.simulation.executors import LocalExecutor
from paim_torch.simulation.setup import Simulation
from paim_torch.support.errors import InputError, warn
from paim_torch.support.files import content_hash, file_name
from paim_torch.support.parts.arguments import differences, plain


def check_training_keys(job: Job, record: Record, root: Path) -> None:
    """Refuse a `train.*` or `trainer.*` key that could not take effect in this folder."""
    if given := job.settings.resolved.get("detector.checkpoint"):
        _check_powers(job, given)
    if job.training is None:
        return
    training, options = job.training
    changed, progress = _changed_keys(job, record), _progress(job, record, root)
    shares = [options.for_part(index, progress) for index in range(len(progress))]
    if not all(own.limit_reached(done) for own, done in zip(shares, progress, strict=True)):
        changed.pop("trainer.max_time", None)  # it is for all parts, and one of them goes on
    for section, own, done in zip(job.trainees, shares, progress, strict=True):
        if done.steps:
            _check_continuing(own, record, done, changed)
        elif training.resume_from and (changed or "hash" not in record.training):
            try:
                stored = job.trainees[section].read_matching(training.resume_from)
            except InputError as error:
                raise InputError(f"train.resume_from: {error}") from None
            done = Progress.of(stored)._replace(epochs_without_gain=0)
            if done.steps and (limit := options.limit_reached(done)):
                raise InputError(
                    f"train.resume_from={training.resume_from} has had {done.epochs} epochs and "
                    f"{done.steps} steps. These count towards {limit}, so nothing would be "
                    "trained. Raise that limit, or use the network as it is with "
                    f"{job.settings.trained[-1]}.checkpoint"
                )


def _check_powers(job: Job, checkpoint: str | Path) -> None:
    """Automatic powers are left out: they end where the BER stops falling, and say so."""
    simulation = job.simulation
    if isinstance(job.parts.get("detector"), Trainable) and not simulation.has_automatic_powers:
        with simulation.evaluating():
            warn_of_other_conditions(checkpoint, job.link, simulation.powers)


def _progress(job: Job, record: Record, root: Path) -> list[Progress]:
    """Return how far the training of each of the curve's parts has got in this folder."""
    sections = job.trainees
    if not record.training:
        return [Progress() for _ in sections]
    paths = [_checkpoints(job, record, root, section) / LAST for section in sections]
    return [Progress.of(read_checkpoint(path)) if path.exists() else Progress() for path in paths]


def _check_continuing(
    options: TrainerOptions, record: Record, done: Progress, changed: dict[str, tuple[Any, Any]]
) -> None:
    without_effect = dict(changed)
    if changed.get("train.resume_from", (None, None))[1] is not None:
        raise InputError(
            f"train.resume_from would do nothing, because {record.label!r} continues from its own "
            "checkpoint in this folder. Choose another hydra.run.dir"
        )
    if (limit := options.limit_reached(done)) is None:
        return
    without_effect.pop("train.resume_from", None)
    if without_effect.pop("train.workers", None):
        warn(f"train.workers does nothing: the training of {record.label!r} has finished")
    # Lowering a limit to exactly the work that is done does have an effect: it ends the training.
    if done.epochs == options.most.epochs:
        without_effect.pop("trainer.max_epochs", None)
    if done.steps == options.most.steps:
        without_effect.pop("trainer.max_steps", None)
    if done.epochs_without_gain == options.most.epochs_without_gain:
        without_effect.pop("train.patience", None)
    if without_effect:
        listed = "; ".join(
            f"{key} was {old} and is now {new}" for key, (old, new) in without_effect.items()
        )
        raise InputError(
            f"the training of {record.label!r} has finished after {done.epochs} epochs, so a "
            f"change would do nothing: {listed}. Restore that, raise {limit} "
            "to train further, or choose another hydra.run.dir"
        )


def _changeable_keys(job: Job) -> Flat:
    """Return the keys of training that may change when a run is continued."""
    settings = job.settings
    of_training = [key for key in settings.resolved if section_of(key) in ("train", "trainer")]
    return {key: plain(settings[key]) for key in of_training if not settings.counts_on(key)}


def _changed_keys(job: Job, record: Record) -> dict[str, tuple[Any, Any]]:
    if "terms" not in record.training:
        return {}
    stored = {
        key: value
        for key, value in record.training["terms"].items()
        if not job.settings.counts_on(key) and key.removeprefix("trainer.") not in FIXED
    }
    of_trainer = DEFAULTS | defaults_of([*job.trainees.values()][-1])
    defaults = KEY_DEFAULTS | {f"trainer.{name}": value for name, value in of_trainer.items()}
    return differences(stored, _changeable_keys(job), defaults)


def begin_training(job: Job, record: Record, others: Sequence[Record]) -> None:
    """Record the keys of training, and name a folder that outlasts a change of label."""
    if "folder" not in record.training:
        taken = {other.training.get("folder") for other in others}
        record.training["folder"] = file_name(record.layout.alias or record.label, taken)
    record.training["terms"] = _changeable_keys(job)


def train_parts(
    job: Job,
    record: Record,
    root: Path,
    say: Callable[[str], None],
    with_checkpoints: Callable[[dict[str, Path]], Job],
) -> Job:
    """Train, or go on training, and return the job with the best parts so far.

    Parts train in the order in which the signal meets them, so each learns from those before it.
    Joint training has one step, whose checkpoint holds all the parts.
    """
    from paim_torch.learning.training import train

    best: dict[str, Path] = {}
    for index, section in enumerate(list(job.trainees)):
        assert job.training is not None
        checkpoints = _checkpoints(job, record, root, section)
        logs = root / "tensorboard" / "training" / checkpoints.relative_to(root / "checkpoints")
        link = job.link.with_channel(unsplit(job.link.channel))
        part = copy.deepcopy(job.trainees[section])  # the link of the examples stays as it is
        for path in checkpoints.glob("*.ckpt") if "scheme" in best else ():
            retarget(path, part.header().scheme, link.conditions)
        training = job.training[0]
        options = job.training[1].for_part(index, _progress(job, record, root))
        if job.settings["train.power_dbm"] is None:
            powers = _powers(job.simulation) if part.learns_from_power else job.simulation.powers
            training = replace(
                training, power_dbm=(min(powers) - part.trains_below_db, max(powers))
            )
        path = train(link, part, training, options, job.settings["seed"], checkpoints, logs, say)
        say(f"best checkpoint: {path}")
        steps = _progress(job, record, root)[index].steps
        has_scheme = index == 0 and "scheme" in job.settings.trained
        if has_scheme and steps and annealing_left(steps, options.last_step):
            warn(
                "the scheme begins to train at a low SNR, and its training ended before it reached "
                "the final SNR, so it may be poor. Raise trainer.max_time or train.patience"
            )
        best |= dict.fromkeys(job.settings.trained if section == JOINT else [section], path)
        job = with_checkpoints(best)
    if "detector" in best:
        _check_powers(job, best["detector"])
    digest = " ".join(map(content_hash, best.values()))
    if record.training.setdefault("hash", digest) != digest:
        say(f"the network of {record.label!r} has changed, so its curve starts again")
        record.training["hash"] = digest
        record.counts, record.rows, record.metrics, record.scouting = {}, {}, {}, {}
    return job


def _powers(simulation: Simulation) -> list[float]:
    """Return the curve's powers, before its parts are trained.

    Automatic ones are found with a classical detector in place of an untrained one, and without
    an untrained precoder or channel estimator.
    """
    if not simulation.has_automatic_powers:
        return simulation.powers
    link, changes = simulation.link, dict[str, Any]()
    for name, part in link.optional_parts.items():
        if part.awaits_training and name == "detector":
            changes[name] = affordable_detector(link.streams.detected)
        elif part.awaits_training and name in ("precoder", "channel_estimator"):
            changes[name] = None
    stand_in = replace(simulation, **changes, metrics=(), estimator="plain")
    with stand_in.evaluating(), LocalExecutor() as executor:
        return stand_in.scout({}).find(executor, lambda: None)


def _checkpoints(job: Job, record: Record, root: Path, section: str) -> Path:
    """The last part to train has the curve's folder, and each earlier one a folder inside it."""
    folder = root / "checkpoints" / str(record.training["folder"])
    return folder if section in (JOINT, job.settings.trained[-1]) else folder / section
