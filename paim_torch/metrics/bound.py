"""The union bound on the BER of ML detection, and its approximation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.analysis.averaged import SampledBound, fixed_state_bounds, states_per_batch
from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.distribution import Distribution
from paim_torch.link.conflicts import BOUND, check_combination, conflicts
from paim_torch.link.link import Link
from paim_torch.link.schedule import EvenSchedule, Schedule
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.curve import Row
from paim_torch.simulation.metric import DRAWS, Metric
from paim_torch.simulation.simulate import average
from paim_torch.statistics.column import Column
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_count, warn
from paim_torch.support.levels import parse_powers
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import stream

_ROUGH = 0.25  # a relative standard error that amounts to about 16 states of equal weight


class Bound(Metric):
    """The union bound. It is exact for a fixed large-scale state, and otherwise an average.

    Args:
        draws: The large-scale states that the bound is averaged over.
    """

    name = stream = "bound"
    columns = MappingProxyType(
        {
            "bound": Column("Union bound on the bit error rate", True, in_figure=False),
            "bound_approx": Column("Approximate union bound", True, heading=None, in_figure=False),
        }
    )
    thread_safe = tested = True

    def __init__(self, draws: int = DRAWS) -> None:
        check_count("bound_draws", draws, 2, limits.AVERAGING_DRAWS)
        self.draws = draws

    def prepare(self, link: Link) -> Link:
        link.scheme.tables.check_bits("bound=true", limits.PAIR_BITS)
        try_channel(link.channel, with_distribution=True)
        if link.detector is not None and not link.detector.exact:
            warn(
                "bound=true bounds ML detection, and the BER of this curve's detector may lie "
                "above it"
            )
        return replace(link, detector=None, device="cpu")

    def most_draws(self, link: Link) -> int | None:
        return 1 if Distribution(link.channel).fixed else None

    def schedule(self, link: Link) -> Schedule:
        return EvenSchedule(states_per_batch(link.scheme, link.channel.n_r))

    def draw(
        self, link: Link, seed: int, batch: int, turns: np.ndarray
    ) -> Callable[[float, slice], Sequence[Tensor]]:
        distribution = Distribution(link.channel)
        if distribution.fixed:
            return lambda power, rows: fixed_state_bounds(
                link.scheme, distribution, _noise(link, [power])
            )
        generator = stream(seed, int(turns[0]), self.stream)
        sampled = SampledBound(link.scheme, link.channel.n_r, distribution, len(turns), generator)
        return lambda power, rows: sampled.at(_noise(link, [power]).item())[rows].unbind(1)

    def doubts(self, rows: Sequence[Row]) -> Iterator[str]:
        if rough := [f"{r['power_dbm']:g}" for r in rows if r["bound_se"] > _ROUGH * r["bound"]]:
            yield (
                f"bound=true: a few states dominate the mean at {', '.join(rough)} dBm, so neither "
                "the bound nor its standard error is reliable there. Raise bound_draws"
            )


def _noise(link: Link, powers: Sequence[float]) -> Tensor:
    """Return the noise variance at each power, for a channel that does not include the power."""
    levels = [link.noise_var / link.scheme.position_power(power) for power in powers]
    return torch.tensor(levels, dtype=torch.float64)


class Bounds(NamedTuple):
    """Both forms and their standard errors, which are 0 for a fixed state. Each is `[powers]`."""

    #: The upper bound on the BER of ML.
    bound: Tensor
    #: Its standard error.
    bound_se: Tensor
    #: The paper's two-exponential form, which is no bound at low SNR.
    bound_approx: Tensor
    #: Its standard error.
    bound_approx_se: Tensor


def channel_bound(
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    *,
    noise_dbm: float | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Bounds:
    """Find the union bound on the BER at each total transmit power.

    If the channel's large-scale state is random, it is a mean over `draws` weighted states. For a
    fixed state it is exact, and differentiable in whatever the channel's moments are. The other
    arguments are those of `simulate`.

    >>> from paim_torch import RayleighChannel
    >>> bpsk = Scheme(n_t=1, m=2)  # a single pair, so the bound is the BER
    >>> round(channel_bound(bpsk, RayleighChannel(bpsk, n_r=1), 10).bound.item(), 6)
    0.023269
    """
    metric, powers = Bound(draws), parse_powers(power_dbm)
    link = Link(scheme, channel, noise_dbm=noise_dbm)
    check_combination(link, [BOUND])
    for feature, problem in conflicts(link, [BOUND], refuses=False):
        raise InputError(f"{feature} {problem}")
    if not (distribution := Distribution(link.channel)).fixed:
        return Bounds(**average(metric, scheme, channel, powers, noise_dbm=noise_dbm, seed=seed))
    with in_eval_mode(link.channel):
        metric.prepare(link)
        exact, approximate = fixed_state_bounds(scheme, distribution, _noise(link, powers))
    return Bounds(exact, torch.zeros_like(exact), approximate, torch.zeros_like(exact))
