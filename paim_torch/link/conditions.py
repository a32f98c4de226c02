"""The conditions that a part is trained in, by config key, and how other conditions differ."""

from collections.abc import Mapping
from typing import Any

from paim_torch.channel.base import Channel
from paim_torch.channel.files.stored import dataset_fingerprint, unsplit
from paim_torch.channel.placement import Fixed, Placement
from paim_torch.channel.waveguides import Waveguides
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.adapter import unwrapped
from paim_torch.support.parts.arguments import declared_values
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.modules import has_weights

# These arguments do not change the distribution of the channel.
_IGNORED = ("seed", "path", "checkpoint", "backend", "placement", "power_dbm", "uses_beams")


def channel_keys(channel: Channel) -> dict[str, Any]:
    """Return the keys of a channel and its placement, as their constructors declare them."""
    channel = unsplit(channel)
    keys = _keys_of("channel", channel)
    keys |= {"channel.n_r": channel.n_r, "channel.n_users": channel.downlink_users}
    if fingerprint := dataset_fingerprint(channel):
        keys["channel.path"] = f"a file of {fingerprint}"
    if isinstance(channel, Waveguides):
        assert isinstance(channel.placement, Placement)
        # A continued run gives a shared layout as `fixed`, which changes nothing.
        shared = channel.rule.shared_x
        rule = channel.placement if shared is None else Fixed(shared)
        keys |= {"placement": name_of(rule)} if has_weights(rule) else _keys_of("placement", rule)
    return keys


def access_keys(access: Part) -> dict[str, Any]:
    """Return the name and the keys of an access scheme."""
    return _keys_of("access", access) | {"access": name_of(access).lower()}


def _keys_of(section: str, part: Part) -> dict[str, Any]:
    values = declared_values(unwrapped(part))
    keys = {f"{section}.{name}": values[name] for name in values if name not in _IGNORED}
    return {section: name_of(part)} | keys


def compare_conditions(part: Part, now: Mapping[str, Any]) -> None:
    """Refuse a part that was trained for other sizes, and warn of any other difference."""
    assert part.trained_in is not None
    trained = {"channel.n_users": 1, **part.trained_in}
    changed = [key for key in trained | dict(now) if trained.get(key) != now.get(key)]
    if sizes := [key for key in changed if _is_size(key)]:
        listed = ", ".join(f"{key}={trained.get(key)} (not {now.get(key)})" for key in sizes)
        raise InputError(f"{name_of(part)} was trained for {listed}")
    # A key that only one side has belongs to another class, or was not recorded.
    changed = [key for key in changed if key in trained and (key in now or "." not in key)]
    changed = [key for key in changed if "." not in key or key.partition(".")[0] not in changed]
    if changed:
        keys = ["channel"] if "channel" in changed else changed
        listed = ", ".join(f"{key}={trained[key]}" for key in keys)
        warn(
            f"{name_of(part)} was trained with {listed}, so it may do worse with the present "
            "settings"
        )


def _is_size(key: str) -> bool:
    return key.startswith("scheme.") or key in ("channel.n_r", "channel.n_users")
