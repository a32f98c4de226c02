"""What every channel offers."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.geometry import Geometry
from paim_torch.channel.states import Prior, States
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.parts.adapter import Adapter
from paim_torch.support.parts.base import EVERY_METHOD, Part, guarantee, refuse_unused_overrides
from paim_torch.support.parts.building import check_initialised, name_of


class OperatingPoint(NamedTuple):
    """The access scheme, the power and the noise that a placement may design for."""

    access: Any  # a name or an `Access`, which only later layers know
    power_dbm: float
    noise_dbm: float


class Channel(Part):
    """A source of channel matrices. To add one, subclass this and write `sample`.

    The other methods are optional, and the simulator does more with a channel that has them. A
    subclass that replaces `sample` loses the distribution and the stored draws of its base.

    >>> class RandomPhases(Channel):
    ...     def sample(self, batch, generator):
    ...         turns = torch.rand(batch, *self.draw_shape, generator=generator)
    ...         return torch.exp(2j * torch.pi * turns)
    >>> RandomPhases(Scheme(n_t=4), n_r=2).sample(3, torch.Generator()).shape
    torch.Size([3, 2, 4])
    """

    #: The default noise power at the receiver, in dBm.
    noise_dbm: float = -90.0
    #: True if entries have unit mean power, so that with noise at 0 dBm a power is an SNR.
    unit_gain: bool = False
    #: True if the positions are the subcarriers of an OFDM subblock, as in `OFDMChannel`. `n_r`
    #: then counts each subcarrier of each antenna, and pilots measure only the diagonals.
    has_subcarriers: bool = False
    #: How many users share each draw. With several, `sample` has an axis of users after the first.
    downlink_users: int = 1
    #: A line that a run prints about the channel, such as what it read from a file.
    summary: str | None = None
    #: Anything else that its draws depend on, such as a file's hash. A stored run continues only if
    #: this has not changed.
    fingerprint: Mapping[str, str] = MappingProxyType({})
    #: The largest number of draws in one batch. A run saves only between batches, so a slow channel
    #: should set this.
    draws_per_batch: int | None = None
    #: True if every draw has the same large-scale state, although it has `weighted_states`.
    fixed_state: bool = guarantee("weighted_states")
    #: True if no draw can hold NaN or infinity, which spares a check on every batch.
    always_finite: bool = guarantee(EVERY_METHOD)
    #: True if it is slow to build and depends on the scheme's sizes alone, so curves may share it.
    shareable: bool = guarantee(EVERY_METHOD, "__init__")

    #: True if `moments` can be used. It is set for you if your class defines that method.
    has_moments: bool = guarantee("sample", declared_by="moments")
    #: True if `weighted_states` can be used.
    has_weighted_states: bool = guarantee("moments", declared_by="weighted_states")
    #: True if `coloured_moments` can be used.
    has_coloured_moments: bool = guarantee("moments", declared_by="coloured_moments")
    #: True if `prior` can be used.
    has_prior: bool = guarantee("sample", "moments", declared_by="prior")
    #: True if `take` can be used.
    has_stored_draws: bool = guarantee("sample", declared_by="take")
    #: True if `sample_with_delay` can be used.
    has_delayed_draws: bool = guarantee("sample", declared_by="sample_with_delay")
    #: True if `sample_with_geometry` can be used, in place of `sample` and `sample_with_delay`.
    has_geometry: bool = guarantee(
        "sample", "sample_with_delay", declared_by="sample_with_geometry"
    )

    def __init__(self, scheme: Scheme, n_r: int = 2) -> None:
        if not isinstance(scheme, Scheme):
            raise InputError(f"scheme must be a Scheme, got {type(scheme).__name__}")
        scheme.tables.check_receivers(n_r)
        refuse_unused_overrides(self)
        self.scheme = scheme
        self.n_r = int(n_r)

    @property
    def draw_shape(self) -> tuple[int, ...]:
        """The shape of one draw: `(n_r, n_wg * n_t)`, after the number of users if it exceeds 1."""
        matrix = self.n_r, self.scheme.num_positions
        return (self.downlink_users, *matrix) if self.downlink_users > 1 else matrix

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """Draw independent amplitude gains `[batch, n_r, n_wg * n_t]`, on the generator's device.

        Column `k * n_t + j` is position `j` of waveguide `k`. Transmit power is not included.
        With several users the shape is `[batch, users, n_r, n_wg * n_t]`.
        A subclass may leave out `dtype`, and must take all its randomness from `generator`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(batch, generator)")

    def sample_with_delay(
        self,
        batch: int,
        generator: torch.Generator,
        dtype: torch.dtype,
        doppler: float,
        change_generator: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Return the draws of `sample`, and the same channels after a delay, for `csi.doppler`.

        `doppler` is the Doppler frequency times the delay. The change of the channel takes its
        random numbers from `change_generator`.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no sample_with_delay()")

    def sample_with_geometry(
        self,
        batch: int,
        generator: torch.Generator | None,
        dtype: torch.dtype,
        doppler: float = 0.0,
        change_generator: torch.Generator | None = None,
    ) -> tuple[Tensor, Tensor, Geometry]:
        """Return the two draws of `sample_with_delay`, and the geometry of the later one."""
        raise NotImplementedError(f"{type(self).__name__} defines no sample_with_geometry()")

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return the mean and the variance of entries that are independent complex Gaussians.

        Each is `[n_r, n_wg * n_t]`. They give the channel the union bound, importance sampling and
        the Bayesian estimator.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no moments()")

    def weighted_states(self, batch: int, generator: torch.Generator) -> States:
        """Draw large-scale states, if the moments are random. They may be importance sampled."""
        raise NotImplementedError(f"{type(self).__name__} defines no weighted_states()")

    def coloured_moments(self) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return a mean, a variance and a colouring `[positions, positions]`, if entries correlate.

        The channel is then `U (mean + scatter @ colouring)`, for independent scatter and some
        unitary `U`, which changes no distance. No colouring means independent entries.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no coloured_moments()")

    def prior(self) -> Prior:
        """Return what a receiver knows before any pilot, if `moments` would give a state away."""
        raise NotImplementedError(f"{type(self).__name__} defines no prior()")

    def take(self, rows: np.ndarray, dtype: torch.dtype = torch.complex64) -> Tensor:
        """Return the stored matrices with these numbers, in the shape that `sample` has.

        If a channel has this method and a `len`, a simulation uses each of its matrices in turn. A
        matrix that is used again still counts as one draw.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no take()")

    def designed_for(
        self, access: Any, power_dbm: float, noise_dbm: float | None = None
    ) -> "Channel":
        """Return the channel whose placement designs for this access scheme and power, if it can.

        A simulation calls this if it has an access scheme, or if a metric is the placement's
        objective. `access` is a name or an `Access`.
        """
        return self

    @property
    def design_power_dbm(self) -> float | None:
        """The power that its layouts are designed for, if they depend on one."""
        return None

    def caveats_with(self, scheme: Scheme) -> Iterable[str]:
        """List what a reader should know if `scheme` is sent over this channel."""
        return ()

    def floor_plan(self) -> list[list[float]]:
        """List the transmitters as seen from above, each as `[x from, x to, y]` in metres."""
        return []


class _PlainChannel(Adapter, Channel):
    """Any other object with `n_r` and `sample`."""

    taken_over = (
        *("n_r", "scheme", "noise_dbm", "unit_gain", "summary", "fingerprint", "draws_per_batch"),
        *("sample", "moments", "weighted_states", "coloured_moments", "prior"),
        *("take", "caveats_with", "floor_plan", "downlink_users", "sample_with_delay"),
        *("sample_with_geometry", "has_subcarriers"),
    )

    def __init__(self, wrapped: Any, scheme: Scheme) -> None:
        self.scheme = scheme
        super().__init__(wrapped)


def as_channel(given: Any, scheme: Scheme) -> Channel:
    """Accept a `Channel`, or any object with `n_r` and `sample`, which is taken to fit `scheme`."""
    # A subclass may state n_r, and do without the rest of what its base sets up.
    needed = ["n_r"] if isinstance(given, Channel) else []
    check_initialised("channel", given, *needed)
    missing = {name for name in ("scheme", "n_r", "sample") if not hasattr(given, name)}
    if missing - {"scheme"}:
        raise InputError(
            f"channel must have n_r and sample(batch, generator), and {name_of(given)} does not. "
            "Make it a subclass of Channel"
        )
    return given if isinstance(given, Channel) and not missing else _PlainChannel(given, scheme)


def in_precision(method: Callable[..., Tensor], dtype: torch.dtype, *arguments: Any) -> Tensor:
    """Call a channel's method, which a subclass may have written without its `dtype`."""
    if _takes_dtype(method.__func__ if inspect.ismethod(method) else method):
        return method(*arguments, dtype=dtype)
    return method(*arguments)


@functools.lru_cache(maxsize=64)  # reading a signature costs as much as a small draw
def _takes_dtype(function: Callable[..., Tensor]) -> bool:
    return "dtype" in inspect.signature(function).parameters
