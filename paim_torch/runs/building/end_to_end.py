"""What a curve needs in order to learn its scheme, or to train its parts jointly."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from paim_torch.channel.base import Channel
from paim_torch.config.settings import Settings
from paim_torch.learning.end_to_end.joint import JointParts
from paim_torch.learning.end_to_end.table import LearnedScheme
from paim_torch.learning.trainable import Trainable
from paim_torch.link.link import Link
from paim_torch.link.streams import Streams
from paim_torch.modulation.scheme import Scheme
from paim_torch.runs.building.builder import Builder
from paim_torch.simulation.setup import Simulation
from paim_torch.support import limits
from paim_torch.support.errors import InputError


def scheme_of(
    settings: Settings, checkpoints: Mapping[str, Path]
) -> tuple[Scheme, LearnedScheme | None]:
    """Return the scheme that is sent, and the part that has learned it or is about to."""
    start = Scheme(**settings.options("scheme"))
    if path := checkpoints.get("scheme") or settings["scheme.checkpoint"]:
        try:
            table = LearnedScheme.load(path, start)
        except InputError as error:
            raise InputError(f"scheme.checkpoint: {error}") from None
        return table.scheme, table
    if not settings["scheme.learned"]:
        return start, None
    for section in ("placement", "precoder", "detector") if settings.trains else ():
        if settings.uses(key := f"{section}.checkpoint") and settings[key]:
            raise InputError(
                f"{key} is for a fixed scheme, and scheme.learned=true would change that scheme. "
                f"Leave out {key} to train both, or give scheme.checkpoint too"
            )
    table = LearnedScheme(start, settings["scheme.target_ber"])
    return table.scheme, table


def check_bound_applies(link: Link) -> None:
    """Refuse to train a scheme alone on a link that the union bound does not describe."""
    advice = ". Set train.jointly=true, which trains on the detector's LLRs"
    if link.has_user_axis:
        raise InputError(
            "scheme.learned=true lowers the union bound, which is for one user with "
            f"access=waveguide{advice}"
        )
    link.scheme.tables.check_bits("scheme.learned=true", limits.LEARNED_TABLE_BITS, advice)


def joint_parts(
    settings: Settings, simulation: Simulation, parts: dict[str, Trainable]
) -> JointParts:
    """Return the curve's trainable `parts` as one, once it is known that each can learn."""
    link = simulation.link
    joint = JointParts(link, parts, partial(_rebuilt, settings, link.channel))
    joint.check_gradients(link, simulation.powers[0])
    return joint


def _rebuilt(
    settings: Settings, channel: Channel, scheme: Scheme, streams: Streams
) -> dict[str, Any]:
    """Build the precoder and the detector for a scheme that is being learned."""
    builder = Builder(settings, scheme, {})
    builder.learn_sizes(channel)
    return {"precoder": builder.precoder(), "detector": builder.detector(streams)}
