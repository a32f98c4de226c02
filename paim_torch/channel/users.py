"""Several users on one floor: where each may stand, and which pinches serve which."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from paim_torch.channel.geometry import Floor
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.tensors import as_python

#: For each user, `(x_low, x_high, y_low, y_high)` in metres.
Areas = tuple[tuple[float, ...], ...]
#: Maps the users `[B, waveguides, each, 3]` of a slice of the waveguides, and a count, to the
#: positions `[B, waveguides, each, count]` of a cluster of that many pinches for each user.
PlaceClusters = Callable[[Tensor, slice, int], Tensor]


def read_areas(given: Any, n_users: int) -> Areas:
    """Check `channel.user_areas_m`, and return it in a form that cannot change in place."""
    key, areas = "channel.user_areas_m", as_python(given)
    listed = isinstance(areas, list | tuple)
    if not (listed and all(isinstance(area, list | tuple) and len(area) == 4 for area in areas)):
        raise InputError(
            f"{key} must hold one [x_low, x_high, y_low, y_high] for each user, as in "
            f"[[1,3,3,5],[6,9,-1,1]]; got {given}"
        )
    if len(areas) != n_users:
        raise InputError(f"{key} lists {len(areas)} areas, but channel.n_users={n_users}")
    for area in areas:
        for value in area:
            check_number(key, value)
        if area[0] > area[1] or area[2] > area[3]:
            raise InputError(
                f"{key} has the empty area {list(area)}; the order is x_low, x_high, y_low, y_high"
            )
    return tuple(tuple(map(float, area)) for area in areas)


def numbered_by_y(users: Tensor) -> Tensor:
    """Sort each draw of `users` `[B, n_users, 3]` by rising y."""
    order = users[..., 1].argsort(dim=1, stable=True)
    return users.gather(1, order[..., None].expand_as(users))


def walked(
    users: Tensor, distance_m: float, floor: Floor, generator: torch.Generator | None
) -> Tensor:
    """Move each of `users` `[B, 3]` in a uniform direction on the floor. A wall stops the user."""
    angle = users.new_empty(len(users)).uniform_(0, 2 * torch.pi, generator=generator)
    x = (users[:, 0] + distance_m * angle.cos()).clamp(0, floor.length)
    y = (users[:, 1] + distance_m * angle.sin()).clamp(floor.y_low, floor.y_high)
    return torch.stack([x, y, users[:, 2]], 1)


def owners_of_pinches(scheme: Scheme, n_users: int) -> Tensor:
    """Return the user whom each position serves, int64 `[n_wg * n_t]`.

    With enough waveguides, each serves one user. Otherwise all the pinches are dealt to the users
    in order, so that their shares differ by one pinch at most.
    """
    n_wg, n_t = scheme.n_wg, scheme.n_t
    if n_wg >= n_users:
        return (torch.arange(n_wg) * n_users // n_wg).repeat_interleave(n_t)
    return (2 * torch.arange(n_wg * n_t) + 1) * n_users // (2 * n_wg * n_t)


def pinches_of_users(scheme: Scheme, n_users: int) -> Tensor:
    """Return how many of each waveguide's pinches go to each user, int64 `[n_wg, n_users]`."""
    owners = owners_of_pinches(scheme, n_users).view(scheme.n_wg, scheme.n_t)
    return torch.nn.functional.one_hot(owners, n_users).sum(1)


def shares_equally(scheme: Scheme, n_users: int) -> bool:
    """Whether all waveguides serve the same number of users, with the same number of pinches."""
    n_wg = scheme.n_wg
    return n_wg >= n_users or (n_users % n_wg == 0 and scheme.n_t % (n_users // n_wg) == 0)


def in_clusters(scheme: Scheme, users: Tensor, place: PlaceClusters) -> Tensor:
    """Give each of `users` `[B, n_users, 3]` its share of the pinches. Returns `[B, n_wg, n_t]`."""
    shares = pinches_of_users(scheme, users.shape[1])
    if shares_equally(scheme, users.shape[1]):
        own, _ = _by_rising_x(users, shares)
        return place(own, slice(None), int(shares.max())).flatten(2)
    layouts = []
    for waveguide in range(scheme.n_wg):
        one = slice(waveguide, waveguide + 1)
        (own, counts), most = _by_rising_x(users, shares[one]), int(shares[one].max())
        # All clusters are laid out at the largest size, and each keeps its middle pinches.
        slots = torch.arange(most, device=users.device) - (most - counts[..., None]) // 2
        kept = (slots >= 0) & (slots < counts[..., None])
        layouts.append(place(own, one, most)[kept].view(len(users), scheme.n_t))
    return torch.stack(layouts, 1)


def _by_rising_x(users: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
    """Return the users `[B, waveguides, each, 3]` of some waveguides, and their pinches' counts."""
    served = shares.nonzero()[:, 1].view(len(shares), -1)
    own, counts = users[:, served.to(users.device)], shares.gather(1, served).to(users.device)
    if served.shape[1] == 1:  # even a sort of one item costs about 5% of a whole trial
        return own, counts.expand(own.shape[:3])
    order = own[..., 0].argsort(dim=2, stable=True)
    return own.gather(2, order[..., None].expand_as(own)), counts.expand_as(order).gather(2, order)


def moved_apart(x: Tensor, gap: float, low: float, high: float) -> Tensor:
    """Move rising `x` `[..., count]` until they are `gap` apart, and between `low` and `high`.

    Two pinches that are too close each move by half of the missing distance. The others stay.
    """
    steps = gap * torch.arange(x.shape[-1]).to(x)
    packed = x - steps  # these must not fall
    from_left, from_right = packed.cummax(-1).values, packed.flip(-1).cummin(-1).values.flip(-1)
    return ((from_left + from_right) / 2).clamp(low, high - gap * (x.shape[-1] - 1)) + steps
