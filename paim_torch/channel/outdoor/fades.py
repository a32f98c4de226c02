"""Draws of the large-scale state that favour deep fades, for rare errors and averaged bounds.

Each draw comes from a mixture that includes the true distribution, so its weight is bounded.
Weights are the true density over the whole mixture's.
"""

import math

import torch
from torch import Tensor

from paim_torch.channel.outdoor.propagation import Links
from paim_torch.channel.outdoor.site import Site

_LOS_SCALES = (1.0, 0.5, 0.125)


def faded_shadowing(
    site: Site, links: Links, n_wg: int, batch: int, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Draw noise `[batch, positions + n_r]` that leans towards a fade, and its log weight.

    Distant waveguides fade apart and the weakest makes the errors, so each has its own direction.
    """
    n_r, positions = links.los_mean.shape
    device = generator.device
    shape = (batch, positions + n_r)
    white = torch.randn(shape, generator=generator, dtype=torch.float64, device=device)
    if site.shadowing_db == 0:
        return white, white.new_zeros(batch)
    tx = links.tx_shadowing.view(n_wg, -1, positions).mean(1)
    rx = links.rx_shadowing.mean(0).expand(n_wg, n_r)
    directions = torch.nn.functional.normalize(torch.cat([tx, rx], 1), dim=1)
    # At diversity n_r, errors peak n_r * sigma * ln(10) / 10 deviations down.
    depths = torch.arange(math.ceil(n_r * site.shadowing_db / 4) + 1, device=device)
    shifts = -(depths[:, None, None] * directions).flatten(0, 1)
    white += shifts[torch.randint(len(shifts), (batch,), generator=generator, device=device)]
    log_ratio = white @ shifts.T - shifts.square().sum(1) / 2
    return white, math.log(len(shifts)) - log_ratio.logsumexp(1)


def faded_los(
    site: Site, links: Links, n_wg: int, uniform: Tensor, pick: Tensor
) -> tuple[Tensor, Tensor]:
    """Draw line of sight `[B, n_r, positions]` less often than it occurs, and log weights `[B]`.

    `uniform` is what the true distribution would compare with each probability; `pick` `[B]` is
    uniform too.
    """
    scales = uniform.new_tensor(_LOS_SCALES)
    p = links.los_probability
    los = uniform < p * scales[(pick * len(scales)).long(), None, None]
    if site.los == "per_waveguide":
        # A waveguide's links share one uniform number. Its state is the interval, between two
        # links' probabilities, in which that number lies.
        grouped, p = los.unflatten(2, (n_wg, -1)), p.unflatten(1, (n_wg, -1))
        below = torch.where(grouped, 0.0, p).amax((1, 3))
        above = torch.where(grouped, p, math.inf).amin((1, 3))
        chances = [((s * above).clamp(max=1) - s * below).log().sum(1) for s in scales]
    else:
        chances = [torch.where(los, s * p, 1 - s * p).log().sum((1, 2)) for s in scales]
    mixture = torch.stack(chances).logsumexp(0) - math.log(len(scales))
    return los.double(), chances[0] - mixture
