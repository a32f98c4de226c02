"""Everything that one curve needs, built and checked before any curve runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from paim_torch.channel.base import Channel, as_channel
from paim_torch.channel.files.stored import DatasetSplit, dataset_fingerprint, unsplit
from paim_torch.config.dotted import Flat
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.learning.checkpoint import JOINT
from paim_torch.learning.options import TrainerOptions
from paim_torch.learning.settings import VALIDATION_SIZE, Training
from paim_torch.learning.trainable import Trainable
from paim_torch.link.link import Link
from paim_torch.runs.building.builder import Builder
from paim_torch.runs.building.end_to_end import check_bound_applies, joint_parts, scheme_of
from paim_torch.runs.resuming.choices import choices_of
from paim_torch.runs.resuming.designs import design_of
from paim_torch.simulation.setup import Simulation
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError, check_count, warn
from paim_torch.support.parts.base import Part

_PASSED_ON = (
    *("ebn0_db", "noise_dbm", "estimator", "symbols_per_draw", "seed", "device"),
    *("precision", "ber", "target_ber"),
)


@dataclass
class Job:
    """One curve with its parts."""

    planned: Planned
    simulation: Simulation
    parts: dict[str, Any]  # by section, as they were built
    training: tuple[Training, TrainerOptions] | None
    design: Flat
    #: What is trained, in order: parts by section, or one that holds them all if jointly.
    trainees: dict[str, Trainable]

    @property
    def settings(self) -> Settings:
        return self.planned.settings

    @property
    def link(self) -> Link:
        return self.simulation.link

    @property
    def awaits_training(self) -> bool:
        """Whether some weights are still to be trained, so that no result may be counted yet."""
        parts = (*self.link.parts, *self.parts.values())
        return any(isinstance(part, Part) and part.awaits_training for part in parts)


def assemble(
    planned: Planned,
    channels: dict[str, Channel],
    design: Flat | None = None,
    checkpoints: Mapping[str, Path] | None = None,
) -> Job:
    """Build a curve. `channels` lets curves share one copy of a channel that allows it.

    A `design` takes the place of the settings whose search found it. `checkpoints` holds what
    training has made so far, by section.
    """
    settings = planned.settings.replacing(design) if design else planned.settings
    checkpoints = checkpoints or {}
    scheme, table = scheme_of(settings, checkpoints)
    scheme.tables.check_receivers(settings["channel.n_r"])
    if estimated := settings.uses("csi.pilots"):
        check_count("csi.pilots", settings["csi.pilots"], 1)
    if settings.untrained and not settings.trains:
        chosen = settings.choice_text(section := settings.untrained[0])
        raise InputError(f"{chosen} needs {section}.checkpoint=PATH, or train.enabled=true")
    if settings["complexity"] and not settings["ber"]:
        raise InputError(
            "complexity=true measures the detector while errors are counted, so it needs ber=true"
        )
    builder = Builder(settings, scheme, checkpoints)
    builder.built |= {} if table is None else {"scheme": table}
    name = repr((scheme.n_t, scheme.n_wg, settings.choice("channel"), settings.options("channel")))
    channel = builder.built["channel"] = (
        channels[name] if name in channels else builder.part("channel")
    )
    builder.learn_sizes(as_channel(channel, scheme))
    if isinstance(channel, Channel) and channel.shareable:
        channels[name] = channel
    access, detector = builder.part("access"), None
    if settings.detects or "detector" in settings.trained:
        detector = builder.detector(Link(scheme, channel, access=access).streams)
    # A scheme that has learned from a file must be judged on the file's other draws.
    learned_on = None if table is None else table.trained_on
    seen = learned_on is not None and learned_on == dataset_fingerprint(as_channel(channel, scheme))
    simulation = Simulation(
        scheme,
        channel,
        detector,
        settings.resolved.get("power_dbm"),
        precoder=builder.precoder(),
        access=access,
        code=builder.part("code"),
        stop=Stop(**settings.options("stop")),
        pilots=settings["csi.pilots"] if estimated else 0,
        channel_estimator=builder.part("csi", channel=channel),
        impairments=[builder.impairment(chosen) for chosen in settings.impairments],
        metrics=[builder.metric(chosen) for chosen in settings.metrics],
        held_out=settings["held_out"] or seen,
        label=planned.label,
        stored_device=planned.stored_device,
        **{key: settings[key] for key in _PASSED_ON},
    )
    planned = planned.choosing(choices_of(settings, simulation))
    design = design_of(settings, simulation.link) | (design or {})
    training = _training(settings, simulation)
    trainees = {section: builder.built[section] for section in settings.trained}
    if settings.trains_jointly:
        trainees = {} if checkpoints else {JOINT: joint_parts(settings, simulation, trainees)}
    elif "scheme" in trainees:
        check_bound_applies(simulation.link)
    powers_matter = settings.trains_jointly or any(p.learns_from_power for p in trainees.values())
    if settings.trains and settings["train.power_dbm"] and not powers_matter:
        warn(f"train.power_dbm has no effect on {settings.choice_text(settings.trained[0])}")
    return Job(planned, simulation, builder.built, training, design, trainees)


def _training(settings: Settings, simulation: Simulation) -> tuple[Training, TrainerOptions] | None:
    if not settings.trains:
        return None
    from paim_torch.learning.training import checked_options

    count = 1 if settings.trains_jointly else len(settings.trained)
    if count > 1 and settings["train.resume_from"]:
        several = "two" if count == 2 else count
        raise InputError(
            f"train.resume_from can continue only one network, and this curve trains {several}"
        )
    if dataset_fingerprint(whole := unsplit(simulation.link.channel)):
        DatasetSplit(whole, "train")  # refuses a file that is too short
    training, device = Training(**settings.options("train")), torch.device(simulation.link.device)
    simulation.link.check_memory(max(training.batch_size, VALIDATION_SIZE), "train.batch_size")
    return training, checked_options(settings.trainer_options, training, device)
