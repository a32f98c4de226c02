"""Everything that one curve needs, built and checked before any curve runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

import torch

from paim_torch.channel.base import Channel, as_channel
from paim_torch.channel.files.stored import DatasetSplit, dataset_fingerprint, unsplit
from paim_torch.config.dotted import Flat
from paim_torch.config.lists.entries import Listed
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.learning.checkpoint import JOINT, Header
from paim_torch.learning.end_to_end.joint import JointParts
from paim_torch.learning.end_to_end.table import LearnedScheme
from paim_torch.learning.options import TrainerOptions
from paim_torch.learning.precision import for_link
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.settings import VALIDATION_SIZE, Training
from paim_torch.learning.trainable import Trainable, is_trainable
from paim_torch.link.link import Link
from paim_torch.link.streams import Streams
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import Precoder
from paim_torch.runs.resuming.choices import choices_of
from paim_torch.runs.resuming.designs import design_of
from paim_torch.simulation.metric import Metric, as_metric
from paim_torch.simulation.setup import Simulation
from paim_torch.statistics.stopping import Stop
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count, warn
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import build, name_of
from paim_torch.support.parts.catalogue import SECTIONS
from paim_torch.support.seeds import seeded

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
    scheme, table = _scheme(settings, checkpoints)
    scheme.tables.check_receivers(settings["channel.n_r"])
    if estimated := settings.uses("csi.pilots"):
        check_count("csi.pilots", settings["csi.pilots"], 1)
    if settings.untrained and not settings.trains:
        chosen = settings.choice_text(section := settings.untrained[0])
        raise InputError(f"{chosen} needs {section}.checkpoint=PATH, or train.enabled=true")
    if settings["complexity"] and not settings["ber"]:
        raise InputError("complexity=true times the error count, so it needs ber=true")
    builder = Builder(settings, scheme, checkpoints)
    builder.built |= {} if table is None else {"scheme": table}
    name = repr((scheme.n_t, scheme.n_wg, settings.choice("channel"), settings.options("channel")))
    channel = builder.built["channel"] = (
        channels[name] if name in channels else builder.part("channel")
    )
    builder.learn_users(as_channel(channel, scheme))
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
        trainees = {} if checkpoints else {JOINT: _joint(settings, simulation, trainees)}
    elif "scheme" in trainees:
        _check_bound_applies(simulation.link)
    powers_matter = settings.trains_jointly or any(p.learns_from_power for p in trainees.values())
    if settings.trains and settings["train.power_dbm"] and not powers_matter:
        warn(f"train.power_dbm has no effect on {settings.choice_text(settings.trained[0])}")
    return Job(planned, simulation, builder.built, training, design, trainees)


def _scheme(
    settings: Settings, checkpoints: Mapping[str, Path]
) -> tuple[Scheme, LearnedScheme | None]:
    """Return the scheme that is sent, and the part that has learned it or is about to."""
    start = Scheme(**settings.options("scheme"))
    if path := checkpoints.get("scheme") or settings["scheme.checkpoint"]:
        try:
            table = LearnedScheme.load(path, start)
        except InputError as error:
            raise InputError(f"scheme.checkpoint: {error}") from None
        return table.scheme, table
    if not settings["scheme.learned"]:
        return start, None
    for section in ("placement", "precoder", "detector") if settings.trains else ():
        if settings.uses(key := f"{section}.checkpoint") and settings[key]:
            raise InputError(
                f"{key} is for a fixed scheme, and scheme.learned=true would change that scheme. "
                f"Leave out {key} to train both, or give scheme.checkpoint too"
            )
    table = LearnedScheme(start, settings["scheme.target_ber"])
    return table.scheme, table


def _check_bound_applies(link: Link) -> None:
    """Refuse to train a scheme alone on a link that the union bound does not describe."""
    advice = ". Set train.jointly=true, which trains on the detector's LLRs"
    if link.has_user_axis:
        raise InputError(
            "scheme.learned=true lowers the union bound, which is for one user with "
            f"access=waveguide{advice}"
        )
    link.scheme.tables.check_bits("scheme.learned=true", limits.LEARNED_TABLE_BITS, advice)


def _joint(settings: Settings, simulation: Simulation, parts: dict[str, Trainable]) -> JointParts:
    link = simulation.link
    joint = JointParts(link, parts, partial(_rebuilt, settings, link.n_users))
    joint.check_gradients(link, simulation.powers[0])
    return joint


def _rebuilt(settings: Settings, n_users: int, scheme: Scheme, streams: Streams) -> dict[str, Any]:
    """Build the precoder and the detector for a scheme that is being learned."""
    builder = Builder(settings, scheme, {}, n_users)
    return {"precoder": builder.precoder(), "detector": builder.detector(streams)}


class Builder:
    """Builds a curve's parts from their keys, and from those of `OFFERED` that they name."""

    def __init__(
        self,
        settings: Settings,
        scheme: Scheme | None,
        checkpoints: Mapping[str, Path],
        n_users: int | None = None,
    ) -> None:
        self._settings, self._checkpoints = settings, checkpoints
        self._offered = {"scheme": scheme, "n_r": settings["channel.n_r"], "seed": settings["seed"]}
        self._offered["downlink_users"] = n_users or settings["channel.n_users"] or 1
        self._offered["uses_beams"] = settings.choice("access") != SECTIONS["access"]
        #: Each part so far, by section.
        self.built: dict[str, Any] = {}

    def learn_users(self, channel: Channel) -> None:
        """Offer the channel's number of users from here on, and refuse one that it has ignored."""
        settings, n_users = self._settings, channel.downlink_users
        asked = settings["channel.n_users"]
        # A user's class may have an argument of that name with a meaning of its own.
        if asked not in (None, n_users) and not settings.parts["channel"].names("n_users"):
            raise InputError(
                f"channel.n_users={asked} is not supported by {settings.choice_text('channel')}; "
                "choose channel=room, room_array, rayleigh or file"
            )
        self._offered["downlink_users"] = n_users

    def part(self, section: str, **offered: Any) -> Any:
        """Build the part of one section, with those that it takes. `none` gives None."""
        settings, choice = self._settings, self._settings.parts[section]
        if choice.factory is None:
            return None
        if section == Recipe.section:  # its owner builds a network, and checkpoints do so again
            return Recipe(choice.target or "", settings.arguments(section))
        offered = self._offered | offered
        for argument, inner in choice.takes.items():
            # What only `**options` would carry is passed only if it was asked for.
            asked = choice.names(argument) or settings.choice(inner) != SECTIONS[inner]
            if inner in settings.sections and asked:
                offered[argument] = self.part(inner)
        arguments = settings.arguments(section)
        if section == "channel" and choice.accepts("channel.n_r"):
            arguments["n_r"] = settings["channel.n_r"]
        # Random initial weights must resume alike.
        stream = "weights" if Recipe.section in choice.takes.values() else section
        with seeded(settings["seed"], stream):
            make = self._trainable if choice.trainable else self._plain
            self.built[section] = make(section, offered, arguments)
        return self.built[section]

    def precoder(self) -> Any:
        """Build the precoder, whose receive antennas are those of all users together."""
        n_users = self._offered["downlink_users"]
        part = self.part("precoder", n_r=n_users * self._offered["n_r"])
        if isinstance(part, Precoder):  # training takes this object, and not the link's
            self.built["precoder"] = part = part.for_users(n_users)
        return part

    def detector(self, streams: Streams) -> Any:
        """Build the detector for the streams that reach one receiver."""
        return self.part("detector", scheme=streams.detected, n_r=streams.antennas)

    def _plain(self, section: str, offered: Flat, arguments: Flat) -> Any:
        return build(section, self._settings.parts[section].factory, offered, arguments)

    def _trainable(self, section: str, offered: Flat, arguments: Flat) -> Trainable:
        """Build a part with the weights of its checkpoint, or else to await training."""
        choice, given = self._settings.parts[section], arguments.pop("checkpoint", None)
        path = str(self._checkpoints.get(section) or given or "")
        if not isinstance(choice.factory, type):  # such a function loads the checkpoint itself
            part: Trainable = self._plain(section, offered, arguments | {"checkpoint": path})
            part.awaits_training = not path
            return part
        part = self._plain(section, offered, arguments)
        _check_trainable(part)
        counted = {name: value for name, value in arguments.items() if name not in choice.uncounted}
        if choice.names("downlink_users"):
            counted["downlink_users"] = offered["downlink_users"]
        recipe = Recipe(choice.target or "", counted, section)
        part.built_as = Header(part.role, offered["scheme"], offered["n_r"], recipe)
        part.awaits_training = True
        try:
            return for_link(part, path, self._settings["precision"], self._settings.trainer_options)
        except InputError as error:
            raise InputError(f"{section}.checkpoint: {error}") from None

    def metric(self, chosen: Listed) -> tuple[Metric, int]:
        """Build a metric, and return it with the number of draws to average it over."""
        metric = as_metric(self.listed("metrics", chosen), {})
        draws = self._settings["metrics_draws"]
        return metric, metric.draws if chosen.built_in or draws is None else draws

    def impairment(self, chosen: Listed) -> Any:
        """Build an impairment. A run would leave a trainable one with its random weights."""
        if is_trainable(chosen.factory):
            raise InputError(
                f"impairment {chosen.target} is a Trainable, and a run cannot train impairments. "
                "Load its weights in its __init__, and set brings_weights = True"
            )
        return self.listed("impairments", chosen)

    def listed(self, key: str, chosen: Listed) -> Any:
        """Build an entry of the list `key` if it is a class, or give a function its arguments."""
        found = chosen.factory
        if isinstance(found, type):
            with seeded(self._settings["seed"], key):
                return build(key, found, self._offered, chosen.arguments)
        if isinstance(found, Part):
            if chosen.arguments:
                kind = key.removesuffix("s")
                raise InputError(f"{kind} {chosen.target} is already built, and takes no arguments")
        elif isinstance(found, partial) or name_of(found) == "<lambda>":
            found = partial(found, **chosen.arguments)
            vars(found)["__name__"] = re.split(r"[.:]", chosen.target.strip())[-1]
        elif chosen.arguments:
            found = update_wrapper(partial(found, **chosen.arguments), found)
        return found


def _check_trainable(part: Trainable) -> None:
    kind = type(part)
    if kind.examples is Trainable.examples or kind.loss is Trainable.loss:
        raise InputError(f"{name_of(part)} must define examples(batch) and loss(...) to be trained")
    if not any(weight.requires_grad for weight in part.parameters()):
        raise InputError(f"{name_of(part)} has no parameters to train")


def _training(settings: Settings, simulation: Simulation) -> tuple[Training, TrainerOptions] | None:
    if not settings.trains:
        return None
    from paim_torch.learning.training import checked_options

    count = 1 if settings.trains_jointly else len(settings.trained)
    if count > 1 and settings["train.resume_from"]:
        several = "two" if count == 2 else count
        raise InputError(f"train.resume_from fits one network, and this curve trains {several}")
    if dataset_fingerprint(whole := unsplit(simulation.link.channel)):
        DatasetSplit(whole, "train")  # refuses a file that is too short
    training, device = Training(**settings.options("train")), torch.device(simulation.link.device)
    simulation.link.check_memory(max(training.batch_size, VALIDATION_SIZE), "train.batch_size")
    return training, checked_options(settings.trainer_options, training, device)
