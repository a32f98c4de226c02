"""Any metric as the objective of a placement."""

import math
from dataclasses import replace
from typing import Self, cast

import torch
from torch import Tensor

from paim_torch.access.base import Access
from paim_torch.channel.base import Channel
from paim_torch.channel.geometry import Geometry
from paim_torch.channel.placement import Guided, Spread
from paim_torch.detection.auto import affordable_detector
from paim_torch.link.batch import Batch
from paim_torch.link.conflicts import check_combination
from paim_torch.link.link import Link
from paim_torch.placement.costs import LayoutCost
from paim_torch.simulation.metric import TRIAL_DRAWS, Metric, checked_values, failure, keys_of
from paim_torch.support.errors import InputError
from paim_torch.support.parts.modules import in_eval_mode
from paim_torch.support.seeds import stream

_SAMPLES = 32  # of the noise, the bits or the generator, for a metric that reads those


class MetricCost(LayoutCost):
    """A metric's first column, on a link with perfect CSI, ideal hardware and no precoder."""

    def __init__(self, channel: Guided, metric: Metric) -> None:
        super().__init__(channel)
        link = Link(
            channel.scheme,
            cast(Channel, channel),
            noise_dbm=self.operating_point.noise_dbm,
            dtype=torch.complex128,
            access=self.access,
        )
        if metric.uses_detector:
            link = replace(link, detector=affordable_detector(link.streams.detected))
        self._metric, self.link = metric, link
        check_combination(link, keys_of([metric]))
        if type(metric).value is Metric.value:
            raise InputError(
                f"placement.objective={metric.name} has no value for a single draw. The union "
                "bound can be the objective only for one user without beams"
            )
        self._columns = list(metric.columns_on(metric.prepare(link)))
        if metric.higher_is_better is None:
            self.caveats = (
                f"the placement maximises {metric.name}. Set higher_is_better = True on the "
                "metric to confirm that, or False to minimise it",
            )
        users = channel.users(TRIAL_DRAWS, stream("placement")).reshape(TRIAL_DRAWS, -1, 3)
        x = Spread()(channel, users).repeat(TRIAL_DRAWS, channel.scheme.n_wg)
        first, second = (self._costs(Geometry(channel, users, x), seed) for seed in (0, 1))
        self.samples = 1 if torch.equal(first, second) else _SAMPLES

    def under(self, access: Access) -> Self:
        other = super().under(access)
        other.link = replace(self.link, access=access)
        return other

    def of(self, geometry: Geometry) -> Tensor:
        draws = torch.arange(len(geometry.x)).repeat_interleave(self.samples)
        return self._costs(geometry.select(draws), 0).view(-1, self.samples).mean(1)

    def of_layouts(self, users: Tensor, x: Tensor) -> Tensor:
        if self.samples == 1:
            return super().of_layouts(users, x)
        # One call for each layout gives all the layouts of a draw the same random numbers.
        of_one = super().of_layouts
        return torch.cat([of_one(users, layout) for layout in x.split(1, 1)], 1)

    def _costs(self, geometry: Geometry, seed: int) -> Tensor:
        link, metric = self.link, self._metric
        h, key = geometry.gains_at(geometry.users), (seed, "objective")
        draws = link.draw_over(h, *key)._replace(geometry=geometry)
        try:
            with in_eval_mode(metric):
                output = metric.value(Batch(link, draws, self.amplitude, key))
            values = checked_values(metric.name, self._columns, output, len(h))
        except Exception as error:
            problem = failure(error, link)
            raise InputError(f"placement.objective={metric.name} fails: {problem}") from error
        costs = values[0].double() * (1 if metric.higher_is_better is False else -1)
        if metric.left_out_if is not None:
            costs = costs.masked_fill(
                values[self._columns.index(metric.left_out_if)].bool(), math.inf
            )
        if costs.isnan().any():
            raise InputError(
                f"placement.objective={metric.name} gives NaN for some layouts. Make the metric "
                "finite for every layout"
            )
        return costs
