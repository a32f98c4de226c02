"""Build each part from its keys, with its checkpoint if it has one."""

import re
from collections.abc import Mapping
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

from paim_torch.channel.base import Channel
from paim_torch.config.dotted import Flat
from paim_torch.config.lists.entries import Listed
from paim_torch.config.settings import Settings
from paim_torch.learning.checkpoint import Header
from paim_torch.learning.precision import for_link
from paim_torch.learning.recipe import Recipe
from paim_torch.learning.trainable import Trainable, is_trainable
from paim_torch.link.streams import Streams
from paim_torch.modulation.scheme import Scheme
from paim_torch.precoding.base import Precoder
from paim_torch.simulation.metric import Metric, as_metric
from paim_torch.support.errors import InputError
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import build, name_of
from paim_torch.support.parts.catalogue import SECTIONS
from paim_torch.support.seeds import seeded


class Builder:
    """Builds a curve's parts from their keys, and from those of `OFFERED` that they name."""

    def __init__(
        self, settings: Settings, scheme: Scheme | None, checkpoints: Mapping[str, Path]
    ) -> None:
        self._settings, self._checkpoints = settings, checkpoints
        self._offered = {"scheme": scheme, "n_r": settings["channel.n_r"], "seed": settings["seed"]}
        self._offered["downlink_users"] = settings["channel.n_users"] or 1
        self._offered["uses_beams"] = settings.choice("access") != SECTIONS["access"]
        #: Each part so far, by section.
        self.built: dict[str, Any] = {}

    def learn_sizes(self, channel: Channel) -> None:
        """Offer the channel's `n_r` and users from here on, and refuse a size that it ignored."""
        settings, n_users = self._settings, channel.downlink_users
        asked = settings["channel.n_users"]
        # A user's class may have an argument of that name with a meaning of its own.
        if asked not in (None, n_users) and not settings.parts["channel"].names("n_users"):
            raise InputError(
                f"channel.n_users={asked} is not supported by {settings.choice_text('channel')}; "
                "choose channel=room, room_array, rayleigh or file"
            )
        if "channel.n_r" in settings.given and not settings.uses("channel.n_r"):
            raise InputError(
                f"{settings.choice_text('channel')} does not use channel.n_r. Leave it out, and "
                f"set channel.antennas={settings['channel.n_r']} for that many receive antennas"
            )
        self._offered |= {"downlink_users": n_users, "n_r": channel.n_r}

    def part(self, section: str, **offered: Any) -> Any:
        """Build the part of one section, with those that it takes. `none` gives None."""
        settings, choice = self._settings, self._settings.parts[section]
        if choice.factory is None:
            return None
        if section == Recipe.section:  # its owner builds a network, and checkpoints do so again
            return Recipe(choice.target or "", settings.arguments(section))
        offered = self._offered | offered
        for argument, inner in choice.takes.items():
            # What only `**options` would carry is passed only if it was asked for.
            asked = choice.names(argument) or settings.choice(inner) != SECTIONS[inner]
            if inner in settings.sections and asked:
                offered[argument] = self.part(inner)
        arguments = settings.arguments(section)
        if section == "channel" and choice.accepts("channel.n_r"):
            arguments["n_r"] = settings["channel.n_r"]
        # Random initial weights must resume alike.
        stream = "weights" if Recipe.section in choice.takes.values() else section
        with seeded(settings["seed"], stream):
            make = self._trainable if choice.trainable else self._plain
            self.built[section] = make(section, offered, arguments)
        return self.built[section]

    def precoder(self) -> Any:
        """Build the precoder, whose receive antennas are those of all users together."""
        n_users = self._offered["downlink_users"]
        part = self.part("precoder", n_r=n_users * self._offered["n_r"])
        if isinstance(part, Precoder):  # training takes this object, and not the link's
            self.built["precoder"] = part = part.for_users(n_users)
        return part

    def detector(self, streams: Streams) -> Any:
        """Build the detector for the streams that reach one receiver."""
        return self.part("detector", scheme=streams.detected, n_r=streams.antennas)

    def _plain(self, section: str, offered: Flat, arguments: Flat) -> Any:
        return build(section, self._settings.parts[section].factory, offered, arguments)

    def _trainable(self, section: str, offered: Flat, arguments: Flat) -> Trainable:
        """Build a part with the weights of its checkpoint, or else to await training."""
        choice, given = self._settings.parts[section], arguments.pop("checkpoint", None)
        path = str(self._checkpoints.get(section) or given or "")
        if not isinstance(choice.factory, type):  # such a function loads the checkpoint itself
            part: Trainable = self._plain(section, offered, arguments | {"checkpoint": path})
            part.awaits_training = not path
            return part
        part = self._plain(section, offered, arguments)
        _check_trainable(part)
        counted = {name: value for name, value in arguments.items() if name not in choice.uncounted}
        if choice.names("downlink_users"):
            counted["downlink_users"] = offered["downlink_users"]
        recipe = Recipe(choice.target or "", counted, section)
        part.built_as = Header(part.role, offered["scheme"], offered["n_r"], recipe)
        part.awaits_training = True
        try:
            return for_link(part, path, self._settings["precision"], self._settings.trainer_options)
        except InputError as error:
            raise InputError(f"{section}.checkpoint: {error}") from None

    def metric(self, chosen: Listed) -> tuple[Metric, int]:
        """Build a metric, and return it with the number of draws to average it over."""
        metric = as_metric(self.listed("metrics", chosen), {})
        draws = self._settings["metrics_draws"]
        return metric, metric.draws if chosen.built_in or draws is None else draws

    def impairment(self, chosen: Listed) -> Any:
        """Build an impairment. A run would leave a trainable one with its random weights."""
        if is_trainable(chosen.factory):
            raise InputError(
                f"impairment {chosen.target} is a Trainable, and a run cannot train impairments. "
                "Load its weights in its __init__, and set brings_weights = True"
            )
        return self.listed("impairments", chosen)

    def listed(self, key: str, chosen: Listed) -> Any:
        """Build an entry of the list `key` if it is a class, or give a function its arguments."""
        found = chosen.factory
        if isinstance(found, type):
            with seeded(self._settings["seed"], key):
                return build(key, found, self._offered, chosen.arguments)
        if isinstance(found, Part):
            if chosen.arguments:
                kind = key.removesuffix("s")
                raise InputError(f"{kind} {chosen.target} is already built, and takes no arguments")
        elif isinstance(found, partial) or name_of(found) == "<lambda>":
            found = partial(found, **chosen.arguments)
            vars(found)["__name__"] = re.split(r"[.:]", chosen.target.strip())[-1]
        elif chosen.arguments:
            found = update_wrapper(partial(found, **chosen.arguments), found)
        return found


def _check_trainable(part: Trainable) -> None:
    kind = type(part)
    if kind.examples is Trainable.examples or kind.loss is Trainable.loss:
        raise InputError(f"{name_of(part)} must define examples(batch) and loss(...) to be trained")
    if not any(weight.requires_grad for weight in part.parameters()):
        raise InputError(f"{name_of(part)} has no parameters to train")
