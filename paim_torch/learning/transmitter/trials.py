"""The users that a placement trains on, and what a layout costs under their channel's errors."""

import math
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from paim_torch.channel.placement import Guided
from paim_torch.channel.states import States
from paim_torch.link.batch import Batch
from paim_torch.placement.objective import Cost
from paim_torch.support.seeds import stream

# Under errors of position, each user gets several draws of them, and a batch has fewer users.
_ERROR_DRAWS, _SHARE_OF_USERS = 8, 1 / 4
_ROWS_OF_ONE_USER = 4  # each row tries another proposal
_TONES = 8  # of a band; each batch has other ones


@dataclass(frozen=True)
class Trials:
    """Some users, each repeated for several draws of the errors of position, on the CPU."""

    channel: Guided
    users: Tensor  # [B * repeats, 3], where they are
    known: Tensor  # likewise, where the placement is told that they are
    repeats: int
    states: int  # for each repeat, if the large-scale state is random or there is a band
    noise_var: float
    seed: int

    @classmethod
    def of(cls, batch: Batch) -> "Trials":
        """Draw `batch.size` users. With only one user, that many states or errors are drawn."""
        channel, generator = cast(Guided, batch.channel), batch.generator
        errors, count, repeats = channel.position_errors, batch.size, 1
        if errors.user_m or errors.pinch_m:
            count, repeats = math.ceil(_SHARE_OF_USERS * batch.size), _ERROR_DRAWS
        if channel.one_known_user:
            count, repeats = _ROWS_OF_ONE_USER, count if errors.pinch_m else 1
        users = channel.users(count, generator).repeat_interleave(repeats, 0)
        known, seed = errors.misjudged(users, generator), generator.initial_seed()
        states = batch.size if channel.signal_band is None else _TONES
        return cls(channel, users, known, repeats, states, batch.noise_var, seed)

    def __len__(self) -> int:
        return len(self.users) // self.repeats

    def first(self, count: int) -> "Trials":
        """Return the trials of the first `count` users."""
        rows = slice(count * self.repeats)
        return replace(self, users=self.users[rows], known=self.known[rows])

    def costs(self, cost: Cost, target_ber: float, x: Tensor, turn: Tensor | None = None) -> Tensor:
        """Return each user's cost `[B]`, for the pinches that aim for `x` `[B * repeats, ...]`.

        `turn`, like `x`, is added to the pinches' phases.
        """
        channel = self.channel
        x = channel.position_errors.missed(x, stream(self.seed, "pinches"))
        states = channel.states_at(self.users, x, self.states, str(self.seed))
        if turn is not None:
            states = states._replace(mean=states.mean * (1j * turn).exp()[:, None, None])
        by_user = States(*(field.unflatten(0, (len(self), -1)).flatten(1, 2) for field in states))
        # More power cannot lower the error floor from blockage, so the floor adds a penalty in dB.
        floor = channel.blocked_share(self.users, x).view(len(self), -1).mean(1) / 2
        return cost(by_user) + 10 * torch.log10(1 + floor / target_ber)
