"""What the metrics of an ideal receiver share."""

from dataclasses import replace

import torch

from paim_torch.link.link import Link
from paim_torch.support.errors import warn


def with_known_channel(link: Link, name: str) -> Link:
    """Return the link in double precision and without pilots, as the metric `name` takes it."""
    if link.pilots:
        warn(f"{name} is that of a receiver that knows the channel, not csi=pilots")
    return replace(link, pilots=0, channel_estimator=None, dtype=torch.complex128)
