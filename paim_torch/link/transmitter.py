"""The transmitter's step: design from the known channel, and apply that design to any channel."""

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from paim_torch.access.base import (
    Access,
    checked_beams,
    gaussian_rates,
    overrides,
    through_beams,
    waveguide_gains,
)
from paim_torch.access.uplink import Uplink, combined_rates
from paim_torch.modulation.scheme import Scheme
from paim_torch.modulation.signals import Distortion, distorted_vectors
from paim_torch.precoding.base import Precoder
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of
from paim_torch.support.tensors import abs2, check_complex


@dataclass(frozen=True)
class Transmitter:
    """Sends with no design. Channels are `[B, receivers, n_r, positions]`, with the power."""

    scheme: Scheme
    access: Access
    noise_var: float

    #: True if what is sent depends on the known channel, through a precoder or beams.
    designs: ClassVar[bool] = False
    #: True if `rates` depends on the known channel, and not only on the true one.
    rates_follow_csi: ClassVar[bool] = False

    @property
    def pilot_gain(self) -> float:
        """The power of a pilot, divided by the power `rho` of one active position."""
        return 1

    def design(self, known: Tensor) -> Any:
        """Return whatever the transmitter works out from the channel that it knows."""

    def apply(self, h: Tensor, design: Any) -> Tensor:
        """Return the channel from the streams' positions to the receivers."""
        return self.access.received(self.scheme, h, self.noise_var)

    def overheard(self, h: Tensor, design: Any) -> Tensor:
        """Do as `apply` does, for any number of receivers that are not the link's users."""
        return self.apply(h, design)

    def distorted_signal(
        self, h: Tensor, design: Any, words: Tensor, distort: Distortion
    ) -> Tensor:
        """Return what arrives through imperfect RF chains, `[B, symbols, receivers, n_r]`.

        `words` are `[B, symbols, streams]`.
        """
        weights = h.new_ones(1) if design is None else design[:, None]
        x = distorted_vectors(self.scheme.tables, words, weights, distort)
        return (x @ h.flatten(1, 2).mT).unflatten(2, h.shape[1:3])

    def rates(self, h: Tensor, known: Tensor, design: Any) -> Tensor:
        """Return each user's rate with Gaussian symbols, in bits per use: `[B, users]`."""
        return self.access.rates(self.scheme, h, self.noise_var)

    def power(self, design: Tensor) -> Tensor:
        """Return the mean power `[B]` that a design sends, as a share of `power_dbm`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Precoded(Transmitter):
    """Its design is a precoder's weights, `[B, positions]`, found from all users' antennas."""

    precoder: Precoder

    designs = rates_follow_csi = True

    def design(self, known: Tensor) -> Tensor:
        weights = self.precoder(known.flatten(1, 2), self.noise_var)
        weights = weights.to(known) if isinstance(weights, Tensor) else weights
        name = f"the output of precoder {name_of(self.precoder)}"
        check_complex(name, weights, len(known), self.scheme.num_positions)
        return weights

    def apply(self, h: Tensor, design: Tensor) -> Tensor:
        return h * design[:, None, None]

    def rates(self, h: Tensor, known: Tensor, design: Tensor) -> Tensor:
        return super().rates(self.apply(h, design), known, None)

    def power(self, design: Tensor) -> Tensor:
        use = self.scheme.tables.position_energy.to(design.device)
        return abs2(design) @ use / use.sum()


class Beamformed(Transmitter):
    """Its design is an access scheme's beams, `[B, n_wg, users]`."""

    designs = rates_follow_csi = True

    def design(self, known: Tensor) -> Tensor:
        return checked_beams(self.access, waveguide_gains(self.scheme, known), self.noise_var)

    def apply(self, h: Tensor, design: Tensor) -> Tensor:
        return through_beams(self.access, waveguide_gains(self.scheme, h), design)

    def overheard(self, h: Tensor, design: Tensor) -> Tensor:
        return (waveguide_gains(self.scheme, h) @ design)[:, :, None]

    def distorted_signal(
        self, h: Tensor, design: Any, words: Tensor, distort: Distortion
    ) -> Tensor:
        symbols = self.scheme.tables.symbol_tensor(h)[words.long()]
        # The beams share out a power of 1, and a chain's nominal power is `1 / n_wg` of that.
        scale = self.scheme.n_wg**0.5
        gains, beams = waveguide_gains(self.scheme, h) / scale, design.mT * scale
        if self.access.takes_turns:  # the chains then carry one user's symbol at a time
            sent = distort(symbols[..., None] * beams[:, None])
            return (sent * gains[:, None]).sum(3, keepdim=True)
        return (distort(symbols @ beams) @ gains.mT)[..., None]

    def rates(self, h: Tensor, known: Tensor, design: Tensor) -> Tensor:
        if overrides(self.access, "rates"):
            return super().rates(h, known, design)
        arriving, gains = self.apply(h, design), waveguide_gains(self.scheme, known)
        return gaussian_rates(self.access, arriving, gains, self.noise_var)

    def power(self, design: Tensor) -> Tensor:
        return abs2(design).sum((1, 2)) / (design.shape[2] if self.access.takes_turns else 1)


@dataclass(frozen=True)
class UplinkUsers(Transmitter):
    """The users of an uplink. Each sends its symbol with no design, and has its own RF chain."""

    access: Uplink

    rates_follow_csi = True

    @property
    def pilot_gain(self) -> float:
        """A user sends its pilots with all of its power."""
        return 1 / self.scheme.position_power(0)

    def overheard(self, h: Tensor, design: Any) -> Tensor:
        raise InputError(
            "batch.h_at needs a downlink, because the channel from a user to a point is not "
            "modelled. batch.gains_at gives the channel between a point and the pinches"
        )

    def distorted_signal(
        self, h: Tensor, design: Any, words: Tensor, distort: Distortion
    ) -> Tensor:
        symbols = self.scheme.tables.symbol_tensor(h)[words.long()]
        return (distort(symbols) @ self.apply(h, design)[:, 0].mT)[:, :, None]

    def rates(self, h: Tensor, known: Tensor, design: Any) -> Tensor:
        return combined_rates(self.access, self.scheme, h, known, self.noise_var)
