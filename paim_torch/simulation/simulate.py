"""The library's way in to the engine."""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import AccessLike
from paim_torch.channel.base import Channel
from paim_torch.coding.contract import Code
from paim_torch.detection.base import Detector
from paim_torch.estimation.contract import EstimatorLike
from paim_torch.impairments.base import ImpairmentLike
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import PrecoderLike
from paim_torch.simulation.curve import Curve, Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.executors import Executor, LocalExecutor
from paim_torch.simulation.metric import Metric, as_metric
from paim_torch.simulation.rows import caveats, without_duplicate_ser
from paim_torch.simulation.samplers.averaging import MetricSampler, result_names
from paim_torch.simulation.scouting import Scout
from paim_torch.simulation.setup import DEFAULT_TARGETS, Simulation
from paim_torch.statistics.column import merged
from paim_torch.statistics.stopping import Stop
from paim_torch.support.clock import duration_text
from paim_torch.support.errors import InputError, warn
from paim_torch.support.levels import parse_powers
from paim_torch.support.text import is_auto

_PROGRESS_SECONDS = 0.25
_LINE_WIDTH = 78
# Shows the curve so far, and the seconds that are left if those are known.
_Show = Callable[[Curve, float | None], object]


class _Default(int):
    """A default that can be told from the same number given by the caller."""


_ONE_UNLESS_AUTOMATIC = _Default(1)


