"""What the engine may ask of a metric: any result that is a mean over draws of the link."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.uplink import Uplink
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link
from paim_torch.link.schedule import Schedule
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column
from paim_torch.support.errors import InputError, describe, warn
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.base import Part, guarantee
from paim_torch.support.parts.building import build, locate, name_of
from paim_torch.support.parts.catalogue import targets_in
from paim_torch.support.text import snake_case

DRAWS = 2**16
#: A metric is first tried on so many draws. No link has this size, so a wrong axis shows.
TRIAL_DRAWS = 13


class Metric(Part):
    """A result beside the error rate. To add one, subclass this and write `value`.

    The simulator averages the values at each power, and gives each column a standard error.

    >>> class Snr(Metric):
    ...     channel_only = True
    ...     def value(self, batch):
    ...         return batch.h.abs().square().mean((1, 2)) / batch.noise_var
    """

    #: How many draws to average over. `metrics_draws` overrides it.
    draws: int = DRAWS
    #: True if its value depends on `batch.h` or `batch.gains` alone. A stored channel is then
    #: used once at most, and a constant one gives an exact result.
    channel_only: bool = guarantee("value")
    #: True if it reads the batch's `detector`, `decisions` or `llr`.
    uses_detector: bool = False
    #: True to take the standard error between groups of draws, even where draws are independent.
    always_grouped: bool = False
    #: Names its random stream. Metrics that share one see the same draws.
    stream: str = "metrics"
    #: As a `placement.objective`, True maximises its first column and False minimises it.
    higher_is_better: bool | None = None
    #: Names one of its columns, a share. Draws where that is true are left out of the other means.
    left_out_if: str | None = None
    #: True if its value does not depend on `power_dbm`, so that it is found once for all powers.
    ignores_power: bool = guarantee("value", "draw")

    @cached_property
    def name(self) -> str:
        """The name of its figure and of its one column, by default its class's in snake case."""
        return snake_case(type(self).__name__)

    @cached_property
    def columns(self) -> Mapping[str, Column]:
        """The results that it adds, by name. A subclass may set this and `name` as attributes."""
        return {self.name: Column(self.name)}

    def columns_on(self, link: Link) -> Mapping[str, Column]:
        """Return its columns on this link, if they depend on it, as one for each user does."""
        return self.columns

    def value(self, batch: Batch) -> Any:
        """Return a real tensor `[B]`, or for several columns a tuple or a dict of them.

        A boolean tensor makes its column a share. Take any randomness from `batch.generator`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define value(batch)")

    def prepare(self, link: Link) -> Link:
        """Refuse a link that it cannot measure, and return the link to average it on."""
        return link

    def note(self, link: Link) -> str:
        """Return a few words that must stand beside its values on this link, if any."""
        return ""

    def doubts(self, rows: Sequence[Row]) -> Iterator[str]:
        """Yield a warning for anything in its finished rows that should not be trusted."""
        yield from ()

    def most_draws(self, link: Link) -> int | None:
        """Return how many draws tell all there is to know on this link, if any number does."""
        return None

    def draws_per_piece(self, link: Link) -> int | None:
        """Return how many draws take about a second, if it is slow. Runs save between pieces."""
        return None

    def schedule(self, link: Link) -> Schedule:
        """Return the sizes of its batches."""
        return link.schedule

    def draw(
        self, link: Link, seed: int, batch: int, turns: np.ndarray
    ) -> Callable[[float, slice], Any]:
        """Make the draws numbered `turns`, and return a function of a power and some of their rows.

        That function gives what `value` does. Only a metric with draws of its own overrides this.
        """
        draws = link.draw(len(turns), seed, batch, self.stream, turns=turns)

        def value_at(power_dbm: float, rows: slice) -> Any:
            key = seed, batch, self.stream, "own", rows.start
            return self.value(Batch(link, draws.select(rows), link.amplitude(power_dbm), key))

        return value_at


def checked_values(name: str, columns: Sequence[str], output: Any, size: int) -> list[Tensor]:
    """Return what a metric's `value` gave as one real tensor `[size]` for each column."""
    if isinstance(output, Mapping) and output.keys() == set(columns):
        output = [output[column] for column in columns]
    values = list(output) if isinstance(output, tuple | list) else [output]
    if len(values) != len(columns) or not all(isinstance(v, Tensor | np.ndarray) for v in values):
        raise InputError(
            f"metric {name} must return one tensor [B] for each of its columns "
            f"({', '.join(columns)}), got a {type(output).__name__}"
        )
    values = [torch.as_tensor(value) for value in values]
    for value in values:
        if value.shape != (size,) or value.is_complex():
            raise InputError(
                f"metric {name} must return a real value for each draw, of shape [{size}]; got "
                f"{value.dtype} {[*value.shape]}"
            )
    return values


def keys_of(metrics: Sequence[Metric]) -> list[str]:
    """Return the keys that ask for those of the metrics that are built in."""
    ours = (m for m in metrics if type(m).__module__.startswith("paim_torch.metrics."))
    return [f"{metric.name}=true" for metric in ours]


def failure(error: Exception, link: Link) -> str:
    """Describe the error that a metric raised. Our own errors need no hint."""
    return describe(error) + ("" if isinstance(error, InputError) else shape_hint(link))


def shape_hint(link: Link) -> str:
    """Return what the author of a metric that fails with an access scheme may not know."""
    if not link.has_user_axis:
        return ""
    if isinstance(link.access, Uplink):
        return ". In the uplink h is [B, 1, n_wg, n_users], from the users to the waveguides"
    return ". On this link h has an axis of users: it is [B, n_users, n_r, streams]"


def with_known_channel(link: Link, name: str) -> Link:
    """Return the link in double precision and without pilots, as the metric `name` takes it."""
    if link.pilots:
        warn(f"{name} assumes a receiver that knows the channel, so it ignores csi=pilots")
    return replace(link, pilots=0, channel_estimator=None, dtype=torch.complex128)


class _FunctionMetric(Adapter, Metric):
    """A callable of `(h, noise_var)`. It gets double precision, since real gains are tiny."""

    taken_over = ("higher_is_better",)

    def __init__(self, wrapped: Callable[..., Any]) -> None:
        super().__init__(wrapped)
        self.name, self.channel_only = name_of(wrapped), True

    def value(self, batch: Batch) -> Any:
        return self.wrapped(batch.h.to(torch.complex128), batch.noise_var)


def as_metric(given: Any, offered: Mapping[str, Any]) -> Metric:
    """Accept a `Metric`, a function of `(h, noise_var)`, a class or a built-in metric's name.

    A class is built from `offered`.
    """
    if isinstance(given, str) and given in targets_in("metric"):
        given = locate("metrics", targets_in("metric")[given])
    found = build("metrics", given, offered, {}) if isinstance(given, type) else given
    if isinstance(found, Metric):
        return found
    if not callable(found):
        raise InputError(
            f"a metric must be a function of (h, noise_var) or a Metric, got {found!r}"
        )
    return _FunctionMetric(found)
