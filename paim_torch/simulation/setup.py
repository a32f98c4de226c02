"""The one way in which a link is put together, for `simulate` and for the command alike."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, cast

import torch

from paim_torch.channel.contract import try_channel
from paim_torch.channel.files.stored import DatasetSplit, dataset_fingerprint, stored_draws
from paim_torch.detection.base import Detector
from paim_torch.link.checks import power_for_snr, try_link
from paim_torch.link.conflicts import CODE, check_combination, conflicts
from paim_torch.link.link import Link
from paim_torch.link.reuse import symbols_to_share
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.curve import Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.metric import Metric, keys_of
from paim_torch.simulation.rows import RESERVED_COLUMNS, link_row, make_row
from paim_torch.simulation.samplers.averaging import MetricSampler, note_name, result_names
from paim_torch.simulation.samplers.coded import CodedSampler
from paim_torch.simulation.samplers.importance import ImportanceSampler
from paim_torch.simulation.samplers.plain import ErrorSampler
from paim_torch.simulation.scouting import Scout
from paim_torch.statistics.column import Column, of_user
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.stopping import Stop
from paim_torch.statistics.sums import Sums
from paim_torch.support import limits
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import InputError, check_choice, check_count, check_number, warn
from paim_torch.support.levels import ebn0_offset_db, from_ebn0, parse_powers
from paim_torch.support.notices import notify
from paim_torch.support.parts.modules import has_weights, in_eval_mode, move
from paim_torch.support.text import is_auto

DEFAULT_TARGETS = (1e-3,)
EstimatorName = Literal["plain", "importance"]
Precision = Literal["single", "double"]
_SAMPLERS = {"plain": ErrorSampler, "importance": ImportanceSampler}
_TYPICAL_SNR_DB = 15  # near the middle of most waterfalls
_PRECISIONS = {"single": torch.complex64, "double": torch.complex128}


@dataclass
class Simulation:
    """One curve, checked and ready to run. The fields are the arguments of `simulate`."""

    scheme: Scheme
    channel: Any
    detector: Detector | None
    power_dbm: float | str | Sequence[float] | None
    _: KW_ONLY
    stop: Stop = field(default_factory=Stop)
    ebn0_db: float | str | Sequence[float] | None = None
    precoder: Any = None
    access: Any = "waveguide"
    noise_dbm: float | None = None
    estimator: str = "plain"
    pilots: int = 0
    symbols_per_draw: int | str = 1
    code: Any = None
    channel_estimator: Any = None
    impairments: Any = ()
    held_out: bool = False
    seed: int = 0
    device: torch.device | str = "cpu"
    precision: str = "single"
    ber: bool = True
    metrics: Sequence[tuple[Metric, int]] = ()  # each with its draws
    target_ber: Sequence[float] = DEFAULT_TARGETS  # for automatic powers
    label: str = ""  # names the curve in warnings
    tries_link: bool = True  # false for a lone average, which has no use for the advice
    stored_device: str | None = None  # that of the counts so far, which `device=auto` keeps to

    def __post_init__(self) -> None:
        self._check_arguments()
        link = self._make_link()
        if link.scheme.tables.has_gradient or link.channel.scheme.tables.has_gradient:
            raise InputError(
                "the scheme's symbols require a gradient, and a simulation has none. Build the "
                "scheme, its channel and its detector from scheme.with_symbols(symbols.detach())"
            )
        asked = keys_of([metric for metric, _ in self.metrics])
        asked += [f"estimator={self.estimator}", *([CODE] if link.code else [])] if self.ber else []
        check_combination(link, asked)
        link = holding_out(link, self.held_out)
        prefers_cuda = self._prefers_cuda(link)
        link = replace(link, device=resolve_device(self.device, prefers_cuda=prefers_cuda))
        _check_names([metric for metric, _ in self.metrics], link)
        #: The powers in dBm. Automatic ones are a guess, until the `scout` has found them.
        self.powers = self._first_powers(link)
        link = link.designed_for(self.powers)
        if is_auto(self.symbols_per_draw) and self.estimator == "plain":
            link = replace(link, symbols_per_draw=min(symbols_to_share(link), self.stop.max_trials))
        self.link = link
        #: What counts the errors, unless `ber` is false.
        self.error_sampler = self._error_sampler() if self.ber else None
        weighted = self.error_sampler is not None and self.error_sampler.weighted
        with self.evaluating():
            try_channel(link.channel, with_distribution=weighted, device=link.device)
            draws_globally = self.tries_link and try_link(link, self.powers)
            #: What averages each metric, by its name; None for one that does not apply.
            self.metric_samplers = {m.name: self._metric_sampler(m, n) for m, n in self.metrics}
        for sampler in (self.error_sampler, *self.metric_samplers.values()):
            if sampler is not None:
                sampler.any_device = is_auto(self.device) and prefers_cuda
                sampler.draws_globally = draws_globally

    def _prefers_cuda(self, link: Link) -> bool:
        """Only a network gains from a GPU. Each kind of device has its own random draws."""
        if self.stored_device is not None:
            return self.stored_device == "cuda"
        return has_weights(*link.parts, *(metric for metric, _ in self.metrics))

    @property
    def has_automatic_powers(self) -> bool:
        """Whether a search is to choose the powers."""
        return is_auto(self.power_dbm) or is_auto(self.ebn0_db)

    def _first_powers(self, link: Link) -> list[float]:
        if self.has_automatic_powers:
            # Any design will do to learn the channel's gain.
            link = link.designed_for([min(link.noise_level_dbm + 100, limits.LEVEL_DBM)])
            with self._evaluating(link):
                try_channel(link.channel, device=link.device)
                return [power_for_snr(link, _TYPICAL_SNR_DB)]
        if self.ebn0_db is None:
            return parse_powers(self.power_dbm)
        return from_ebn0(self.ebn0_db, link.noise_level_dbm, link.bits_per_sender)

    def scout(self, probes: dict[str, dict[str, Any]]) -> Scout:
        """Return the search for automatic powers, which goes on from the counts in `probes`."""
        assert self.error_sampler is not None
        link, offset = self.link, 0.0
        if self.ebn0_db is not None:
            offset = ebn0_offset_db(link.noise_level_dbm, link.bits_per_sender)
        return Scout(self.error_sampler, self.target_ber, offset, probes)

    def _check_arguments(self) -> None:
        check_choice("precision", self.precision, [*_PRECISIONS])
        check_choice("estimator", self.estimator, [*_SAMPLERS])
        if not isinstance(self.stop, Stop):
            raise InputError(
                "stop must be a Stop, such as Stop(errors=1000) or Stop(max_trials=1000); "
                f"got {self.stop!r}"
            )
        if (self.power_dbm is None) == (self.ebn0_db is None):
            raise InputError(
                "power_dbm and ebn0_db both set the powers; give either power_dbm or ebn0_db"
            )
        if self.has_automatic_powers:
            key = "power_dbm" if self.ebn0_db is None else "ebn0_db"
            if not (self.ber and self.target_ber):
                raise InputError(
                    f"{key}=auto chooses the powers from the BER, so it needs ber=true and a "
                    f"target_ber. Otherwise list the powers, as in {key}=0:5:30"
                )
            for target in self.target_ber:
                check_number("target_ber", target, 1e-30, 0.4)
        if not (self.ber or self.metrics):
            raise InputError("ber=false leaves nothing to measure; add rate=true or metrics=[...]")
        if self.detector is None and (self.ber or any(m.uses_detector for m, _ in self.metrics)):
            raise InputError("detector must be a paim_torch.Detector, got None")

    def _make_link(self) -> Link:
        symbols = self.symbols_per_draw
        return Link(
            self.scheme,
            self.channel,
            access=self.access,
            precoder=self.precoder,
            noise_dbm=self.noise_dbm,
            pilots=self.pilots,
            symbols_per_draw=1 if is_auto(symbols) else cast(int, symbols),
            dtype=_PRECISIONS[self.precision],
            code=self.code,
            channel_estimator=self.channel_estimator,
            detector=self.detector,
            impairments=self.impairments,
        )

    def _error_sampler(self) -> ErrorSampler:
        coded = self.code is not None and self.estimator == "plain"
        kind = CodedSampler if coded else _SAMPLERS[self.estimator]
        sampler = kind(self.link, self.seed, self.stop)
        if self.stop.max_trials < (least := sampler.trials_per_draw):
            unit = f"the {least} channel uses that code.n takes" if coded else "symbols_per_draw"
            raise InputError(f"stop.max_trials={self.stop.max_trials} is less than {unit}")
        return sampler

    def _metric_sampler(self, metric: Metric, draws: int) -> MetricSampler | None:
        check_count("metrics_draws", draws, 2, limits.AVERAGING_DRAWS)
        for feature, problem in conflicts(self.link, keys_of([metric]), refuses=False):
            where = f" on {self.label!r}" if self.label else ""
            warn(f"{feature}{where} {problem}; its {metric.name} columns stay empty")
            return None
        sampler = MetricSampler(metric, self.link, self.seed, draws, self.stop.max_seconds)
        for caveat in metric.caveats:
            warn(caveat)
        if not metric.tested:
            sampler.try_metric(self.powers)
        return sampler

    def evaluating(self) -> AbstractContextManager[None]:
        """Move the parts that are modules to the device, and keep them in eval mode for a while."""
        return self._evaluating(self.link)

    @contextmanager
    def _evaluating(self, link: Link) -> Iterator[None]:
        metrics = [metric for metric, _ in self.metrics]
        for part in (*link.optional_parts.values(), *link.impairments, *metrics):
            move(part, link.device)
        with in_eval_mode(*link.parts, *metrics):
            yield

    @property
    def metric_columns(self) -> dict[str, dict[str, Column]]:
        """The columns of each metric, by its name."""
        samplers = self.metric_samplers
        return {m.name: dict((samplers[m.name] or m).columns) for m, _ in self.metrics}

    def error_rows(self, engine: Engine[Counts]) -> Mapping[float, Row]:
        """Return a row for each power that has had a trial, or whose search was abandoned."""
        assert self.error_sampler is not None
        shared = self.link, self.error_sampler.sampling
        return {
            power: make_row(*shared, power, engine.totals[power], reason or "unfinished")
            for power, reason in engine.reasons.items()
            if engine.totals[power].trials or engine.totals[power].abandoned
        }

    def fill_metric(self, name: str, row: Row, power_dbm: float, sums: Sums) -> None:
        """Put one metric's results at a power into that power's `row`, which may be empty."""
        columns, sampler = self.metric_columns[name], self.metric_samplers[name]
        row.update(link_row(self.link, power_dbm) | row)
        row.pop(note_name(columns), None)
        row.update(sampler.row(sums) if sampler else dict.fromkeys(result_names(columns), math.nan))


def holding_out(link: Link, asked: bool = False) -> Link:
    """Keep to a file's held-out share if that is `asked`, or if a part was trained on the file."""
    seen = {part.trained_on for part in link.parts} - {None}
    if not (asked or (seen and dataset_fingerprint(link.channel) in seen)):
        return link
    split = DatasetSplit(link.channel, "held out")
    held = f"{stored_draws(split)} of {stored_draws(link.channel)} stored draws"
    notify(f"simulating on the {held} that are held out from training")
    return link.with_channel(split)


def _check_names(metrics: Sequence[Metric], link: Link) -> None:
    """Refuse a metric whose columns would overwrite other results, or could not be named."""
    taken, names = set(RESERVED_COLUMNS), set[str]()
    if link.has_user_axis:
        rates = ("ber", "fer") if link.code else ("ber",)
        taken |= {of_user(name, user) for name in rates for user in range(link.n_users)}
        taken |= {"n_users", "access"}
    if link.impairments:
        taken.add("impairments")
    for metric in metrics:
        columns = metric.columns_on(link)
        described = isinstance(columns, Mapping) and {*map(type, columns.values())} == {Column}
        if not described:
            raise InputError(f"the columns of metric {metric.name} must map names to pt.Column")
        for name in (metric.name, *columns):
            if not re.fullmatch(r"\w+", name):
                raise InputError(
                    "a metric and its columns need plain names, of letters, digits and _. "
                    f"{name!r} is not such a name"
                )
        own = {f"{name}{end}" for name in columns for end in ("", "_se", "_low", "_high", "_note")}
        if clashes := sorted(own & taken | {metric.name} & names):
            raise InputError(
                f"metric {metric.name} would overwrite the result {clashes[0]}; rename it"
            )
        taken |= own
        names.add(metric.name)
