"""Build the channel, detector, precoder and executor that a curve's settings name."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from paim_torch.channel.base import Channel
from paim_torch.channel.file import FileChannel
from paim_torch.channel.geometric import FixedArrayChannel, PinchingChannel
from paim_torch.channel.rayleigh import RayleighChannel
from paim_torch.detection.auto import exact_detector
from paim_torch.detection.base import Detector
from paim_torch.detection.bosd import BOSD
from paim_torch.detection.lmmse import LMMSE
from paim_torch.detection.ml import ML
from paim_torch.experiment.keys import nest
from paim_torch.experiment.schema import KEYS, Settings
from paim_torch.learning.detector import NeuralDetector, build_network
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.riemannian import RiemannianPrecoder
from paim_torch.simulation.cluster import DaskExecutor
from paim_torch.simulation.executors import Executor, LocalExecutor
from paim_torch.simulation.link import Precoder
from paim_torch.support.errors import InputError
from paim_torch.support.seeds import seeded
from paim_torch.support.targets import build, locate

_DETECTORS: dict[str, Callable[..., Detector]] = {
    "auto": exact_detector,
    "ml": ML,
    "bosd": BOSD,
    "sd": partial(BOSD, box_bounds=False),
    "lmmse": LMMSE,
}
_NETWORKS = {"unfolded": "paim_torch.UnfoldedNetwork", "plain": "paim_torch.PlainNetwork"}


def make_channel(settings: Settings, scheme: Scheme) -> Channel:
    name, options = settings.choice("channel"), settings.options("channel")
    if settings.target("channel"):
        channel: Channel = _plugged("channel", settings, scheme)
        return channel
    if name == "rayleigh":
        return RayleighChannel(scheme, **options)
    if name == "file":
        if not options["path"]:
            raise InputError("channel=file needs channel.path")
        return FileChannel(scheme, **options)
    kind = PinchingChannel if name == "pinching" else FixedArrayChannel
    return kind(scheme, seed=settings["seed"], **options)


def make_detector(settings: Settings, scheme: Scheme, n_r: int) -> Detector:
    """A curve that trains gets its untrained network, so that it too is checked at the start."""
    if settings.target("detector"):
        detector: Detector = _plugged("detector", settings, scheme)
        return detector
    if settings["detector"] != "neural":
        return _DETECTORS[settings["detector"]](scheme, **settings.options("detector"))
    if settings.trains:
        network = build_network(network_recipe(settings), scheme, n_r)
        untrained = NeuralDetector(scheme, n_r, network).eval()
        h = torch.ones(2, n_r, scheme.num_positions, dtype=torch.complex64)
        untrained(h[..., 0], h, 1.0)  # a wrong output shows now, not after the other curves
        return untrained
    if not settings["detector.checkpoint"]:
        raise InputError("detector=neural needs detector.checkpoint=PATH, or train.enabled=true")
    try:
        return NeuralDetector.load(settings["detector.checkpoint"], scheme, n_r)
    except InputError as error:
        raise InputError(f"detector.checkpoint: {error}") from None


def network_recipe(settings: Settings) -> dict[str, Any]:
    """The network's class and arguments, as a checkpoint stores them."""
    target = settings.target("network") or _NETWORKS[settings["network"]]
    options = {
        name: value
        for name, value in settings.options("network").items()
        if value is not None or f"network.{name}" not in KEYS
    }
    return {"_target_": target, **nest(options)}


def make_precoder(settings: Settings, scheme: Scheme) -> Precoder | None:
    if settings.target("precoder"):
        precoder: Precoder = _plugged("precoder", settings, scheme)
        if not callable(precoder):
            raise InputError("precoder._target_ must build something callable as (h, noise_var)")
        return precoder
    if settings["precoder"] == "none":
        return None
    options = settings.options("precoder")
    if options["objective"]:
        objective = locate("precoder.objective", options["objective"])
        if inspect.isclass(objective):
            objective = build("precoder.objective", objective, {"scheme": scheme}, {})
        options["objective"] = objective
    return RiemannianPrecoder(scheme, **options)


def make_executor(settings: Settings) -> Executor:
    if settings["executor"] == "dask":
        return DaskExecutor(**settings.options("executor"))
    return LocalExecutor()


def _plugged(section: str, settings: Settings, scheme: Scheme) -> Any:
    """A user's class gets its own arguments, and whichever of ours its signature takes."""
    key, options = f"{section}._target_", settings.options(section)
    factory = locate(key, settings[key])
    ours = {name: value for name, value in options.items() if f"{section}.{name}" in KEYS}
    theirs = nest({name: value for name, value in options.items() if name not in ours})
    offered = {"scheme": scheme, "n_r": settings["channel.n_r"], "seed": settings["seed"], **ours}
    with seeded(settings["seed"], section):  # random initial weights must resume alike
        return build(key, factory, offered, theirs, passed_on=("scheme", *ours))
