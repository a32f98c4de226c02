"""Everything that one curve needs, built and checked before any curve runs."""

from dataclasses import dataclass
from typing import Any

import torch

from paim_torch.channel.stored import DatasetSplit, fingerprint
from paim_torch.config.dotted import Flat
from paim_torch.config.plan import Planned
from paim_torch.config.settings import Settings
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.settings import Training
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.runs.analyse import Analysis, plan_analyses
from paim_torch.runs.designs import design_of
from paim_torch.simulation.setup import Simulation
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.parts.building import build, promises
from paim_torch.support.parts.catalogue import SECTIONS
from paim_torch.support.seeds import seeded

#: The argument of `Simulation` that each section's network is.
TRAINED_ARGUMENTS = {"csi": "channel_estimator", "detector": "detector"}
_PASSED_ON = (
    "ebn0_db",
    "noise_dbm",
    "estimator",
    "symbols_per_draw",
    "held_out",
    "seed",
    "device",
    "precision",
)


@dataclass
class Job:
    planned: Planned
    simulation: Simulation
    training: Training | None
    analyses: list[Analysis]
    design: Flat

    @property
    def settings(self) -> Settings:
        return self.planned.settings

    @property
    def link(self) -> Link:
        return self.simulation.link


def assemble(planned: Planned, channels: dict[str, Any], design: Flat | None = None) -> Job:
    """`channels` lets curves share one copy of a channel that allows it.

    A `design` takes the place of the settings whose search found it.
    """
    settings = planned.settings.replacing(design) if design else planned.settings
    scheme = Scheme(**settings.options("scheme"))
    scheme.tables.check_receivers(settings["channel.n_r"])
    estimated = settings.uses("csi.pilots")
    if estimated:
        check_count("csi.pilots", settings["csi.pilots"], 1)
    if settings.untrained("csi") and not settings["train.enabled"]:
        raise InputError("csi.estimator=neural needs csi.checkpoint=PATH, or train.enabled=true")
    sizes = scheme.n_t, scheme.n_wg
    name = repr((sizes, settings.choice("channel"), settings.options("channel")))
    if not promises(channels.get(name), "shareable"):
        channels[name] = make_part(settings, "channel", scheme)
    simulation = Simulation(
        scheme,
        channels[name],
        make_part(settings, "detector", scheme),
        settings.resolved.get("power_dbm"),
        precoder=make_part(settings, "precoder", scheme),
        code=make_part(settings, "code", scheme),
        stop=Stop(**settings.options("stop")),
        pilots=settings["csi.pilots"] if estimated else 0,
        channel_estimator=make_part(settings, "csi", scheme, channel=channels[name]),
        untrained=[TRAINED_ARGUMENTS[section] for section in settings.trained],
        **{key: settings[key] for key in _PASSED_ON},
    )
    analyses = plan_analyses(planned, simulation)
    design = design_of(settings, simulation.link) | (design or {})
    return Job(planned, simulation, _training(settings, simulation), analyses, design)


def make_part(
    settings: Settings, section: str, scheme: Scheme | None = None, **offered: Any
) -> Any:
    """Built-in or a user's, a part gets its keys, and whichever of our offers it names."""
    part = settings.parts[section]
    if part.factory is None:
        return None
    if section == Recipe.section:  # training builds the network, and its checkpoints do so again
        return Recipe(part.target or "", settings.arguments(section))
    offered |= {"scheme": scheme, "n_r": settings["channel.n_r"], "seed": settings["seed"]}
    for argument, inner in part.takes.items():
        # What only `**options` would carry is passed only if it was asked for.
        asked = part.names(argument) or settings.choice(inner) != SECTIONS[inner]
        if inner in settings.sections and asked:
            offered[argument] = make_part(settings, inner, scheme)
    arguments = settings.arguments(section)
    if section == "channel" and part.accepts("channel.n_r"):
        arguments["n_r"] = settings["channel.n_r"]
    with seeded(settings["seed"], section):  # random initial weights must resume alike
        return build(section, part.factory, offered, arguments)


def _training(settings: Settings, simulation: Simulation) -> Training | None:
    if not settings.trains:
        return None
    from paim_torch.learning.training import check_options

    if len(settings.trained) > 1 and settings["train.resume_from"]:
        raise InputError("train.resume_from fits one network, and this curve trains two")
    if fingerprint(simulation.channel):
        DatasetSplit(simulation.channel, "train")  # refuses a file that is too short
    check_options(settings.trainer_options, torch.device(simulation.link.device))
    options: dict[str, Any] = settings.options("train")
    options["power_dbm"] = options["power_dbm"] or simulation.powers
    return Training(**options)
