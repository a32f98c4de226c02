"""One link from bits to received vectors, shared by the simulator and by training."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.access.base import Access, as_access
from paim_torch.analysis.rate import rates
from paim_torch.channel.base import Channel, as_channel, draw_from
from paim_torch.channel.law import require_one_user
from paim_torch.channel.stored import rows_in_turn, stored_draws
from paim_torch.coding.contract import Code, as_code
from paim_torch.coding.framing import Framing
from paim_torch.detection.base import Detector, as_detector
from paim_torch.estimation.contract import ChannelEstimator, as_estimator, estimate
from paim_torch.link.scenes import channel_keys
from paim_torch.link.schedule import Schedule
from paim_torch.modulation.scheme import Scheme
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


class Draws(NamedTuple):
    """All the randomness of a batch. None of it depends on power, precoder or detector."""

    h: Tensor  # [B, n_r, positions], without transmit power; a downlink's has an axis of users
    words: Tensor  # [B, symbols, streams]
    noise: Tensor  # [B, symbols, n_r]; likewise
    signal: Tensor | None  # [B, symbols, n_r]: h x, unless a precoder will change it
    estimate_error: Tensor | None  # like h
    file_rows: np.ndarray | None  # [B]

    def select(self, rows: slice) -> "Draws":
        return Draws(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Link:
    """The parts between the bits and one receiver's decisions. Plain objects are wrapped here.

    `pilots` per position give a least-squares estimate, which `channel_estimator` may improve.
    No pilots means perfect knowledge of the channel.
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
    access: Access | None = None  # only a `Downlink` has one

    def __post_init__(self) -> None:
        check_count("csi.pilots", self.pilots, 0, limits.TRIALS)
        check_count("symbols_per_draw", self.symbols_per_draw, 1, limits.SYMBOLS_PER_DRAW)
        if self.noise_dbm is not None:
            check_level("noise_dbm", self.noise_dbm)
        if not isinstance(self.scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {name_of(self.scheme)}")
        object.__setattr__(self, "channel", as_channel(self.channel, self.scheme))
        for name, part in self.optional_parts.items():
            object.__setattr__(self, name, _OPTIONAL_PARTS[name](part))
        if self.channel_estimator is not None and not self.pilots:
            raise InputError("channel_estimator needs pilots")
        self.scheme.tables.check_receivers(self.channel.n_r)
        layout = self.channel.scheme
        if (layout.n_t, layout.n_wg) != (self.scheme.n_t, self.scheme.n_wg):
            raise InputError(f"the channel was built for {layout}, not for {self.scheme}")
        self._check_users()
        self.check_memory(1, "symbols_per_draw")
        if (detector := self.detector) is not None:
            if detector.scheme != self.detected_streams:
                raise InputError(
                    f"the detector was built for {detector.scheme}, not for {self.detected_streams}"
                )
            detector.check_receivers(self.channel.n_r)

    def check_memory(self, draws: int, key: str) -> None:
        """Refuse to hold so many draws at once. `key` is a setting that would make them fewer."""
        entries = draws * self.symbols_per_draw * math.prod(self.channel.draw_shape)
        if entries > limits.CHANNEL_ENTRIES:
            raise InputError(
                f"one batch would hold {entries:,} entries of the channel, past the limit of "
                f"{limits.CHANNEL_ENTRIES:,}. Lower {key}, channel.n_users, channel.n_r or "
                "scheme.n_t"
            )

    def _check_users(self) -> None:
        require_one_user(self.channel, "this function")

    def require_plain_link(self, feature: str) -> None:
        """Refuse a `feature` that is only for one receiver that is sent the scheme as it is."""

    @property
    def n_users(self) -> int:
        """How many receivers make a decision in each trial."""
        return self.channel.downlink_users

    @property
    def streams(self) -> Scheme:
        """The scheme whose words are sent in each trial."""
        return self.scheme

    @property
    def detected_streams(self) -> Scheme:
        """The scheme that the detector decides."""
        return self.scheme

    @property
    def draw_shape(self) -> tuple[int, ...]:
        """The shape of one draw of `Draws.h`."""
        return self.channel.draw_shape

    @property
    def scales_with_power(self) -> bool:
        """Whether a detector's channel is the same at every power, but for its scale."""
        return self.precoder is None and not self.pilots

    def designed_for(self, powers: Sequence[float]) -> "Link":
        """Return the link with whatever is designed once for all of a curve's powers in dBm."""
        return self

    def on(self, device: Device) -> "Link":
        """Return the same link on another device. This one's parts stay where they are."""
        moved = {name: copy_on(part, device) for name, part in self.optional_parts.items()}
        return replace(self, **moved, device=device)

    def with_channel(self, channel: Channel) -> "Link":
        return replace(self, channel=channel)

    @property
    def optional_parts(self) -> dict[str, Any]:
        """The estimator, precoder, access scheme, detector and code that it has, by name."""
        return {name: vars(self)[name] for name in _OPTIONAL_PARTS if vars(self)[name] is not None}

    @property
    def parts(self) -> list[Part]:
        """Every part of the link, with those inside it, such as a channel's placement."""
        return list(with_inner_parts(self.channel, *self.optional_parts.values()))

    @property
    def scene(self) -> dict[str, Any]:
        """The scheme, the kind of channel and its geometry, by config key."""
        scheme = {f"scheme.{name}": value for name, value in self.scheme.arguments().items()}
        return scheme | channel_keys(self.channel)

    def single_uses(self) -> "Link":
        """Return the same link with a fresh channel for every use, and no code."""
        return replace(self, symbols_per_draw=1, code=None)

    @property
    def obstacles_to_bound(self) -> list[str]:
        """What stands between this link and the analysis of pairwise errors."""
        present = {
            "csi=pilots": self.pilots > 0,
            "a precoder, which depends on the channel": self.precoder is not None,
            "a code": self.code is not None,
        }
        return [name for name in present if present[name]]

    @property
    def framing(self) -> Framing | None:
        if self.code is None:
            return None
        return Framing(self.code.k, self.code.n, self.scheme.num_bits, self.symbols_per_draw)

    @property
    def bits_per_use(self) -> int:
        """The bits that one channel use carries, for all users together."""
        return self.scheme.num_bits

    @property
    def information_bits(self) -> float:
        """How many of those are not a code's parity or padding."""
        return self.framing.information_bits if self.framing else self.bits_per_use

    @property
    def noise_level_dbm(self) -> float:
        return self.channel.noise_dbm if self.noise_dbm is None else self.noise_dbm

    @property
    def noise_var(self) -> float:
        """The noise power at each antenna, in mW."""
        return from_db(self.noise_level_dbm)

    @property
    def schedule(self) -> Schedule:
        most = self.channel.draws_per_batch
        return Schedule(self.scheme, self.channel.n_r, self.symbols_per_draw, most)

    def amplitude(self, power_dbm: float) -> float:
        """Return `sqrt(rho)`, which scales the channel at this total transmit power."""
        return float(self.scheme.position_power(power_dbm) ** 0.5)

    def stream(self, *key: int | str) -> torch.Generator:
        return stream(*key, device=self.device)

    def draw(self, size: int, seed: int, *key: int | str, turns: np.ndarray | None = None) -> Draws:
        """Make `size` draws that depend on `seed` and `key` alone.

        Channel, bits and noise have separate streams, so curves share whichever of them match.
        With `turns`, the draws' numbers `[size]`, a channel file is read in turn.
        """
        streams, channel = self.streams, self.channel
        file_rows = None
        if turns is not None and (held := stored_draws(channel)):
            file_rows = rows_in_turn(held, turns, seed)
            h = self._as_working(channel.take(file_rows, self.dtype))
        else:
            h = draw_from(channel, size, self.stream(seed, *key, "channel"), self.dtype)
        if not channel.always_finite:  # this check costs much of a quick draw
            name = f"the output of channel {name_of(channel)}"
            check_complex(name, h, size, *channel.draw_shape)
        h = h.reshape(size, *self.draw_shape)
        words = torch.randint(
            1 << streams.word_bits,
            (size, self.symbols_per_draw, streams.n_wg),
            generator=self.stream(seed, *key, "bits"),
            dtype=torch.int32,
            device=self.device,
        )
        noise = self._noise((size, self.symbols_per_draw, *h.shape[1:-1]), 1, seed, *key, "noise")
        # Orthogonal pilots at the data's power per position leave this least-squares error.
        error = self._noise(h.shape, self.pilots, seed, *key, "pilots") if self.pilots else None
        return self.sending(Draws(h, words, noise, None, error, file_rows), words)

    def sending(self, draws: Draws, words: Tensor) -> Draws:
        """Return the same channels and noise, with these words."""
        signal = self._signal(draws.h, words) if self.precoder is None else None
        return draws._replace(words=words, signal=signal)

    def observe(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """Return what a detector gets: `y` `[B * symbols, n_r]`, and the channel as it is known.

        `amplitude` is `sqrt(rho)`: a number, or a tensor with one for each draw. With pilots, the
        precoder too works from the estimate.
        """
        known = self.known_channel(draws, amplitude)
        weights = None if self.precoder is None else self.precode(known)
        return self.receive(draws, amplitude, known, weights)

    def known_channel(self, draws: Draws, amplitude: float | Tensor) -> Tensor:
        """Return the channel as pilots reveal it, with the power and before any precoder."""
        if self.channel_estimator is not None:
            found = estimate(self.channel_estimator, *self.pilot_estimate(draws, amplitude))
            return found * amplitude
        known = draws.h * amplitude
        return known if draws.estimate_error is None else known.add_(draws.estimate_error)

    def receive(
        self, draws: Draws, amplitude: float | Tensor, known: Tensor, weights: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Finish `observe`, given the `known` channel and the precoder's `weights`."""
        signal = draws.signal
        if weights is not None:
            known = self.weighted(known, weights)
            signal = self._signal(self.weighted(draws.h, weights), draws.words)
        assert signal is not None
        y = (signal * amplitude).add_(draws.noise).flatten(0, 1)
        return y, self._per_symbol(known)

    def weighted(self, h: Tensor, weights: Tensor | None) -> Tensor:
        """Return the channel that the streams meet, given the precoder's `weights`."""
        return h if weights is None else h * weights[:, None]

    def rates(self, h: Tensor, weights: Tensor | None) -> Tensor:
        """Return each user's rate in bits per use, `[B, n_users]`, for `h` with power included."""
        snr = h.real.new_tensor([1 / self.noise_var])
        return rates(self.scheme, self.weighted(h, weights), snr).T

    def words_to_detect(self, words: Tensor) -> Tensor:
        """Turn `Draws.words` into those that a faultless detector gives, for each row of `y`."""
        return words.flatten(0, 1)

    def own_words(self, decided: Tensor) -> Tensor:
        """Keep the words that their receivers want: `[B * symbols, streams]`."""
        return decided

    def pilot_estimate(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """Return the least-squares estimate of `h` itself, and its errors' variance `[B]`."""
        assert draws.estimate_error is not None
        deviation = (self.noise_var / self.pilots) ** 0.5 / amplitude
        error_var = (draws.h.real.new_ones(len(draws.h), 1, 1) * deviation).flatten().square()
        return draws.h + draws.estimate_error / amplitude, error_var

    def observe_unscaled(self, draws: Draws, amplitudes: Sequence[float]) -> tuple[Tensor, Tensor]:
        """Observe at each amplitude and divide by it, so that one `h` serves `y` `[S, ..., n_r]`.

        This needs `scales_with_power`.
        """
        assert draws.signal is not None and draws.estimate_error is None
        y = draws.signal.new_empty(len(amplitudes), *draws.signal.shape)
        signal, noise = torch.view_as_real(draws.signal), torch.view_as_real(draws.noise)
        for at_one_snr, amplitude in zip(torch.view_as_real(y), amplitudes, strict=True):
            torch.add(signal, noise, alpha=1 / amplitude, out=at_one_snr)
        return y.flatten(1, 2), self._per_symbol(draws.h)

    def _per_symbol(self, h: Tensor) -> Tensor:
        return h.repeat_interleave(self.symbols_per_draw, 0) if self.symbols_per_draw > 1 else h

    def precode(self, h: Tensor) -> Tensor:
        """Return the precoder's checked weights `[B, positions]`, for `h` with power included."""
        assert self.precoder is not None
        weights = self._as_working(self.precoder(h, self.noise_var))
        name = f"the output of precoder {name_of(self.precoder)}"
        check_complex(name, weights, len(h), self.scheme.num_positions)
        return weights.detach()

    def _as_working(self, values: Tensor) -> Tensor:
        return values.to(self.device, self.dtype) if isinstance(values, Tensor) else values

    def _noise(self, shape: tuple[int, ...], averaged: int, *key: int | str) -> Tensor:
        deviation = (self.noise_var / averaged) ** 0.5
        return complex_normal(shape, self.stream(*key), self.dtype, deviation)

    def _signal(self, h: Tensor, words: Tensor) -> Tensor:
        """Return `h x` for each symbol, `[B, symbols, n_r]`."""
        scheme = self.streams
        if h.device.type != "cpu":
            return scheme.tables.vectors(words, h.dtype) @ h.mT
        from paim_torch.link.kernels import fill_signal

        channels, signal = as_array(h), h.new_empty(len(h), words.shape[1], h.shape[1])
        points = scheme.tables.points.astype(channels.dtype)
        fill_signal(channels, as_array(words), scheme.tables.rows, points, signal.numpy())
        return signal
