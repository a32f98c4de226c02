"""Path loss, Rician factor and correlated shadowing, all worked out in float64."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from paim_torch.channel.outdoor.site import Site
from paim_torch.support.errors import InputError
from paim_torch.support.tensors import as_array


class Links(NamedTuple):
    """Each link before shadowing, `[n_r, positions]`, and the maps that colour the shadowing."""

    los_probability: Tensor
    los_mean: Tensor
    los_std: Tensor
    nlos_std: Tensor
    tx_shadowing: Tensor  # [positions, positions]: white noise to log amplitude
    rx_shadowing: Tensor  # [n_r, n_r]

    def to(self, device: torch.device, dtype: torch.dtype) -> "Links":
        """Return a copy in the working precision of the complex `dtype`."""
        return Links(*(t.to(device, dtype if t.is_complex() else dtype.to_real()) for t in self))

    def end_gains(self, white: Tensor) -> Tensor:
        """Turn white noise `[B, positions + n_r]` into each end's amplitude factor, transposed."""
        return (torch.block_diag(self.tx_shadowing, self.rx_shadowing).T @ white.T).exp()

    def shadow(self, white: Tensor) -> Tensor:
        """Return the shadowing as each link's factor, `[B, n_r, positions]`."""
        tx, rx = self.end_gains(white).T.contiguous().split(self.los_mean.shape[::-1], 1)
        return rx[:, :, None] * tx[:, None, :]

    def state(self, uniform: Tensor, white: Tensor) -> tuple[Tensor, Tensor]:
        """Return line of sight as 0 or 1, and the shadowing, each `[B, n_r, positions]`."""
        return (uniform < self.los_probability).to(uniform.dtype), self.shadow(white)

    def apply_compiled(self, scatter: Tensor, uniform: Tensor, white: Tensor) -> Tensor:
        """Return `mean + std * scatter` on the CPU, for the state that these numbers give."""
        from paim_torch.channel.outdoor.kernels import apply_state

        mean = self.los_mean
        parameters = torch.stack(
            [self.los_probability, self.nlos_std, self.los_std, mean.real, mean.imag]
        )
        apply_state(scatter.numpy(), *map(as_array, (uniform, parameters, self.end_gains(white))))
        return scatter

    def mean_and_std(self, los: Tensor, shadow: Tensor) -> tuple[Tensor, Tensor]:
        """Return each entry's moments, given line of sight as 0 or 1 and the shadowing factors."""
        std = (los * self.los_std + (1 - los) * self.nlos_std) * shadow
        return (los * shadow) * self.los_mean, std


def distances(a: Tensor, b: Tensor) -> Tensor:
    """Return `[len(a), len(b)]` metres by direct differences, since centimetres matter."""
    return torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist")


def los_gain(site: Site, d: Tensor) -> Tensor:
    """Return the amplitude gain of an unshadowed line of sight over `d` metres."""
    return 10 ** ((site.los_gain_db - site.los_slope_db_per_decade * d.log10()) / 20)


def los_phase(site: Site, d: Tensor) -> Tensor | float:
    return (
        torch.exp(-2j * math.pi * d / site.wavelength_m) if site.los_phase == "geometric" else 1.0
    )


def link_model(site: Site, rx: Tensor, tx: Tensor, feed_gain: Tensor) -> Links:
    """Return the model for antennas at `rx` and `tx`, each position scaled by `feed_gain`."""
    d = distances(rx, tx)
    if d.min() < 1e-3:
        raise InputError(
            "channel.rx_position_m puts the receiver on a transmit antenna. Move the receiver"
        )
    clear_gain = los_gain(site, d)
    nlos_gain = 10 ** ((site.nlos_gain_db - site.nlos_slope_db_per_decade * d.log10()) / 20)
    k = 10 ** ((site.rician_k_db - site.rician_k_slope_db_per_m * d) / 10)
    mean = clear_gain * (k / (k + 1)).sqrt() * feed_gain * los_phase(site, d)
    if site.los in ("always", "never"):
        probability = torch.full_like(d, site.los == "always")
    else:
        probability = (1 - d / site.los_range_m).clamp(min=0)
    return Links(
        probability,
        mean,
        clear_gain * (k + 1).rsqrt() * feed_gain.abs(),
        nlos_gain * feed_gain.abs(),
        _shadowing_map(site, tx.detach(), site.shadowing_tx_share),
        _shadowing_map(site, rx, 1 - site.shadowing_tx_share),
    )


def _shadowing_map(site: Site, positions: Tensor, share: float) -> Tensor:
    """Return the covariance's symmetric root, which exists even when antennas coincide."""
    values, vectors = torch.linalg.eigh(
        2 ** (-distances(positions, positions) / site.shadowing_distance_m)
    )
    root = (vectors * values.clamp(min=0).sqrt()) @ vectors.T
    return root * (math.sqrt(share) * site.shadowing_db * math.log(10) / 20)
