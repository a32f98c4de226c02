"""The subcarriers of one OFDM subblock, for OFDM with index modulation."""

from collections.abc import Iterator

import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.channel.fading.rayleigh import matrix_root, scatter_after_delay
from paim_torch.channel.states import Prior
from paim_torch.channel.subcarriers import diagonal_matrix
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, check_count
from paim_torch.support.parts.arguments import note_arguments

_SUBCARRIERS = 128
_OPTIONS = ("antennas", "taps", "subcarriers", "interleaved")


class OFDMChannel(Channel):
    """The scheme's `n_t` positions are the subcarriers of one subblock, with Rayleigh fading.

    Each antenna receives `y_n = h_n x_n + w_n` on subcarrier `n`. The gains have unit mean power
    and the noise is 0 dBm, so a power in dBm is the energy of a subblock over `N0`, in dB.

    `sample` returns `[B, antennas * n_t, n_t]`, which is a diagonal block for each antenna. So
    `n_r` is `antennas * n_t`, and entry `a * n_t + n` of `y` is subcarrier `n` at antenna `a`.

    >>> scheme = Scheme(n_t=4, n_a=2, m=4, kind="gsm")
    >>> OFDMChannel(scheme, antennas=2, taps=10).sample(3).shape
    torch.Size([3, 8, 4])

    Args:
        antennas: Receive antennas, which fade independently.
        taps: The gains are the DFT of this many taps of equal power. By default, the subcarriers
            fade independently.
        subcarriers: The size of that DFT, which is the number of subcarriers in an OFDM symbol.
        interleaved: The subcarriers of a subblock are `subcarriers // n_t` apart, and not adjacent.
    """

    noise_dbm = 0.0
    has_subcarriers = unit_gain = fixed_state = thread_safe = tested = always_finite = True

    def __init__(
        self,
        scheme: Scheme,
        *,
        antennas: int = 1,
        taps: int | None = None,
        subcarriers: int = _SUBCARRIERS,
        interleaved: bool = False,
    ) -> None:
        super().__init__(scheme, _matrix_rows(scheme, antennas))
        self._gains_shape = int(antennas), scheme.n_t
        #: `E[conj(h_n) h_k]` for subcarriers `n` and `k`, or None if they fade independently.
        self._correlation: Tensor | None = None
        if taps is not None:
            self._correlation = _correlation(scheme.n_t, taps, subcarriers, interleaved)
            if self._correlation is None:
                self.summary = (
                    f"with channel.taps={taps}, the subcarriers of a subblock fade independently, "
                    "so the results are the same as without that key"
                )
        elif interleaved or subcarriers != _SUBCARRIERS:
            raise InputError(
                f"channel.{'interleaved' if interleaved else 'subcarriers'} has no effect without "
                "channel.taps, because the subcarriers then fade independently. Set channel.taps"
            )
        self._root: Tensor | None = None
        if self._correlation is not None:
            self._root, self.has_moments = matrix_root(self._correlation), False
        options = antennas, taps, subcarriers, interleaved
        note_arguments(self, dict(zip(_OPTIONS, options, strict=True)))

    def __setattr__(self, name: str, value: object) -> None:
        if name in _OPTIONS and type(self).sample is OFDMChannel.sample:
            raise InputError(
                f"channel.{name} cannot be changed. Build a new channel with the value that you "
                "want"
            )
        super().__setattr__(name, value)

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        gains = complex_normal((batch, *self._gains_shape), generator, dtype)
        return diagonal_matrix(gains if self._root is None else gains @ self._root.to(gains))

    def sample_with_delay(
        self,
        batch: int,
        generator: torch.Generator,
        dtype: torch.dtype,
        doppler: float,
        change_generator: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """Every tap changes as in Clarke's model, but stays constant during one OFDM symbol."""
        h, fresh = (self.sample(batch, source, dtype) for source in (generator, change_generator))
        return h, scatter_after_delay(h, fresh, doppler)

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return the mean and variance `[n_r, n_t]` of the entries, if they are independent."""
        if self._correlation is not None:
            raise InputError("moments() cannot describe the correlation that channel.taps gives")
        variance = diagonal_matrix(torch.ones(self._gains_shape, dtype=torch.float64))
        return torch.zeros_like(variance, dtype=torch.complex128), variance

    def prior(self) -> Prior:
        """Return the distribution of the gains `[antennas, n_t]`, in their correlation's basis."""
        mean = torch.zeros(self._gains_shape, dtype=torch.complex128)
        if self._correlation is None:
            return Prior.gaussian(mean, mean.real + 1)
        powers, basis = torch.linalg.eigh(self._correlation)
        prior = Prior.gaussian(mean, mean.real + powers.clamp(min=0))
        return prior._replace(bases=(torch.eye(len(mean), dtype=basis.dtype), basis))

    def caveats_with(self, scheme: Scheme) -> Iterator[str]:
        if scheme.kind == "shared" and scheme.n_a > 1:
            yield (
                f"with scheme.kind=shared, all {scheme.n_a} active subcarriers repeat one symbol. "
                "For OFDM-IM or plain OFDM, where each has its own symbol, set scheme.kind=gsm"
            )


def _matrix_rows(scheme: Scheme, antennas: int) -> int:
    """Return `n_r`, once the scheme and the antennas are known to suit this channel."""
    if not isinstance(scheme, Scheme):
        return 1  # the base class refuses it
    if scheme.n_wg != 1:
        raise InputError(
            f"channel=ofdm has one transmit antenna and one subblock, but scheme.n_wg="
            f"{scheme.n_wg}. Set scheme.n_wg=1, and give the subblock's size as scheme.n_t"
        )
    check_count("channel.antennas", antennas, 1)
    check_count("channel.antennas * scheme.n_t", antennas * scheme.n_t, 1, limits.RECEIVERS)
    return antennas * scheme.n_t


def _correlation(n_t: int, taps: int, subcarriers: int, interleaved: bool) -> Tensor | None:
    """Return the correlation `[n_t, n_t]` of a subblock's gains, or None if there is none."""
    check_count("channel.subcarriers", subcarriers, 1, limits.SUBCARRIERS)
    check_count("channel.taps", taps, 1)
    if not isinstance(interleaved, bool):
        raise InputError(f"channel.interleaved must be true or false, got {interleaved!r}")
    for key, count in (("scheme.n_t", n_t), ("channel.taps", taps)):
        if count > subcarriers:
            raise InputError(f"{key}={count} is more than channel.subcarriers={subcarriers}")
    numbers = torch.arange(n_t, device="cpu") * (subcarriers // n_t if interleaved else 1)
    # The correlation against the distance in frequency is the DFT of the taps' powers.
    powers = torch.full((int(taps),), 1 / taps, dtype=torch.float64, device="cpu")
    correlation: Tensor = torch.fft.fft(powers, int(subcarriers))[numbers - numbers[:, None]]
    return correlation if (correlation.triu(1).abs() > 1e-12).any() else None
