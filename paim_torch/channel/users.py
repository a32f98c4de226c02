"""Several users on one floor: where each may stand, and which pinches serve which."""

from typing import Any

import torch
from torch import Tensor

from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_number
from paim_torch.support.tensors import as_python

#: For each user, `(x_low, x_high, y_low, y_high)` in metres.
Areas = tuple[tuple[float, ...], ...]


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


def users_of_waveguides(scheme: Scheme, n_users: int, rule: str) -> Tensor:
    """Return the users that each waveguide serves under a simple `rule`, int64 `[n_wg, each]`."""
    n_wg, n_t = scheme.n_wg, scheme.n_t
    if n_wg >= n_users:
        return (torch.arange(n_wg) * n_users // n_wg)[:, None]
    if n_users % n_wg:
        raise InputError(
            f"placement={rule} cannot share channel.n_users={n_users} equally among "
            f"scheme.n_wg={n_wg} waveguides; change either, or choose placement=spread or optimised"
        )
    if n_t % (each := n_users // n_wg):
        raise InputError(
            f"placement={rule} cannot share scheme.n_t={n_t} pinches equally among the {each} "
            f"users of a waveguide; try scheme.n_t={each} scheme.n_a={each}, or placement=optimised"
        )
    return torch.arange(n_users).view(n_wg, each)


def along_waveguides(users: Tensor, served: Tensor) -> Tensor:
    """Return the users that each waveguide serves, by rising x: `[B, n_wg, each, 3]`."""
    own = users[:, served.to(users.device)]
    order = own[..., 0].argsort(dim=2, stable=True)
    return own.gather(2, order[..., None].expand_as(own))


def moved_apart(x: Tensor, gap: float, low: float, high: float) -> Tensor:
    """Move rising `x` `[..., count]` until they are `gap` apart, and between `low` and `high`.

    Two that are too close each give way by half. Any that are clear of the others stay.
    """
    steps = gap * torch.arange(x.shape[-1]).to(x)
    packed = x - steps  # these must not fall
    from_left, from_right = packed.cummax(-1).values, packed.flip(-1).cummin(-1).values.flip(-1)
    return ((from_left + from_right) / 2).clamp(low, high - gap * (x.shape[-1] - 1)) + steps
