"""Some draws of a link, as a metric or a trainable part sees them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import torch
from torch import Tensor

from paim_torch.access.required_power import least_power
from paim_torch.analysis.rate import check_rate
from paim_torch.channel.base import Channel
from paim_torch.channel.files.stored import unsplit
from paim_torch.channel.geometry import Geometry
from paim_torch.detection.base import Detector
from paim_torch.detection.soft import require_soft, soft_output
from paim_torch.impairments.base import settings_of
from paim_torch.link.draws import Draws
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.building import name_of


class Batch:
    """`B` independent draws of a link. Each tensor is worked out when it is first read.

    Channels are complex `[B, n_r, n_wg * n_t]`. Change none of the tensors in place: other powers
    share them. The simulator makes batches, for `Metric.value` and `Trainable.examples`.

    With `K` users or an access scheme, channels are `[B, K, n_r, ...]`. What goes into the detector
    or comes out of it, and `bits`, then have `B * K` rows, with a draw's users side by side. In
    the uplink they have `B` rows, and `h` is `[B, 1, n_wg, K]`, as there is only one receiver.
    An estimator trains on batches with `per_user`, in which each user's channel counts as a draw.
    """

    def __init__(
        self,
        link: Link,
        draws: Draws,
        amplitude: float | Tensor,
        key: tuple[int | str, ...],
        *,
        per_user: bool = False,
    ) -> None:
        self._has_user_axis = link.has_user_axis and not per_user
        self._link, self._draws, self._amplitude, self._key = link, draws, amplitude, key
        #: What is sent.
        self.scheme: Scheme = link.scheme
        #: The channel that the draws came from.
        self.channel: Channel = link.channel
        #: The noise power at each antenna, in mW.
        self.noise_var: float = link.noise_var
        #: The channel alone, without transmit power or precoder.
        self.gains: Tensor = self._shown(draws.h)
        #: The number of draws, `B`.
        self.size = len(self.gains)
        self.streams = link.streams

    @cached_property
    def generator(self) -> torch.Generator:
        """The source for any further randomness, so that the batch can be repeated."""
        return self._link.stream(*self._key)

    @cached_property
    def h(self) -> Tensor:
        """The true channel, with the transmit power and any precoder or beams."""
        return self._shown(
            self._link.transmitter.apply(self._draws.h * self._amplitude, self._design)
        )

    @cached_property
    def rates(self) -> Tensor:
        """Each user's rate with Gaussian symbols, in bits per use: `[B, K]`."""
        check_rate(self.scheme, "batch.rates")
        if ignored := settings_of(self._link.hardware_impairments):
            warn(f"batch.rates are the rates with ideal hardware, so they ignore {ignored}")
        true = self._draws.h * self._amplitude
        return self._link.transmitter.rates(true, self._known, self._design)

    def required_power(self, target_bits: float) -> Tensor:
        """Return the minimum `power_dbm` `[B]` at which every user has this rate.

        Beams, precoder and pilots follow that power. It is infinite where no power is enough.
        """
        link, draws = self._link, self._draws

        def rates_at(power_dbm: Tensor, rows: Tensor) -> Tensor:
            error = None if draws.estimate_error is None else draws.estimate_error[rows]
            some = draws._replace(
                h=draws.h[rows], measured_h=draws.measured_h[rows], estimate_error=error
            )
            amplitude = link.amplitude(0) * 10 ** (power_dbm.to(draws.h.real) / 20)
            return Batch(link, some, amplitude[:, None, None, None], self._key).rates

        power, reached = least_power(rates_at, link.access, draws.h, self.noise_var, target_bits)
        return power.where(reached, math.inf)

    @property
    def users(self) -> Tensor:
        """Each user's x, y and z in metres: float64 `[B, 3]`, or `[B, K, 3]` as for channels."""
        return self._shown(self._geometry.users)

    @property
    def pinches(self) -> Tensor:
        """The x, y and z of each pinch, or antenna of an array: float64 `[B, n_wg * n_t, 3]`."""
        return self._geometry.pinches

    @property
    def delays(self) -> Tensor:
        """The seconds from the feed through each pinch to each antenna: float64, like `gains`."""
        return self._shown(self._geometry.delays_at(self._geometry.users))

    def gains_at(self, points: Tensor | Sequence[Any]) -> Tensor:
        """Return the line-of-sight gains to a receiver at each of `points`, without the power.

        `points` are in metres. One point `[3]`, or one for each draw `[B, 3]`, gives
        `[B, n_r, n_wg * n_t]`. Several points `[B, count, 3]` or `[1, count, 3]` give
        `[B, count, n_r, n_wg * n_t]`. Scatter and blockage are left out.
        """
        geometry = self._geometry
        points = torch.as_tensor(points, dtype=torch.float64, device=geometry.x.device)
        rows = len(points) if points.ndim > 1 else 1
        if points.ndim > 3 or points.shape[-1:] != (3,) or rows not in (1, self.size):
            raise InputError(
                f"gains_at or h_at got points of shape {[*points.shape]}. Give one point [3], one "
                "for each draw [B, 3], or several as [B, count, 3] or [1, count, 3]"
            )
        try:
            h = geometry.gains_at(points.reshape(rows, -1, 3).expand(self.size, -1, -1))
        except InputError as error:
            raise InputError(f"in gains_at or h_at, {error}") from None
        return (h if points.ndim == 3 else h[:, 0]).to(self.gains)

    def h_at(self, points: Tensor | Sequence[Any]) -> Tensor:
        """Return `gains_at(points)` with the power and any precoder or beams, as `h` has them.

        With beams, the last axis holds the users' streams. If the users take turns, each stream has
        its own time slot, so the mean received power is a mean over that axis and not a sum.
        """
        gains = self.gains_at(points)
        h = gains.reshape(self.size, -1, *gains.shape[-2:]) * self._amplitude
        h = self._link.transmitter.overheard(h, self._design)
        return h if gains.ndim == 4 else h[:, 0]

    @property
    def _geometry(self) -> Geometry:
        if self._draws.geometry is None:
            raise InputError(
                "batch.users, pinches, delays and gains_at need positions, and channel "
                f"{name_of(unsplit(self.channel))} does not give them. Use channel=room, "
                "room_array, pinching or fixed_array, and do not override sample()"
            )
        return self._draws.geometry

    @cached_property
    def pilot_estimate(self) -> tuple[Tensor, Tensor]:
        """The least-squares estimate of `gains`, and the variance `[B]` of its errors."""
        if not self._link.pilots:
            raise InputError("batch.pilot_estimate needs csi=pilots")
        estimate, error_var = self._link.pilot_estimate(self._draws, self._amplitude)
        return estimate.view_as(self.gains), error_var.view(self.size, -1)[:, 0]

    @cached_property
    def unprecoded_h(self) -> Tensor:
        """What a precoder or `Access.rates` is given: the known channel, with the power.

        A precoder of `K` users gets all their antennas in one axis, `[B, K * n_r, n_wg * n_t]`.
        """
        return (
            self._shown(self._known) if self._link.precoder is None else self._known.flatten(1, 2)
        )

    @property
    def known_h(self) -> Tensor:
        """What a detector is given: `h` as the receiver knows it."""
        return self._received[1]

    @property
    def y(self) -> Tensor:
        """The received vectors, `[B, n_r]`."""
        return self._received[0]

    @cached_property
    def bits(self) -> Tensor:
        """The bits that were sent, int64 `[B, num_bits]`."""
        return self._link.streams.detected.tables.unpack(
            self._link.streams.as_heard(self._draws.words)
        )

    @cached_property
    def decisions(self) -> Tensor:
        """The bits that the detector decides, like `bits`."""
        found: Tensor = self.detector(self.y, self.known_h, self.noise_var)
        return found

    @cached_property
    def llr(self) -> Tensor:
        """The detector's `log P(1) / P(0)` of each bit, as a code would be given them."""
        require_soft(self.detector, "batch.llr")
        return soft_output(self.detector, self.y, self.known_h, self.noise_var)

    @property
    def detector(self) -> Detector:
        """The link's detector. A metric has one only if it sets `uses_detector`."""
        if self._link.detector is None:
            raise InputError("a metric that reads the detector must set uses_detector = True")
        return self._link.detector

    def with_parts(self, lowered_db: float, **changes: Any) -> "Batch":
        """Return the same batch at a lower power, on a link whose fields have these `changes`."""
        own, draws, amplitude = self._link, self._draws, self._amplitude * 10 ** (-lowered_db / 20)
        link = replace(own.on(changes.pop("device")), **changes)
        if "channel" in changes or link.dtype != own.dtype or link.device != draws.h.device:
            draws = link.draw(len(draws.h), *cast(tuple[int], draws.key))
            amplitude = torch.as_tensor(amplitude).to(draws.h.real)
        return Batch(link, draws, amplitude, self._key)

    def _shown(self, h: Tensor) -> Tensor:
        return h if self._has_user_axis else h.flatten(0, 1)

    @cached_property
    def _known(self) -> Tensor:
        return self._link.known_channel(self._draws, self._amplitude)

    @cached_property
    def _design(self) -> Any:
        return self._link.transmitter.design(self._known)

    @cached_property
    def _received(self) -> tuple[Tensor, Tensor]:
        return self._link.receive(self._draws, self._amplitude, self._known, self._design)
