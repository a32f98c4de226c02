"""Average any metric over draws of a link."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.contract import try_channel
from paim_torch.channel.distribution import is_constant
from paim_torch.channel.files.stored import rows_in_turn, stored_draws
from paim_torch.detection.search.limit import SLOW_SEARCH, SearchAbandoned, search_limit
from paim_torch.impairments.base import settings_of
from paim_torch.link.link import Link
from paim_torch.simulation.curve import Row
from paim_torch.simulation.metric import TRIAL_DRAWS, Metric, checked_values, failure, shape_hint
from paim_torch.simulation.samplers.base import LEAST_SEARCH_SECONDS, Evaluate, Sampler
from paim_torch.statistics.column import Column
from paim_torch.statistics.interval import Sampling, share_interval
from paim_torch.statistics.sums import Sums
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import Part
from paim_torch.support.tensors import trial_draws


class MetricSampler(Sampler[Sums]):
    """Sums a metric's values over `draws` single uses of the link.

    No one search may take longer than `max_seconds`.
    """

    empty = Sums()

    def __init__(
        self, metric: Metric, link: Link, seed: int, draws: int, max_seconds: float | None = None
    ) -> None:
        link = metric.prepare(link).single_uses()
        super().__init__(link if metric.uses_detector else replace(link, detector=None), seed)
        self.metric, self.schedule = metric, metric.schedule(self.link)
        self.columns = dict(metric.columns_on(self.link))
        if metric.left_out_if not in (None, *self.columns):
            raise InputError(f"left_out_if of metric {metric.name} must name one of its columns")
        self._left_out = [*self.columns].index(metric.left_out_if) if metric.left_out_if else None
        self._search_seconds = max(LEAST_SEARCH_SECONDS, max_seconds or math.inf)
        self._stored, enough = stored_draws(link.channel), metric.most_draws(self.link)
        has_other_draws = link.doppler or (link.pilots and link.transmitter.rates_follow_csi)
        if enough is None and metric.channel_only and not has_other_draws:
            enough = self._stored
            if is_constant(link.channel):
                try_channel(link.channel, with_distribution=True, device=link.device)
                enough = 1
        self.most_draws, self._exact = min(draws, enough or draws), enough == 1
        self._ignored = settings_of(link.hardware_impairments) if metric.channel_only else ""
        self._meets_channels_again = 1 < self._stored < self.most_draws

    @property
    def parts(self) -> Sequence[Part]:
        return [*self.link.parts, self.metric, *self.metric.made_of]

    def piece_limits(self) -> Iterator[int]:
        yield from super().piece_limits()
        if own := self.metric.draws_per_piece(self.link):
            yield own

    def reason(self, totals: Sums) -> str | None:
        if totals.draws >= self.most_draws:
            return "draws"
        return "max_seconds" if totals.abandoned else None

    def search_seconds(self, totals: Sums) -> float:
        return self._search_seconds

    def prepare(self, batch: int) -> Evaluate[Sums]:
        first = self.schedule.start(batch)
        turns = np.arange(first, min(self.schedule.start(batch + 1), self.most_draws))
        value_at = self.metric.draw(self.link, self.seed, batch, turns)
        # All uses of one stored channel must fall in the same group.
        units = rows_in_turn(self._stored, turns, self.seed) if self._stored > 1 else turns
        grouped = self.metric.always_grouped or self._meets_channels_again

        def evaluate(power_dbm: float, rows: slice) -> Sums:
            values = self._checked(value_at(power_dbm, rows), len(turns[rows]), power_dbm)
            table = torch.stack([column.cpu().double() for column in values]).numpy()
            return Sums.of(table, units[rows] if grouped else None)

        if self.metric.ignores_power:
            return lambda powers, rows: [evaluate(next(iter(powers)), rows)] * len(powers)
        return lambda powers, rows: [evaluate(power, rows) for power in powers]

    @torch.no_grad()
    def try_metric(self, powers: Sequence[float]) -> None:
        """Refuse a user's metric that fails on a few draws, and learn which columns are shares."""
        name, turns = self.metric.name, np.arange(trial_draws(TRIAL_DRAWS, self.link.draw_shape))
        for power in sorted({min(powers), max(powers)}):
            try:
                with search_limit(LEAST_SEARCH_SECONDS):
                    value_at = self.metric.draw(self.link, self.seed, 0, turns)
                    outputs = [value_at(power, slice(0, len(turns))) for _ in range(2)]
            except SearchAbandoned:
                continue
            except Exception as error:
                raise InputError(f"metric {name} fails: {failure(error, self.link)}") from error
            first, again = (self._checked(output, len(turns), power) for output in outputs)
            for column, a, b in zip(list(self.columns), first, again, strict=True):
                if not torch.allclose(a.double(), b.double(), atol=0):
                    raise InputError(
                        f"metric {name} gives other values for the same draws, so a run could not "
                        "be repeated or resumed. A Metric can take randomness from batch.generator"
                    )
                if a.dtype == torch.bool and not self.columns[column].share:
                    self.columns[column] = self.columns[column]._replace(share=True)

    def _checked(self, output: Any, size: int, power_dbm: float) -> list[Tensor]:
        """Return the metric's values, each finite, with zeros in the draws that it leaves out."""
        name = self.metric.name
        try:
            values = checked_values(name, list(self.columns), output, size)
        except InputError as error:
            raise InputError(f"{error}{shape_hint(self.link)}") from None
        if self._left_out is not None:
            unwanted = values[self._left_out].bool()
            values = [value.masked_fill(unwanted, 0) for value in values]
            values[self._left_out] = unwanted
        for column, value in zip(self.columns.values(), values, strict=True):
            if not value.isfinite().all():
                raise InputError(f"metric {name} gives NaN or infinity at {power_dbm:g} dBm")
            if column.share and not _is_share(value, column.out_of):
                raise InputError(
                    f"metric {name} must give only true and false for a column with share=True"
                )
        return values

    def row(self, sums: Sums) -> Row:
        """Return the metric's columns for one point. They are NaN if it has no draws."""
        row: Row = dict.fromkeys(result_names(self.columns), math.nan)
        kept = sums if self._left_out is None else sums.without(self._left_out)
        for index, (name, column) in enumerate(self.columns.items()):
            own = sums if index == self._left_out else kept
            if not own.draws:
                continue
            row[name] = own.means[index]
            row[f"{name}_se"] = 0.0 if self._exact else own.standard_error(index)
            if column.share:
                things = column.out_of * own.draws
                row[name] = share = round(row[name] * things) / things
                ends = self._share_interval(share, column.out_of, own, index)
                row[f"{name}_low"], row[f"{name}_high"] = map(float, ends)
        notes = [self.metric.note(self.link), "ideal hardware" if self._ignored else ""]
        if kept.draws < sums.draws:
            notes.append(f"{sums.draws - kept.draws} of {sums.draws} draws left out")
        if sums.draws < self.most_draws:
            notes.append(f"{sums.draws} of {self.most_draws} draws")
        if note := ", ".join(filter(None, notes)):
            row[note_name(self.columns)] = note
        return row

    def _share_interval(self, share: float, out_of: int, sums: Sums, index: int) -> tuple[Any, Any]:
        if self._exact:
            return share, share
        units, scatter = sums.draws, sums.scatters[index]
        if self._meets_channels_again and units > self._stored:
            units = self._stored
            scatter = sums.standard_error(index) ** 2 * units * (units - 1)
        if out_of > 1:
            return Sampling(out_of, words=out_of).share_estimate(share, scatter, units)
        return share_interval(np.array(share * units), units)

    def caveats(self, sums: Mapping[float, Sums]) -> list[str]:
        """List what a reader should know before trusting these points."""
        rows = [{"power_dbm": power, **self.row(own)} for power, own in sums.items()]
        notes = list(self.metric.doubts(rows))
        if self._ignored:
            notes.append(
                f"metric {self.metric.name} sees only the channel, so its value is that of ideal "
                f"hardware and ignores {self._ignored}"
            )
        if cut := [f"{power:g}" for power, own in sums.items() if own.abandoned]:
            where = f"{self.metric.name} at {', '.join(cut)} dBm"
            notes.append(f"stop.max_seconds cut {where} short: {SLOW_SEARCH}")
        return notes


def _is_share(values: Tensor, out_of: int) -> bool:
    counts = values.double() * out_of
    return bool(((counts - counts.round().clamp(0, out_of)).abs() < 1e-4).all())


def result_names(columns: Mapping[str, Column]) -> list[str]:
    """List the columns of numbers that a metric with these `columns` adds to a row."""
    names = []
    for name, column in columns.items():
        names += [name, f"{name}_se", *([f"{name}_low", f"{name}_high"] if column.share else [])]
    return names


def note_name(columns: Mapping[str, Column]) -> str:
    """Name the column of text that qualifies a metric's values."""
    return f"{next(iter(columns))}_note"
