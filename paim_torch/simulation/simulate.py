"""The library's way in to the engine."""

from collections.abc import Sequence

import torch

from paim_torch.channel.base import Channel
from paim_torch.detection.base import Detector
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.counts import Counts
from paim_torch.simulation.curve import Curve
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.estimator import Estimator
from paim_torch.simulation.executors import Executor, LocalExecutor
from paim_torch.simulation.importance import ImportanceEstimator
from paim_torch.simulation.link import Link, Precoder
from paim_torch.simulation.rows import caveats, make_row
from paim_torch.simulation.stopping import Stop
from paim_torch.support.errors import InputError, check_choice, warn
from paim_torch.support.levels import parse_powers

_ESTIMATORS = {"plain": Estimator, "importance": ImportanceEstimator}
PRECISIONS = {"single": torch.complex64, "double": torch.complex128}


def resolve_device(name: torch.device | str) -> torch.device:
    """A device that works here. "auto" is CUDA if there is one, else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.device(name)
        torch.rand(1, generator=torch.Generator(device), device=device).item()
    except Exception as error:  # each backend fails in a way of its own
        reason = str(error).split(". ")[0].splitlines()[0]
        raise InputError(f"device={name} is not available here: {reason}") from None
    return device


def make_estimator(name: str, link: Link, detector: Detector, seed: int) -> Estimator:
    check_choice("estimator", name, [*_ESTIMATORS])
    return _ESTIMATORS[name](link, detector, seed)


def simulate(
    scheme: Scheme,
    channel: Channel,
    detector: Detector,
    power_dbm: float | str | Sequence[float],
    *,
    precoder: Precoder | None = None,
    noise_dbm: float | None = None,
    stop: Stop | None = None,
    estimator: str = "plain",
    pilots: int = 0,
    symbols_per_draw: int = 1,
    seed: int = 0,
    device: torch.device | str = "cpu",
    precision: str = "single",
    executor: Executor | None = None,
) -> Curve:
    """The BER at each total transmit power, with its 95% interval.

    Arguments mean what the config keys of the same names do. `noise_dbm` defaults to the channel's,
    and `pilots=0` is perfect channel knowledge. The detector is moved to `device`, and is in eval
    mode while it runs. Calls with one `seed` and the same sizes see the same draws.
    """
    check_choice("precision", precision, [*PRECISIONS])
    powers, place = parse_powers(power_dbm), resolve_device(device)
    link = Link(
        scheme, channel, precoder, noise_dbm, pilots, symbols_per_draw, PRECISIONS[precision], place
    )
    worker = make_estimator(estimator, link, detector, seed)
    counts: dict[float, Counts] = {}
    engine = Engine(worker, stop or Stop(), powers, counts)
    modules = [part for part in (detector, precoder) if isinstance(part, torch.nn.Module)]
    modes = {inner: inner.training for module in modules for inner in module.modules()}
    try:
        for module in modules:
            module.to(place).eval()
        with executor or LocalExecutor() as running:
            engine.run(running)
    finally:
        for inner, training in modes.items():
            inner.training = training
    for note in caveats(worker.sampling, counts):
        warn(note)
    return Curve(
        make_row(scheme, channel.n_r, worker.sampling, power, counts[power], str(reason))
        for power, reason in engine.reasons.items()
    )
