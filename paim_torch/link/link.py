"""One link from bits to received vectors, shared by the simulator and by training."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.base import Channel, draw_from
from paim_torch.channel.contract import check_members
from paim_torch.channel.stored import rows_in_turn, stored_draws
from paim_torch.coding.contract import Code, check_code
from paim_torch.coding.framing import Framing
from paim_torch.estimation.contract import ChannelEstimator, estimate
from paim_torch.link.schedule import Schedule
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.devices import Device, copy_on
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.levels import check_level
from paim_torch.support.parts.building import check_initialised, describes, name_of
from paim_torch.support.seeds import stream
from paim_torch.support.tensors import as_array, check_complex, from_db

#: Maps `h` `[B, n_r, n_wg * n_t]` and the noise variance to weights `[B, n_wg * n_t]`.
Precoder = Callable[[Tensor, float], Tensor]


class Draws(NamedTuple):
    """All the randomness of a batch. None of it depends on power, precoder or detector."""

    h: Tensor  # [B, n_r, positions], without transmit power
    words: Tensor  # [B, symbols, n_wg]
    noise: Tensor  # [B, symbols, n_r]
    signal: Tensor | None  # [B, symbols, n_r]: h x, unless a precoder will change it
    estimate_error: Tensor | None  # like h
    file_rows: np.ndarray | None  # [B]

    def select(self, rows: slice) -> "Draws":
        return Draws(*(None if part is None else part[rows] for part in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Link:
    """`pilots` per position give a least-squares estimate, which `channel_estimator` may improve.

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

    def __post_init__(self) -> None:
        check_count("csi.pilots", self.pilots, 0, limits.TRIALS)
        check_count("symbols_per_draw", self.symbols_per_draw, 1, limits.SYMBOLS_PER_DRAW)
        if self.noise_dbm is not None:
            check_level("noise_dbm", self.noise_dbm)
        if not isinstance(self.scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {name_of(self.scheme)}")
        check_members(self.channel)
        check_initialised("precoder", self.precoder)
        if not (self.precoder is None or callable(self.precoder)):
            raise InputError(f"precoder must be callable as (h, noise_var), got {self.precoder!r}")
        check_initialised("channel_estimator", self.channel_estimator)
        if not (
            self.channel_estimator is None or (callable(self.channel_estimator) and self.pilots)
        ):
            raise InputError(
                "channel_estimator must be callable as (h, error_var), and needs pilots"
            )
        if self.code is not None:
            check_code(self.code)
        self.scheme.tables.check_receivers(self.channel.n_r)
        layout = getattr(self.channel, "scheme", self.scheme)
        if (layout.n_t, layout.n_wg) != (self.scheme.n_t, self.scheme.n_wg):
            raise InputError(f"the channel was built for {layout}, not for {self.scheme}")

    def on(self, device: Device) -> "Link":
        """The same link on another device. This one's parts stay where they are."""
        moved = {name: copy_on(part, device) for name, part in self.optional_parts.items()}
        return replace(self, **moved, device=device)

    def with_channel(self, channel: Any) -> "Link":
        return replace(self, channel=channel)

    @property
    def optional_parts(self) -> dict[str, Any]:
        """Those that it has."""
        parts = {name: getattr(self, name) for name in ("precoder", "channel_estimator", "code")}
        return {name: part for name, part in parts.items() if part is not None}

    def single_uses(self) -> "Link":
        """The same link with a fresh channel for every use, and no code."""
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
    def information_bits(self) -> float:
        """Per channel use."""
        return self.framing.information_bits if self.framing else self.scheme.num_bits

    @property
    def noise_level_dbm(self) -> float:
        default = getattr(self.channel, "noise_dbm", Channel.noise_dbm)
        return default if self.noise_dbm is None else self.noise_dbm

    @property
    def noise_var(self) -> float:
        """In mW."""
        return from_db(self.noise_level_dbm)

    @property
    def schedule(self) -> Schedule:
        most = getattr(self.channel, "draws_per_batch", None)
        return Schedule(self.scheme, self.channel.n_r, self.symbols_per_draw, most)

    def amplitude(self, power_dbm: float) -> float:
        return float(self.scheme.position_power(power_dbm) ** 0.5)

    def stream(self, *key: int | str) -> torch.Generator:
        return stream(*key, device=self.device)

    def draw(self, size: int, seed: int, *key: int | str, turns: np.ndarray | None = None) -> Draws:
        """`size` draws that depend on `seed` and `key` alone.

        Channel, bits and noise have separate streams, so curves share whichever of them match.
        With `turns`, the draws' numbers `[size]`, a channel file is read in turn.
        """
        scheme, n_r = self.scheme, self.channel.n_r
        channel: Any = self.channel
        file_rows = None
        if turns is not None and (held := stored_draws(channel)):
            file_rows = rows_in_turn(held, turns, seed)
            h = self._as_working(channel.take(file_rows, self.dtype))
        else:
            h = draw_from(channel, size, self.stream(seed, *key, "channel"), self.dtype)
        # For a channel that says so, this check would cost much of a draw.
        if not (describes(channel, "always_finite", "sample") and channel.always_finite):
            name = f"the output of channel {name_of(channel)}"
            check_complex(name, h, size, n_r, scheme.num_positions)
        words = torch.randint(
            1 << scheme.word_bits,
            (size, self.symbols_per_draw, scheme.n_wg),
            generator=self.stream(seed, *key, "bits"),
            dtype=torch.int32,
            device=self.device,
        )
        noise = self._noise((size, self.symbols_per_draw, n_r), 1, seed, *key, "noise")
        # Orthogonal pilots at the data's power per position leave this least-squares error.
        error = self._noise(h.shape, self.pilots, seed, *key, "pilots") if self.pilots else None
        return self.sending(Draws(h, words, noise, None, error, file_rows), words)

    def sending(self, draws: Draws, words: Tensor) -> Draws:
        """The same channels and noise, with these words."""
        signal = self._signal(draws.h, words) if self.precoder is None else None
        return draws._replace(words=words, signal=signal)

    def batches(self, draws: int, seed: int, purpose: str) -> Iterator[Draws]:
        """`draws` draws in all, apart from those of the BER and of any other purpose."""
        schedule = self.schedule
        for batch in range(schedule.batch_of(draws - 1) + 1):
            first = schedule.start(batch)
            size = min(schedule.size(batch), draws - first)
            yield self.draw(size, seed, batch, purpose, turns=first + np.arange(size))

    def observe(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """What a detector gets: `y` `[B * symbols, n_r]` and the channel as the receiver knows it.

        `amplitude` is `sqrt(rho)`, a number or `[B, 1, 1]`. With pilots, the precoder too works
        from the estimate.
        """
        known = draws.h * amplitude
        if self.channel_estimator is not None:
            known = estimate(self.channel_estimator, *self.pilot_estimate(draws, amplitude))
            known = known * amplitude
        elif draws.estimate_error is not None:
            known += draws.estimate_error
        signal = draws.signal
        if signal is None:
            weights = self.precode(known)[:, None]
            known, signal = known * weights, self._signal(draws.h * weights, draws.words)
        y = (signal * amplitude).add_(draws.noise).flatten(0, 1)
        return y, self._per_symbol(known)

    def pilot_estimate(self, draws: Draws, amplitude: float | Tensor) -> tuple[Tensor, Tensor]:
        """The least-squares estimate of `h` itself, and its errors' variance `[B]`."""
        assert draws.estimate_error is not None
        deviation = (self.noise_var / self.pilots) ** 0.5 / amplitude
        error_var = (draws.h.real.new_ones(len(draws.h), 1, 1) * deviation).flatten().square()
        return draws.h + draws.estimate_error / amplitude, error_var

    def observe_unscaled(self, draws: Draws, amplitudes: Sequence[float]) -> tuple[Tensor, Tensor]:
        """`observe` divided by each amplitude, so that one `h` serves all of `y` `[S, ..., n_r]`.

        Only for a link with neither precoder nor pilots.
        """
        assert draws.signal is not None and draws.estimate_error is None
        y = draws.signal.new_empty(len(amplitudes), *draws.signal.shape)
        signal, noise = torch.view_as_real(draws.signal), torch.view_as_real(draws.noise)
        for look, amplitude in zip(torch.view_as_real(y), amplitudes, strict=True):
            torch.add(signal, noise, alpha=1 / amplitude, out=look)
        return y.flatten(1, 2), self._per_symbol(draws.h)

    def _per_symbol(self, h: Tensor) -> Tensor:
        return h.repeat_interleave(self.symbols_per_draw, 0) if self.symbols_per_draw > 1 else h

    def precode(self, h: Tensor) -> Tensor:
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
        """`h x` for each symbol, `[B, symbols, n_r]`."""
        scheme = self.scheme
        if h.device.type != "cpu":
            return scheme.tables.vectors(words, h.dtype) @ h.mT
        from paim_torch.link.kernels import fill_signal

        channels, signal = as_array(h), h.new_empty(len(h), words.shape[1], h.shape[1])
        points = scheme.tables.points.astype(channels.dtype)
        fill_signal(channels, as_array(words), scheme.tables.rows, points, signal.numpy())
        return signal
