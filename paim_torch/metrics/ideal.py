"""What the metrics of an ideal receiver share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from paim_torch.access.base import AccessLike
from paim_torch.channel.base import Channel
from paim_torch.link.downlink import make_link
from paim_torch.link.link import Link
from paim_torch.modulation.scheme import Scheme
from paim_torch.simulation.metric import Metric
from paim_torch.simulation.simulate import average
from paim_torch.support.devices import resolve_device
from paim_torch.support.errors import warn
from paim_torch.support.levels import parse_powers


def with_known_channel(link: Link, name: str) -> Link:
    """Return the link in double precision and without pilots, as the metric `name` takes it."""
    if link.pilots:
        warn(f"{name} is that of a receiver that knows the channel, not csi=pilots")
    return replace(link, pilots=0, channel_estimator=None, dtype=torch.complex128)


def average_over_channel(
    metric: Metric,
    scheme: Scheme,
    channel: Channel,
    power_dbm: float | str | Sequence[float],
    precoder: Any,
    noise_dbm: float | None,
    seed: int,
    device: torch.device | str,
    access: AccessLike = "waveguide",
) -> dict[str, Tensor]:
    """Average a metric that needs no detector, and return each of its columns as `[powers]`."""
    options = {"precoder": precoder, "noise_dbm": noise_dbm, "device": resolve_device(device)}
    link = make_link(scheme, channel, access, **options)
    return average(metric, link, parse_powers(power_dbm), seed)
