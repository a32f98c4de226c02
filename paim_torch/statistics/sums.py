"""The running mean of a metric's values at one point, with its standard error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paim_torch.statistics.counts import GROUPS


@dataclass(frozen=True)
class Sums:
    """What is kept of the draws so far. `means` and `scatters` have an entry for each column.

    Where draws are not independent, as when a stored channel is met twice, they are also summed in
    groups that are.
    """

    draws: int = 0
    means: Sequence[float] = ()
    scatters: Sequence[float] = ()  # the sums of squared departures from the means
    group_draws: Sequence[int] = ()
    group_sums: Sequence[Sequence[float]] = ()
    seconds: float = 0.0
    abandoned: int = 0  # the searches that were given up at the time limit

    @classmethod
    def of(cls, values: np.ndarray, units: np.ndarray | None) -> "Sums":
        """Sum `values` `[columns, B]`. Draws with the same entry of `units` `[B]` share a group."""
        # Working from the first value leaves a constant with no scatter at all.
        means = values[:, 0] + (values - values[:, :1]).mean(1)
        scatters = np.square(values - means[:, None]).sum(1)
        sums = cls(values.shape[1], means.tolist(), scatters.tolist())
        if units is None:
            return sums
        groups = units % GROUPS
        return replace(
            sums,
            group_draws=np.bincount(groups, minlength=GROUPS).tolist(),
            group_sums=[np.bincount(groups, column, GROUPS).tolist() for column in values],
        )

    def __add__(self, other: "Sums") -> "Sums":
        """Merge by the update of Chan, Golub and LeVeque, which loses no digits to cancelling."""
        seconds, abandoned = self.seconds + other.seconds, self.abandoned + other.abandoned
        if not (self.draws and other.draws):
            return replace(self if self.draws else other, seconds=seconds, abandoned=abandoned)
        draws = self.draws + other.draws
        step, share = np.subtract(other.means, self.means), other.draws / draws
        return Sums(
            draws,
            np.add(self.means, step * share).tolist(),
            (np.add(self.scatters, other.scatters) + step**2 * self.draws * share).tolist(),
            np.add(self.group_draws, other.group_draws).tolist(),
            np.add(self.group_sums, other.group_sums).tolist(),
            seconds,
            abandoned,
        )

    def without(self, column: int) -> "Sums":
        """Return the sums over the draws where `column` is 0. The rest must be 0 in all others."""
        draws = self.draws - round(self.means[column] * self.draws) if self.draws else 0
        if draws in (0, self.draws):
            return self if draws else Sums()
        means = np.multiply(self.means, self.draws / draws)
        scatters = self.scatters - means**2 * draws * (1 - draws / self.draws)
        in_groups = np.subtract(
            self.group_draws, self.group_sums[column] if self.group_draws else ()
        )
        return replace(
            self,
            draws=draws,
            means=means.tolist(),
            scatters=scatters.clip(min=0).tolist(),
            group_draws=in_groups.round().astype(int).tolist(),
        )

    def standard_error(self, column: int) -> float:
        """Return the standard error of one column's mean, or NaN if a single unit gave it."""
        units, scatter = self.draws, self.scatters[column]
        if self.group_draws:
            expected = self.means[column] * np.array(self.group_draws)
            units = int(np.count_nonzero(self.group_draws))
            scatter = np.square(np.subtract(self.group_sums[column], expected)).sum()
        return math.sqrt(scatter * units / (units - 1)) / self.draws if units > 1 else math.nan
