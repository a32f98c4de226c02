"""Rayleigh fading, with optional correlation and a line of sight."""

import math
from typing import NamedTuple

import torch
from scipy import special
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.channel.states import Prior
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.draws import complex_normal
from paim_torch.support.errors import InputError, check_count, check_number
from paim_torch.support.parts.arguments import note_arguments
from paim_torch.support.tensors import from_db


class _Fading(NamedTuple):
    mean: float = 0.0
    std: float = 1.0
    roots: tuple[Tensor, Tensor] | None = None  # of R_r and R_t, if entries are correlated


class RayleighChannel(Channel):
    """Rayleigh fading of unit mean power. The noise is 0 dBm, so `power_dbm` is the SNR in dB.

        H = (sqrt(K) + R_r**(1/2) W R_t**(1/2)) / sqrt(K + 1)

    `W` is independent CN(0, 1). At each end `R[i, j]` is `correlation**|i - j|`, with all
    `n_wg * n_t` transmit positions in one row.

    >>> RayleighChannel(Scheme(n_t=4), n_r=2, rx_correlation=0.5).sample(3).shape
    torch.Size([3, 2, 4])

    Args:
        tx_correlation: The correlation of neighbouring transmit positions.
        rx_correlation: The correlation of neighbouring receive antennas.
        rician_k_db: Adds a line of sight of all ones, with this Rician factor.
        n_users: Users who share each draw, each with an independent matrix.
    """

    noise_dbm = 0.0
    unit_gain = fixed_state = thread_safe = tested = always_finite = True
    # Private, since a subclass may have attributes of the arguments' names and apply them itself.
    _fading = _Fading()

    def __init__(
        self,
        scheme: Scheme,
        n_r: int = 2,
        *,
        tx_correlation: float = 0.0,
        rx_correlation: float = 0.0,
        rician_k_db: float | None = None,
        n_users: int = 1,
    ) -> None:
        super().__init__(scheme, n_r)
        check_count("channel.n_users", n_users, 1, limits.USERS)
        self.downlink_users = int(n_users)
        check_number("channel.tx_correlation", tx_correlation, -1, 1)
        check_number("channel.rx_correlation", rx_correlation, -1, 1)
        k, roots = 0.0, None
        if rician_k_db is not None:
            check_number("channel.rician_k_db", rician_k_db, -200, 200)
            k = from_db(rician_k_db)
        if tx_correlation or rx_correlation:
            roots = _root(rx_correlation, self.n_r), _root(tx_correlation, scheme.num_positions)
        correlations = {"tx_correlation": tx_correlation, "rx_correlation": rx_correlation}
        note_arguments(self, correlations | {"rician_k_db": rician_k_db})
        self._fading = _Fading(math.sqrt(k / (k + 1)), math.sqrt(1 / (k + 1)), roots)

    def __setattr__(self, name: str, value: object) -> None:
        is_option = name in ("tx_correlation", "rx_correlation", "rician_k_db", "n_users")
        if is_option and type(self).sample is RayleighChannel.sample:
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
        shape, (mean, std, roots) = (batch, *self.draw_shape), self._fading
        h = complex_normal(shape, generator, dtype, std)
        if roots:
            rx, tx = (root.to(h) for root in roots)
            h = ((h @ tx).mT @ rx).mT.contiguous()
        return h.add_(mean) if mean else h

    def sample_with_delay(
        self,
        batch: int,
        generator: torch.Generator,
        dtype: torch.dtype,
        doppler: float,
        change_generator: torch.Generator,
    ) -> tuple[Tensor, Tensor]:
        """The scatter changes as in Clarke's model, and any line of sight stays as it is."""
        h, fresh = (self.sample(batch, source, dtype) for source in (generator, change_generator))
        mean = self._fading.mean
        return h, mean + scatter_after_delay(h - mean, fresh - mean, doppler)

    def moments(self) -> tuple[Tensor, Tensor]:
        """Return the mean and variance `[n_r, n_wg * n_t]` of the entries, if independent."""
        mean, variance, colouring = self.coloured_moments()
        if colouring is not None:
            raise InputError("moments() cannot describe correlated entries; use channel_bound")
        return mean, variance

    def coloured_moments(self) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return the distribution in the receiver's eigenbasis, where its rows are independent."""
        (level, std, roots), shape = self._fading, (self.n_r, self.scheme.num_positions)
        mean, variance = (torch.full(shape, v, dtype=torch.float64) for v in (level, std**2))
        if roots is None:
            return mean.to(torch.complex128), variance, None
        gains, basis = torch.linalg.eigh(roots[0])
        return (basis.T @ mean).to(torch.complex128), variance * gains[:, None] ** 2, roots[1]

    def prior(self) -> Prior:
        """Return the moments in the eigenbases of both ends, where the entries are independent."""
        mean, variance, _ = self.coloured_moments()
        if self._fading.roots is None:
            return Prior.gaussian(mean, variance)
        (_, rx), (gains, tx) = (torch.linalg.eigh(root) for root in self._fading.roots)
        return Prior.gaussian(mean @ tx.to(mean), variance * gains**2)._replace(bases=(rx, tx))


def scatter_after_delay(scatter: Tensor, fresh: Tensor, doppler: float) -> Tensor:
    """Mix in an independent draw, so that the correlation is `J0(2 pi doppler)`."""
    correlation = float(special.j0(2 * math.pi * doppler))
    return correlation * scatter + math.sqrt(1 - correlation**2) * fresh


def _root(correlation: float, size: int) -> Tensor:
    index = torch.arange(size, dtype=torch.float64, device="cpu")
    return matrix_root(float(correlation) ** (index[:, None] - index).abs())


def matrix_root(correlation: Tensor) -> Tensor:
    """Return the Hermitian square root, which exists even at full correlation."""
    values, vectors = torch.linalg.eigh(correlation)
    root: Tensor = (vectors * values.where(values > 1e-14 * len(values), 0).sqrt()) @ vectors.mH
    return root
