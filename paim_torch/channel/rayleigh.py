"""Rayleigh fading, with optional correlation and a line of sight."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.normals import complex_normal
from paim_torch.support.tensors import from_db


class RayleighChannel(Channel):
    """Entries of unit mean power. Its noise is 0 dBm, so a power in dBm is the SNR in dB.

        H = (sqrt(K) + R_r**(1/2) W R_t**(1/2)) / sqrt(K + 1)

    `W` is independent CN(0, 1), and `K` is 0 without `rician_k_db`. At each end `R[i, j]` is
    `correlation**|i - j|`, with all `n_wg * n_t` transmit positions in one row.
    """

    noise_dbm = 0.0
    unit_gain = fixed_state = thread_safe = tested = always_finite = True
    tx_correlation, rx_correlation = 0.0, 0.0
    rician_k_db: float | None = None

    def __init__(
        self,
        scheme: Scheme,
        n_r: int = 2,
        *,
        tx_correlation: float = 0.0,
        rx_correlation: float = 0.0,
        rician_k_db: float | None = None,
    ) -> None:
        super().__init__(scheme, n_r)
        self.tx_correlation, self.rx_correlation = tx_correlation, rx_correlation
        self.rician_k_db = rician_k_db
        self._mean_and_std()
        self._roots()

    def _mean_and_std(self) -> tuple[float, float]:
        if self.rician_k_db is None:
            return 0.0, 1.0
        check_number("channel.rician_k_db", self.rician_k_db, -200, 200)
        k = from_db(self.rician_k_db)
        return math.sqrt(k / (k + 1)), math.sqrt(1 / (k + 1))

    def _roots(self) -> tuple[Tensor, Tensor] | None:
        """Of `R_r` and `R_t`, or None if entries are independent."""
        if not (self.tx_correlation or self.rx_correlation):
            return None
        check_number("channel.tx_correlation", self.tx_correlation, -1, 1)
        check_number("channel.rx_correlation", self.rx_correlation, -1, 1)
        tx = _root(float(self.tx_correlation), self.scheme.num_positions)
        return _root(float(self.rx_correlation), self.n_r), tx

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        shape, (mean, std) = (batch, self.n_r, self.scheme.num_positions), self._mean_and_std()
        h = complex_normal(shape, generator, dtype, std)
        if roots := self._roots():
            rx, tx = (root.to(h) for root in roots)
            h = ((h @ tx).mT @ rx).mT.contiguous()
        return h.add_(mean) if mean else h

    def moments(self) -> tuple[Tensor, Tensor]:
        """Mean and variance of the entries, each `[n_r, n_wg * n_t]`, if they are independent."""
        mean, variance, colouring = self.coloured_moments()
        if colouring is not None:
            raise InputError("moments() cannot describe correlated entries; use channel_bound")
        return mean, variance

    def coloured_moments(self) -> tuple[Tensor, Tensor, Tensor | None]:
        """The law in the receiver's eigenbasis, as `Law.colouring` describes."""
        (level, std), shape = self._mean_and_std(), (self.n_r, self.scheme.num_positions)
        mean, variance = (torch.full(shape, v, dtype=torch.float64) for v in (level, std**2))
        if (roots := self._roots()) is None:
            return mean.to(torch.complex128), variance, None
        gains, basis = torch.linalg.eigh(roots[0])
        return (basis.T @ mean).to(torch.complex128), variance * gains[:, None] ** 2, roots[1]


@lru_cache(maxsize=8)
def _root(correlation: float, size: int) -> Tensor:
    """The symmetric root, which exists even at full correlation."""
    with torch.inference_mode(False):
        index = torch.arange(size, dtype=torch.float64, device="cpu")
        values, vectors = torch.linalg.eigh(correlation ** (index[:, None] - index).abs())
        return (vectors * values.where(values > 1e-14 * size, 0).sqrt()) @ vectors.T
