"""The one way in which a link is put together, for `simulate` and for the command alike."""

from collections.abc import Collection, Iterator, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import torch

from paim_torch.channel.base import Channel
from paim_torch.channel.contract import try_channel
from paim_torch.channel.stored import DatasetSplit, fingerprint, stored_draws
from paim_torch.coding.contract import Code
from paim_torch.detection.base import Detector
from paim_torch.estimation.contract import ChannelEstimator
from paim_torch.link.checks import try_link
from paim_torch.link.link import Link, Precoder
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.coded import CodedEstimator
from paim_torch.simulation.curve import Row
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.importance import ImportanceEstimator
from paim_torch.simulation.rows import make_row
from paim_torch.simulation.sampler import Estimator
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.stopping import Stop
from paim_torch.support.devices import is_auto, resolve_device
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.levels import from_ebn0, parse_powers
from paim_torch.support.notices import notify

EstimatorName = Literal["plain", "importance"]
Precision = Literal["single", "double"]
_ESTIMATORS = {"plain": Estimator, "importance": ImportanceEstimator}
_PRECISIONS = {"single": torch.complex64, "double": torch.complex128}


@dataclass
class Simulation:
    """One curve, checked and ready to run. The fields are the arguments of `simulate`."""

    scheme: Scheme
    channel: Channel
    detector: Detector
    power_dbm: float | str | Sequence[float] | None
    _: KW_ONLY
    stop: Stop
    ebn0_db: float | str | Sequence[float] | None = None
    precoder: Precoder | None = None
    noise_dbm: float | None = None
    estimator: str = "plain"
    pilots: int = 0
    symbols_per_draw: int = 1
    code: Code | None = None
    channel_estimator: ChannelEstimator | None = None
    held_out: bool = False
    seed: int = 0
    device: torch.device | str = "cpu"
    precision: str = "single"
    untrained: Collection[str] = ()  # the arguments whose network is only there to be checked

    def __post_init__(self) -> None:
        check_choice("precision", self.precision, [*_PRECISIONS])
        check_choice("estimator", self.estimator, [*_ESTIMATORS])
        if not isinstance(self.stop, Stop):
            raise InputError(
                "stop must be a Stop, such as Stop(errors=1000) or Stop(max_trials=1000); "
                f"got {self.stop!r}"
            )
        if (self.power_dbm is None) == (self.ebn0_db is None):
            raise InputError("give either power_dbm or ebn0_db")
        self.link = link = Link(
            self.scheme,
            self.channel,
            self.precoder,
            self.noise_dbm,
            self.pilots,
            self.symbols_per_draw,
            _PRECISIONS[self.precision],
            resolve_device(self.device),
            self.code,
            self.channel_estimator,
        )
        networks = self.detector, self.channel_estimator
        seen = {getattr(part, "trained_on", None) for part in networks} - {None}
        if self.held_out or (seen and fingerprint(self.channel) in seen):
            self.link = link = link.with_channel(DatasetSplit(self.channel, "held out"))
            held = f"{stored_draws(link.channel)} of {stored_draws(self.channel)} stored draws"
            notify(f"simulating on the {held} that are held out from training")
        if self.ebn0_db is None:
            self.powers = parse_powers(self.power_dbm)
        else:
            self.powers = from_ebn0(self.ebn0_db, link.noise_level_dbm, link.information_bits)
        coded = self.code is not None and self.estimator == "plain"
        kind = CodedEstimator if coded else _ESTIMATORS[self.estimator]
        self.worker = kind(link, self.detector, self.seed)
        if self.stop.max_trials < (least := self.worker.trials_per_draw):
            unit = f"the {least} channel uses that code.n takes" if coded else "symbols_per_draw"
            raise InputError(f"stop.max_trials={self.stop.max_trials} is less than {unit}")
        self.worker.any_device = is_auto(self.device)
        with self.evaluating():
            try_channel(
                self.scheme, self.channel, with_law=self.worker.weighted, device=link.device
            )
            try_link(link, self.detector, self.powers, self.untrained)

    def swap(self, **parts: Any) -> None:
        """Take the parts that training has made, and check them."""
        vars(self).update(parts, untrained=set(self.untrained) - parts.keys())
        self.__post_init__()

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Parts that are modules move to the device, and are in eval mode for a while."""
        modules = [
            p
            for p in (self.detector, *self.link.optional_parts.values())
            if isinstance(p, torch.nn.Module)
        ]
        modes = {inner: inner.training for module in modules for inner in module.modules()}
        try:
            for module in modules:
                module.to(self.link.device).eval()
            yield
        finally:
            for inner, training in modes.items():
                inner.training = training

    def engine(self, counts: MutableMapping[float, Counts]) -> Engine:
        """It goes on from `counts`, and adds to them."""
        return Engine(self.worker, self.stop, self.powers, counts)

    def rows(self, engine: Engine) -> Mapping[float, Row]:
        """Of each power that has had a trial."""
        shared = self.link, self.worker.sampling
        return {
            power: make_row(*shared, power, engine.counts[power], reason or "unfinished")
            for power, reason in engine.reasons.items()
            if engine.counts[power].trials
        }
