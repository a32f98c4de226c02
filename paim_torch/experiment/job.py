"""Everything that one curve needs, built and checked before any curve runs."""

import inspect
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from paim_torch.channel.base import Channel, require_gaussian
from paim_torch.detection.base import Detector
from paim_torch.experiment import parts
from paim_torch.experiment.keys import PLUGGABLE, section_of
from paim_torch.experiment.plan import Planned
from paim_torch.experiment.records import Layout, Record
from paim_torch.experiment.schema import Settings
from paim_torch.learning.settings import Training
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.riemannian import RiemannianPrecoder
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.estimator import Estimator
from paim_torch.simulation.information import check_information
from paim_torch.simulation.link import Link
from paim_torch.simulation.simulate import PRECISIONS, make_estimator, resolve_device
from paim_torch.simulation.stopping import Stop
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, warn
from paim_torch.support.files import content_hash
from paim_torch.support.targets import locate

_PHYSICAL = {"scheme", "csi", "estimator", "symbols_per_draw", "seed", "precision", *PLUGGABLE}
# The rest of `train` and all of `trainer` may change: training then goes on under the new terms.
_PHYSICAL_TRAINING = ("train.power_dbm", "train.batch_size", "train.steps_per_epoch")


@dataclass
class Job:
    planned: Planned
    estimator: Estimator
    stop: Stop
    training: Training | None
    bounded: bool  # a bound was asked for, and applies

    @property
    def settings(self) -> Settings:
        return self.planned.settings

    @property
    def link(self) -> Link:
        return self.estimator.link

    def use(self, detector: Detector) -> None:
        """Swap in the detector that training made."""
        self.estimator = _estimator(self.settings, self.link, detector)

    def record(self, layout: Layout) -> Record:
        """An empty record that says what this curve's counts will depend on."""
        settings = self.settings
        physical = {
            key: value
            for key, value in settings.resolved().items()
            if section_of(key) in _PHYSICAL or key in _PHYSICAL_TRAINING
        }
        for key in ("channel.path", "detector.checkpoint"):
            if physical.get(key) and (path := Path(physical[key]).expanduser()).is_file():
                physical[key] = f"a file with hash {content_hash(path)}"
        physical["noise_dbm"] = self.link.noise_level_dbm
        physical["device"] = torch.device(self.link.device).type  # each has its own generator
        plain = json.loads(json.dumps(physical))  # as it will read back
        return Record(self.planned.label, layout, plain, _code_hashes(settings))


def assemble(planned: Planned, channels: dict[str, Channel]) -> Job:
    """`channels` lets curves share one copy of a channel file."""
    settings = planned.settings
    scheme, stop = Scheme(**settings.options("scheme")), Stop(**settings.options("stop"))
    scheme._check_receivers(settings["channel.n_r"])
    check_choice("precision", settings["precision"], [*PRECISIONS])
    device = resolve_device(settings["device"])
    pilots = settings.options("csi").get("pilots")
    if pilots is not None:
        check_count("csi.pilots", pilots, 1)
    name = repr((scheme.n_t, scheme.n_wg, settings.choice("channel"), settings.options("channel")))
    if name not in channels or settings.choice("channel") != "file":
        channels[name] = parts.make_channel(settings, scheme)
    channel = channels[name]
    precoder = parts.make_precoder(settings, scheme)
    link = Link(
        scheme,
        channel,
        precoder,
        settings["noise_dbm"],
        pilots or 0,
        settings["symbols_per_draw"],
        PRECISIONS[settings["precision"]],
        device,
    )
    estimator = _estimator(settings, link, parts.make_detector(settings, scheme, channel.n_r))
    Engine(estimator, stop, [], {})  # checks the rules against the link
    if settings["mutual_information"]:
        check_information(scheme, settings["mutual_information_draws"])
        if pilots:
            warn("mutual_information is that of a receiver that knows the channel, not csi=pilots")
    one_weight = scheme.n_wg == 1 and settings.options("precoder").get("weights") == "per_waveguide"
    if one_weight and isinstance(precoder, RiemannianPrecoder):
        warn("precoder.weights=per_waveguide gains nothing on one waveguide; try per_position")
    bounded = settings["bound"] and _bound_applies(planned, estimator)
    return Job(planned, estimator, stop, _training(settings), bounded)


def _estimator(settings: Settings, link: Link, detector: Detector) -> Estimator:
    estimator = make_estimator(settings["estimator"], link, detector, settings["seed"])
    for part in (detector, link.precoder):
        if isinstance(part, torch.nn.Module):
            part.to(link.device).eval()
    return estimator


def _bound_applies(planned: Planned, estimator: Estimator) -> bool:
    link, feature = estimator.link, f"bound=true on {planned.label!r}"
    try:
        require_gaussian(link.channel, feature)
        if link.precoder is not None or link.pilots:
            obstacle = "csi=pilots" if link.pilots else "a precoder, which depends on the channel"
            raise InputError(f"{feature} does not apply with {obstacle}")
    except InputError as error:
        warn(f"{error}; its bound columns stay empty")
        return False
    link.scheme._check_bits("bound=true", limits.PAIR_BITS)
    check_count("bound_draws", planned.settings["bound_draws"], 2, limits.AVERAGING_DRAWS)
    if not estimator.detector.exact:
        warn(f"{feature} bounds ML detection, and this curve's detector may lie above it")
    return True


def _training(settings: Settings) -> Training | None:
    if not settings.trains:
        return None
    from paim_torch.learning.training import check_options

    check_options(settings.options("trainer"))
    options: dict[str, Any] = settings.options("train")
    return Training(**options | {"power_dbm": options["power_dbm"] or settings["power_dbm"]})


def _code_hashes(settings: Settings) -> dict[str, str]:
    hashes = {}
    for key in (f"{section}._target_" for section in PLUGGABLE):
        if settings.uses(key) and settings[key]:
            module = sys.modules.get(getattr(locate(key, settings[key]), "__module__", ""))
            if inspect.ismodule(module) and (file := getattr(module, "__file__", None)):
                hashes[key] = content_hash(Path(file))
    return hashes