def simulate(
    scheme: Scheme,
    channel: Channel,
    detector: Detector | None,
    power_dbm: float | str | Sequence[float] | None = None,
    *,
    ebn0_db: float | str | Sequence[float] | None = None,
    precoder: PrecoderLike | None = None,
    noise_dbm: float | None = None,
    stop: Stop | None = None,
    estimator: str = "plain",
    pilots: int = 0,
    channel_estimator: EstimatorLike | None = None,
    symbols_per_draw: int | str = _ONE_UNLESS_AUTOMATIC,
    code: Code | None = None,
    held_out: bool = False,
    seed: int = 0,
    device: torch.device | str = "cpu",
    precision: str = "single",
    executor: Executor | None = None,
    progress: bool | Callable[[Curve], object] = False,
    ber: bool = True,
    metrics: Sequence[Any] = (),
    metrics_draws: int | None = None,
    access: AccessLike = "waveguide",
    target_ber: float | Sequence[float] | None = None,
    impairments: Sequence[ImpairmentLike] = (),
) -> Curve:
    """Measure the BER and its 95% interval at each total transmit power, or at each Eb/N0.

    Parts that are modules are moved to `device`, and are in eval mode while they run.

    >>> from paim_torch import AWGNChannel, exact_detector
    >>> bpsk = Scheme(n_t=1, m=2)
    >>> curve = simulate(bpsk, AWGNChannel(bpsk, n_r=1), exact_detector(bpsk), [0, 4])
    >>> curve.ber.round(2)  # Q(sqrt(2 SNR)) is 0.079 and 0.0125
    array([0.08, 0.01])

    Args:
        scheme: What is sent.
        channel: What it is sent over.
        detector: It may be None with `ber=False`. With beams, build it for the streams that a user
            hears: `Scheme(1, n_users, 1, m)`, or under "zf" and "tdma" `Scheme(1, 1, 1, m)`.
        power_dbm: A number, a list, "start:step:stop" with the stop included, or "auto", which
            finds the curve's waterfall.
        ebn0_db: Eb/N0 in the same forms, in place of `power_dbm`.
        precoder: Maps `h` `[B, n_r, n_wg * n_t]` and `noise_var` to weights `[B, n_wg * n_t]`.
        noise_dbm: The noise at each antenna; by default the channel's.
        stop: When each point ends; by default `Stop()`.
        estimator: "plain" Monte Carlo, or "importance" sampling for rare errors.
        pilots: Pilots for each position. 0 is perfect knowledge of the channel.
        channel_estimator: Improves on least squares, as `BayesEstimator(channel)` does.
        symbols_per_draw: Channel uses that share a draw, or "auto". By default it is "auto" under
            automatic powers, and else 1.
        code: A code such as `LDPC()`, which adds frame error rates.
        held_out: On a channel file, use only the test set, which training never sees.
        seed: Calls with one seed and the same sizes see the same draws.
        device: A torch device.
        precision: "single" or "double".
        executor: A `DaskExecutor` spreads the batches over a cluster.
        progress: True keeps a line with the time left on standard error. A function is instead
            called with the curve so far, a few times a second and once at the end.
        ber: False counts no errors.
        metrics: Each adds its columns, and is a function of `(h, noise_var)`, a `Metric`, or a name
            such as "rate".
        metrics_draws: The metrics' draws; by default each one's own.
        access: How a channel's users share the link: a name such as "mmse", or an `Access`.
        target_ber: Automatic powers go on to just under the lowest of these; by default 1e-3.
        impairments: Each is an `Impairment` such as `ADC(bits=2)`, or a function of
            `(y, noise_var, generator)`. They act in the order of the list.
    """
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be None or a DaskExecutor(...), got {executor!r}")
    if not (isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, got {progress!r}")
    offered = {"scheme": scheme, "seed": seed}
    listed = metrics if isinstance(metrics, list | tuple) else [metrics]
    wanted = [as_metric(metric, offered) for metric in listed]
    automatic = is_auto(power_dbm) or is_auto(ebn0_db)
    if symbols_per_draw is _ONE_UNLESS_AUTOMATIC:
        symbols_per_draw = "auto" if automatic else 1
    if target_ber is not None and not automatic:
        raise InputError('target_ber is for power_dbm="auto"; curve.crossing(ber) reads any curve')
    targets = DEFAULT_TARGETS if target_ber is None else np.ravel(target_ber).tolist()
    simulation = Simulation(
        scheme,
        channel,
        detector,
        power_dbm,
        ebn0_db=ebn0_db,
        precoder=precoder,
        access=access,
        noise_dbm=noise_dbm,
        stop=Stop() if stop is None else stop,
        estimator=estimator,
        pilots=pilots,
        channel_estimator=channel_estimator,
        symbols_per_draw=symbols_per_draw,
        impairments=impairments,
        target_ber=targets,
        code=code,
        held_out=held_out,
        seed=seed,
        device=device,
        precision=precision,
        ber=ber,
        metrics=[(m, m.draws if metrics_draws is None else metrics_draws) for m in wanted],
    )
    if progress is True:
        curve = _run(simulation, executor, _print_progress)
        print(file=sys.stderr)
        return curve
    return _run(simulation, executor, (lambda curve, left: progress(curve)) if progress else None)


def _run(simulation: Simulation, executor: Executor | None, show: _Show | None) -> Curve:
    rows: dict[float, Row] = {}
    columns = merged(simulation.metric_columns.values())
    notes, shown_at = list[str](), 0.0

    def curve() -> Curve:
        return Curve(filter(None, rows.values()), columns)

    def on_progress(work: Engine[Any] | Scout, fill_rows: Callable[[], None]) -> None:
        nonlocal shown_at
        if show and time.monotonic() - shown_at > _PROGRESS_SECONDS:
            fill_rows()
            show(curve(), work.seconds_left())
            shown_at = time.monotonic()

    def fill_errors(engine: Engine[Any]) -> None:
        for power, row in simulation.error_rows(engine).items():
            rows[power] = without_duplicate_ser(row, columns)

    def fill_metric(name: str, sums: Mapping[float, Any]) -> None:
        for power, own in sums.items():
            simulation.fill_metric(name, rows[power], power, own)

    with simulation.evaluating(), executor or LocalExecutor() as running:
        if simulation.has_automatic_powers:
            scout = simulation.scout({})
            simulation.powers = scout.find(running, partial(on_progress, scout, lambda: None))
            notes += scout.caveats
        rows.update((power, {}) for power in simulation.powers)
        if (counter := simulation.error_sampler) is not None:
            errors = Engine(counter, simulation.powers, {})
            errors.run(running, partial(on_progress, errors, partial(fill_errors, errors)))
            fill_errors(errors)
            notes += caveats(counter.link, counter.sampling, errors.totals, errors.reasons)
        for name, sampler in simulation.metric_samplers.items():
            sums = dict.fromkeys(simulation.powers, MetricSampler.empty)
            if sampler is not None:
                engine = Engine(sampler, simulation.powers, sums)
                engine.run(running, partial(on_progress, engine, partial(fill_metric, name, sums)))
                notes += sampler.caveats(sums)
            fill_metric(name, sums)
    if show:
        show(curve(), None)
    for note in notes:
        warn(note)
    return curve()


def _print_progress(curve: Curve, seconds_left: float | None) -> None:
    """Redraw one line. A carriage return does that in terminals and notebooks alike."""
    counted = [row for row in curve if "trials" in row]
    done = sum(row["stopped_by"] != "unfinished" for row in counted)
    trials = sum(row["trials"] for row in counted)
    words = [f"{done} of {len(counted)} points done, {trials:,} trials"] if counted else []
    last = curve.rows[-1] if curve else {}
    for name in curve.metric_columns:
        if note := last.get(f"{name}_note"):
            words.append(f"{name}: {note}")
    if seconds_left:
        words.append(f"about {duration_text(seconds_left)} left")
    line = "; ".join(words) or ("done" if curve else "starting")
    # The line can grow shorter, and must cover the one before.
    print(f"\r{line:<{_LINE_WIDTH}}", end="", file=sys.stderr, flush=True)


def average(
    metric: Metric, scheme: Scheme, channel: Channel, power_dbm: Any, **options: Any
) -> dict[str, Tensor]:
    """Average a metric that needs no detector, and return each column as float64 `[powers]`."""
    options |= {"ber": False, "metrics": [(metric, metric.draws)], "tries_link": False}
    curve = _run(Simulation(scheme, channel, None, parse_powers(power_dbm), **options), None, None)
    return {name: torch.from_numpy(curve[name]) for name in result_names(curve.metric_columns)}
