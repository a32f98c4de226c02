"""The one link from bits to received vectors, shared by the simulator and by training.

A batch goes through `draw`, `known_channel`, the transmitter's `design`, and `receive`. Inside the
link a channel is drawn as `[B, users, n_r, positions]`. The transmitter turns it into the channel
from the streams to the receivers, `[B, receivers, antennas, columns]`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import Access, as_access, overrides
from paim_torch.access.uplink import Uplink
from paim_torch.access.waveguide import Waveguide
from paim_torch.channel.base import Channel, as_channel, in_precision
from paim_torch.channel.files.stored import rows_in_turn, stored_draws
from paim_torch.channel.geometry import Geometry
from paim_torch.channel.subcarriers import diagonal_matrix, subcarrier_gains
from paim_torch.channel.waveguides import optimises_metric
from paim_torch.coding.contract import Code, as_code
from paim_torch.coding.framing import Framing
from paim_torch.detection.base import Detector, as_detector
from paim_torch.estimation.contract import ChannelEstimator, as_estimator, estimate
from paim_torch.impairments.base import Impairment, as_impairments
from paim_torch.impairments.stale_csi import StaleCSI
from paim_torch.link.conditions import access_keys, channel_keys
from paim_torch.link.draws import Draws
from paim_torch.link.impaired import Impaired
from paim_torch.link.schedule import Schedule
from paim_torch.link.streams import Streams
from paim_torch.link.transmitter import Beamformed, Precoded, Transmitter, UplinkUsers
from paim_torch.modulation.scheme import Scheme
from paim_torch.modulation.signals import mean_power
from paim_torch.precoding.base import Precoder, as_precoder
from paim_torch.support import limits
from paim_torch.support.devices import Device
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.levels import check_level
from paim_torch.support.parts.base import Part, with_inner_parts
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import copy_on
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import as_array, check_complex, from_db

# How each optional part is checked, and wrapped if it is a user's plain object.
_OPTIONAL_PARTS = {
    "channel_estimator": as_estimator,
    "precoder": as_precoder,
    "access": as_access,
    "detector": as_detector,
    "code": as_code,
}


@dataclass(frozen=True)
class Link:
    """The parts between the bits and the receivers' decisions. Plain objects are wrapped here.

    `pilots` per position give a least-squares estimate, which `channel_estimator` may improve.
    No pilots means perfect knowledge of the channel. `conflicts.py` says which parts go together.
    """

    scheme: Scheme
    channel: Channel
    precoder: Precoder | None = None
    noise_dbm: float | None = None
    pilots: int = 0
    symbols_per_draw: int = 1
    dtype: torch.dtype = torch.complex64
    device: torch.device | str = "cpu"
    code: Code | None = None
    channel_estimator: ChannelEstimator | None = None
    detector: Detector | None = None
    access: Access = field(default_factory=Waveguide)
    impairments: tuple[Impairment, ...] = ()

    def __post_init__(self) -> None:
        check_count("csi.pilots", self.pilots, 0, limits.TRIALS)
        check_count("symbols_per_draw", self.symbols_per_draw, 1, limits.SYMBOLS_PER_DRAW)
        if self.noise_dbm is not None:
            check_level("noise_dbm", self.noise_dbm)
        if not isinstance(self.scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {name_of(self.scheme)}")
        object.__setattr__(self, "channel", as_channel(self.channel, self.scheme))
        object.__setattr__(self, "access", as_access(self.access))
        for name, part in self.optional_parts.items():
            object.__setattr__(self, name, _OPTIONAL_PARTS[name](part))
        if self.precoder is not None:
            object.__setattr__(self, "precoder", self.precoder.for_users(self.n_users))
        object.__setattr__(self, "impairments", as_impairments(self.impairments))
        if self.detector is not None:
            object.__setattr__(self, "detector", self.detector.for_impairments(self.impairments))
        if self.channel_estimator is not None and not self.pilots:
            raise InputError("channel_estimator needs pilots")
        self.scheme.tables.check_receivers(self.channel.n_r)
        layout = self.channel.scheme
        if (layout.n_t, layout.n_wg) != (self.scheme.n_t, self.scheme.n_wg):
            raise InputError(f"the channel was built for {layout}, not for {self.scheme}")
        self.check_memory(1, "symbols_per_draw")

    def draw(self, size: int, seed: int, *key: int | str, turns: np.ndarray | None = None) -> Draws:
        """Make `size` draws that depend on `seed` and `key` alone.

        Channel, bits and noise have separate streams, so curves share whichever of them match.
        With `turns`, the draws' numbers `[size]`, a channel file is read in turn.
        """
        file_rows = None
        if turns is not None and (held := stored_draws(self.channel)):
            file_rows = rows_in_turn(held, turns, seed)
        measured_h, h, geometry = self._channels(size, file_rows, seed, *key)
        draws = self.draw_over(h, seed, *key)
        return draws._replace(measured_h=measured_h, file_rows=file_rows, geometry=geometry)

    def draw_over(self, h: Tensor, seed: int, *key: int | str) -> Draws:
        """Draw the bits and the noise for given channels `[B, users, n_r, positions]`."""
        streams, sent, size = self.streams, self.streams.sent, len(h)
        words = torch.randint(
            1 << sent.word_bits,
            (size, self.symbols_per_draw, sent.n_wg),
            generator=self.stream(seed, *key, "bits"),
            dtype=torch.int32,
            device=self.device,
        )
        shape = size, self.symbols_per_draw, streams.receivers, streams.antennas
        noise, error = self._noise(shape, self.noise_var, seed, *key, "noise"), None
        if self.pilots:
            error = self._noise(h.shape, self._pilot_error_var, seed, *key, "pilots")
        return Draws(h, h, words, noise, error, None, (seed, *key), size)

    def _channels(
        self, size: int, file_rows: np.ndarray | None, *key: int | str
    ) -> tuple[Tensor, Tensor, Geometry | None]:
        """Return the channel when it is measured, and when it is used, with its geometry then."""
        channel, generator, geometry = self.channel, self.stream(*key, "channel"), None
        if self.doppler:
            arguments = size, generator, self.dtype, self.doppler, self.stream(*key, "doppler")
            if channel.has_geometry:
                measured, h, geometry = channel.sample_with_geometry(*arguments)
            else:
                measured, h = channel.sample_with_delay(*arguments)
            return self._checked(measured, size), self._checked(h, size), geometry
        if file_rows is not None:
            h = channel.take(file_rows, self.dtype)
        elif channel.has_geometry:
            h, _, geometry = channel.sample_with_geometry(size, generator, self.dtype)
        else:
            h = in_precision(channel.sample, self.dtype, size, generator)
        h = self._checked(h, size)
        return h, h, geometry

    def _checked(self, h: Tensor, size: int) -> Tensor:
        """Bring a channel's output to the link's device, precision and axes."""
        channel = self.channel
        h = h.to(self.device, self.dtype) if isinstance(h, Tensor) else h
        if not channel.always_finite:  # this check costs much of a quick draw
            check_complex(f"the output of channel {name_of(channel)}", h, size, *channel.draw_shape)
        return h.reshape(size, *self.draw_shape)

    def observe(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """Return what a detector gets: `y` and the known channel, for each receiver of each use.

        `amplitude` is `sqrt(rho)`: a number, or a tensor `[B, 1, 1, 1]` with one for each draw.
        """
        known = self.known_channel(draws, amplitude)
        return self.receive(draws, amplitude, known, self.transmitter.design(known))

    def known_channel(self, draws: Draws, amplitude: float | Tensor) -> Tensor:
        """Return the channel as pilots reveal it, with the power and before any design."""
        if self.channel_estimator is not None:
            found = estimate(self.channel_estimator, *self.pilot_estimate(draws, amplitude))
            return self._measurable(found.view_as(draws.h)) * amplitude
        known = draws.measured_h * amplitude
        if draws.estimate_error is None:
            return known
        return self._measurable(known.add_(draws.estimate_error))

    def pilot_estimate(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """Return least-squares estimates of `h` and their errors' variance, a row per user."""
        assert draws.estimate_error is not None
        deviation = self._pilot_error_var**0.5 / amplitude
        error_var = (draws.h.real.new_ones(*draws.h.shape[:2], 1, 1) * deviation).flatten().square()
        rough = self._measurable(draws.measured_h + draws.estimate_error / amplitude)
        return rough.flatten(0, 1), error_var

    def _measurable(self, h: Tensor) -> Tensor:
        """Keep the entries that pilots measure. A pilot on a subcarrier is heard only there."""
        return diagonal_matrix(subcarrier_gains(h)) if self.channel.has_subcarriers else h

    def receive(
        self, draws: Draws, amplitude: float | Tensor, known: Tensor, design: Any
    ) -> tuple[Tensor, Tensor]:
        """Finish `observe`. The signal goes through the true channel, whatever is `known`."""
        transmitter, impaired = self.transmitter, Impaired(self.impairments, draws)
        known = transmitter.apply(known, design)

        def true() -> Tensor:
            return known if self.knows_channel else transmitter.apply(draws.h * amplitude, design)

        def antenna_power() -> Tensor:
            return mean_power(self.streams.sent.tables, true())[:, None] + self.noise_var

        if any(impairment.acts_on_transmitter for impairment in self.impairments):
            h = draws.h * amplitude
            signal = transmitter.distorted_signal(h, design, draws.words, impaired.sent)
        elif self.has_user_axis:
            signal = self._signal(true(), draws.words)
        else:  # stored counts depend on whether the amplitude comes before or after the product
            signal = self._signal(transmitter.apply(draws.h, design), draws.words).mul_(amplitude)
        y = impaired.received(signal.add_(draws.noise), self.noise_var, antenna_power)
        return y.flatten(0, 2), self._for_detector(known)

    def observe_unscaled(self, draws: Draws, amplitudes: Sequence[float]) -> tuple[Tensor, Tensor]:
        """Observe at each amplitude and divide by it, so that one `h` serves `y` `[S, ..., n_r]`.

        This needs `scales_with_power`.
        """
        signal, noise = map(torch.view_as_real, (self._signal(draws.h, draws.words), draws.noise))
        y = draws.noise.new_empty(len(amplitudes), *draws.noise.shape)
        for at_one_snr, amplitude in zip(torch.view_as_real(y), amplitudes, strict=True):
            torch.add(signal, noise, alpha=1 / amplitude, out=at_one_snr)
        return y.flatten(1, 3), self._for_detector(draws.h)

    def _signal(self, h: Tensor, words: Tensor) -> Tensor:
        """Return `h x` for each symbol, `[B, symbols, receivers, n_r]`."""
        tables, antennas = self.streams.sent.tables, h.flatten(1, 2)
        if h.device.type != "cpu" or h.requires_grad or tables.has_gradient or not tables.is_listed:
            return (tables.vectors(words, h.dtype) @ antennas.mT).unflatten(2, h.shape[1:3])
        from paim_torch.link.kernels import fill_signal

        channels, signal = as_array(antennas), h.new_empty(*words.shape[:2], *h.shape[1:3])
        points, out = tables.points.astype(channels.dtype), signal.flatten(2).numpy()
        fill_signal(channels, as_array(words), tables.rows, points, out)
        return signal

    def _for_detector(self, h: Tensor) -> Tensor:
        h = self.streams.heard_columns(h)
        h = h.repeat_interleave(self.symbols_per_draw, 0) if self.symbols_per_draw > 1 else h
        return h.flatten(0, 1)

    def _noise(self, shape: tuple[int, ...], variance: float, *key: int | str) -> Tensor:
        return complex_normal(shape, self.stream(*key), self.dtype, variance**0.5)

    @property
    def _pilot_error_var(self) -> float:
        """The error variance of the least-squares estimate of `h` times the amplitude."""
        return self.noise_var / (self.pilots * self.transmitter.pilot_gain)

    def stream(self, *key: int | str) -> torch.Generator:
        return stream(*key, device=self.device)

    def amplitude(self, power_dbm: float) -> float:
        """Return `sqrt(rho)`, which scales the channel at this total transmit power."""
        return float(self.scheme.position_power(power_dbm) ** 0.5)

    @cached_property
    def streams(self) -> Streams:
        return Streams.of(self.scheme, self.access, self.n_users, self.channel.n_r)

    @cached_property
    def transmitter(self) -> Transmitter:
        shared = self.scheme, self.access, self.noise_var
        if self.precoder is not None:
            return Precoded(*shared, self.precoder)
        if isinstance(self.access, Uplink):
            return UplinkUsers(self.scheme, self.access, self.noise_var)
        return Transmitter(*shared) if overrides(self.access, "received") else Beamformed(*shared)

    @property
    def doppler(self) -> float:
        """The age of the known channel, as Doppler frequency times delay."""
        return sum(one.doppler for one in self.impairments if isinstance(one, StaleCSI))

    @property
    def knows_channel(self) -> bool:
        """Whether the known channel is the true one."""
        return not (self.pilots or self.doppler)

    @property
    def hardware_impairments(self) -> list[Impairment]:
        """The impairments that change a signal, and so cannot be seen in the channel."""
        return [one for one in self.impairments if one.acts_on_transmitter or one.acts_on_receiver]

    @property
    def n_users(self) -> int:
        return self.channel.downlink_users

    @property
    def receive_antennas(self) -> int:
        """The antennas of one user. The channel's `n_r` counts any subcarriers too."""
        return self.channel.n_r // (self.scheme.n_t if self.channel.has_subcarriers else 1)

    @property
    def has_user_axis(self) -> bool:
        """False for the paper's link, whose tensors and results do not show its one user."""
        return self.n_users > 1 or type(self.access) is not Waveguide

    @property
    def draw_shape(self) -> tuple[int, int, int]:
        """The shape of one draw of `Draws.h`."""
        return self.n_users, self.channel.n_r, self.scheme.num_positions

    @property
    def scales_with_power(self) -> bool:
        """Whether a detector's channel is the same at every power, but for its scale."""
        return self.precoder is None and not (self.pilots or self.impairments or self.has_user_axis)

    @property
    def noise_level_dbm(self) -> float:
        return self.channel.noise_dbm if self.noise_dbm is None else self.noise_dbm

    @property
    def noise_var(self) -> float:
        """The noise power at each antenna, in mW."""
        return from_db(self.noise_level_dbm)

    @property
    def framing(self) -> Framing | None:
        if self.code is None:
            return None
        own_bits = self.streams.sent.num_bits // self.n_users
        return Framing(self.code.k, self.code.n, own_bits, self.symbols_per_draw, self.n_users)

    @property
    def bits_per_use(self) -> int:
        """The bits that one channel use carries, for all users together."""
        return round(self.streams.sent.num_bits * self.streams.time_share)

    @property
    def information_bits(self) -> float:
        """How many of those are not a code's parity or padding."""
        if self.framing is None:
            return self.bits_per_use
        return self.framing.information_bits * self.streams.time_share

    @property
    def bits_per_sender(self) -> float:
        """The information bits that `power_dbm` is spent on, which Eb/N0 counts."""
        return self.information_bits / self.streams.senders

    @property
    def schedule(self) -> Schedule:
        return self.schedule_for(self.symbols_per_draw, self.channel.draws_per_batch)

    def schedule_for(self, uses: int, most: int | None) -> Schedule:
        """Return batches of at `most` so many units, where a unit takes `uses` channel uses."""
        # With more users than positions, what arrives is larger than the channel itself.
        rows = self.n_users * self.channel.n_r * math.ceil(self.n_users / self.scheme.num_positions)
        return Schedule(self.scheme, rows, uses, most)

    def check_memory(self, draws: int, key: str) -> None:
        """Refuse to hold so many draws at once. `key` is a setting that would make them fewer."""
        entries = draws * self.symbols_per_draw * math.prod(self.draw_shape)
        if entries > limits.CHANNEL_ENTRIES:
            raise InputError(
                f"one batch would hold {entries:,} entries of the channel, past the limit of "
                f"{limits.CHANNEL_ENTRIES:,}. Lower {key}, channel.n_users, channel.n_r or "
                "scheme.n_t"
            )

    @property
    def optional_parts(self) -> dict[str, Any]:
        """The estimator, precoder, access scheme, detector and code that it has, by name."""
        return {name: vars(self)[name] for name in _OPTIONAL_PARTS if vars(self)[name] is not None}

    @property
    def parts(self) -> list[Part]:
        """Every part of the link, with those inside it, such as a channel's placement."""
        return [*with_inner_parts(self.channel, *self.optional_parts.values(), *self.impairments)]

    @property
    def conditions(self) -> dict[str, Any]:
        """What a trained part's weights may depend on, by config key."""
        conditions = {f"scheme.{name}": value for name, value in self.scheme.arguments().items()}
        conditions |= channel_keys(self.channel) | access_keys(self.access)
        if (power_dbm := self.channel.design_power_dbm) is not None:
            conditions |= {"placement.power_dbm": power_dbm, "noise_dbm": self.noise_level_dbm}
        return conditions

    def designed_for(self, powers: Sequence[float]) -> "Link":
        """Return the link whose placement designs for its users at the middle of these dBm."""
        if not (self.has_user_axis or optimises_metric(self.channel)):
            return self
        middle = round((min(powers) + max(powers)) / 2, 9)
        access = copy_on(self.access, "cpu")  # where placements work
        return self.with_channel(self.channel.designed_for(access, middle, self.noise_level_dbm))

    def on(self, device: Device) -> "Link":
        """Return the same link on another device. This one's parts stay where they are."""
        moved = {name: copy_on(part, device) for name, part in self.optional_parts.items()}
        impairments = tuple(copy_on(impairment, device) for impairment in self.impairments)
        return replace(self, **moved, impairments=impairments, device=device)

    def with_channel(self, channel: Channel) -> "Link":
        return replace(self, channel=channel)

    def single_uses(self) -> "Link":
        """Return the same link with a fresh channel for every use, and no code."""
        return replace(self, symbols_per_draw=1, code=None)
