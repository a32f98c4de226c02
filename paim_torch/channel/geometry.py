"""Antenna positions in metres, as float64 `[count, 3]`, and the path inside a waveguide."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from paim_torch.channel.site import Site


def _line(centre: Sequence[float], count: int, spacing_m: float) -> Tensor:
    positions = torch.tensor(list(centre), dtype=torch.float64).repeat(count, 1)
    positions[:, 0] += (torch.arange(count, dtype=torch.float64) - (count - 1) / 2) * spacing_m
    return positions


def receiver_positions(site: Site, n_r: int) -> Tensor:
    return _line(site.rx_position_m, n_r, site.rx_spacing_wavelengths * site.wavelength_m)


def pinch_positions(site: Site, n_t: int, n_wg: int) -> Tensor:
    """Waveguide `k` runs along x at `y = k * spacing`, with its positions abreast the receiver."""
    spacing = site.waveguide_spacing_m
    spacing = site.area_side_m / n_wg if spacing is None else spacing
    pitch = site.tx_spacing_wavelengths * site.wavelength_m
    x = site.rx_position_m[0]
    return torch.cat([_line((x, k * spacing, site.tx_height_m), n_t, pitch) for k in range(n_wg)])


def array_positions(site: Site, count: int) -> Tensor:
    """One line of antennas in the middle of the area."""
    middle = site.area_side_m / 2
    pitch = site.tx_spacing_wavelengths * site.wavelength_m
    return _line((middle, middle, site.tx_height_m), count, pitch)


def distances(a: Tensor, b: Tensor) -> Tensor:
    """`[len(a), len(b)]`, by direct differences: centimetres matter at hundreds of metres."""
    return torch.cdist(a, b, compute_mode="donot_use_mm_for_euclid_dist")


def guided_gain(site: Site, positions: Tensor) -> Tensor:
    """Complex amplitude gain `[count]` from the feed at x = 0 to each position."""
    length = positions[:, 0].abs()
    loss = 10 ** (-site.waveguide_loss_db_per_m * length / 20)
    return loss * torch.exp(-2j * math.pi * site.n_eff * length / site.wavelength_m)
