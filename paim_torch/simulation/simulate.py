"""The library's way in to the engine."""

import sys
import time
from collections.abc import Callable, Sequence

import torch

from paim_torch.channel.base import Channel
from paim_torch.coding.contract import Code
from paim_torch.detection.base import Detector
from paim_torch.estimation.contract import ChannelEstimator
from paim_torch.link.link import Precoder
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.curve import Curve
from paim_torch.simulation.executors import Executor, LocalExecutor
from paim_torch.simulation.rows import caveats
from paim_torch.simulation.setup import Simulation
from paim_torch.statistics.stopping import Stop
from paim_torch.support.errors import InputError, warn

_PROGRESS_SECONDS = 0.25


def simulate(
    scheme: Scheme,
    channel: Channel,
    detector: Detector,
    power_dbm: float | str | Sequence[float] | None = None,
    *,
    ebn0_db: float | str | Sequence[float] | None = None,
    precoder: Precoder | None = None,
    noise_dbm: float | None = None,
    stop: Stop | None = None,
    estimator: str = "plain",
    pilots: int = 0,
    channel_estimator: ChannelEstimator | None = None,
    symbols_per_draw: int = 1,
    code: Code | None = None,
    held_out: bool = False,
    seed: int = 0,
    device: torch.device | str = "cpu",
    precision: str = "single",
    executor: Executor | None = None,
    progress: bool | Callable[[Curve], object] = False,
) -> Curve:
    """The BER at each total transmit power, or else each Eb/N0, with its 95% interval.

    Arguments mean what the config keys of the same names do. `noise_dbm` defaults to the channel's,
    and `pilots=0` is perfect channel knowledge. `channel_estimator` is what `csi.estimator`
    chooses, such as `BayesEstimator(channel)`. With a `code`, such as `LDPC()`, the curve has frame
    error rates too. Parts that are modules are moved to `device`, and are in eval mode while they
    run. Calls with one `seed` and the same sizes see the same draws.

    `progress=True` keeps a line up to date on standard error. A function is instead called with the
    curve so far, a few times a second and once at the end.
    """
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be None or a DaskExecutor(...), got {executor!r}")
    if not (isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, got {progress!r}")
    simulation = Simulation(
        scheme,
        channel,
        detector,
        power_dbm,
        ebn0_db=ebn0_db,
        precoder=precoder,
        noise_dbm=noise_dbm,
        stop=Stop() if stop is None else stop,
        estimator=estimator,
        pilots=pilots,
        channel_estimator=channel_estimator,
        symbols_per_draw=symbols_per_draw,
        code=code,
        held_out=held_out,
        seed=seed,
        device=device,
        precision=precision,
    )
    engine, shown_at = simulation.engine({}), 0.0
    show = progress if callable(progress) else _print_progress

    def on_progress() -> None:
        nonlocal shown_at
        if progress and time.monotonic() - shown_at > _PROGRESS_SECONDS:
            show(Curve(simulation.rows(engine).values()))
            shown_at = time.monotonic()

    with simulation.evaluating(), executor or LocalExecutor() as running:
        engine.run(running, on_progress)
    curve = Curve(simulation.rows(engine).values())
    if progress:
        show(curve)
    if progress is True:
        print(file=sys.stderr)
    for note in caveats(simulation.worker.sampling, engine.counts):
        warn(note)
    return curve


def _print_progress(curve: Curve) -> None:
    """A carriage return redraws the line in terminals and notebooks alike."""
    done = sum(row["stopped_by"] != "unfinished" for row in curve)
    trials = sum(row["trials"] for row in curve)
    line = f"{done} of {len(curve)} points done, {trials:,} trials" if curve else "starting"
    print(f"\r{line}", end="", file=sys.stderr, flush=True)
