"""Pinches that may stand only at the sites of `placement.grid_m`."""

import itertools
from functools import partial

import numpy as np
import pytest
import torch
from helpers import FIXTURES, job_for, seeded

import paim_torch as pt
from paim_torch.channel.placement import Aligned, Centre, Follow, Spread, can_be_built, grid_on
from paim_torch.learning.transmitter.placement import neural_placement
from paim_torch.placement.landscape import free_space_phase
from paim_torch.placement.layouts import realise
from paim_torch.placement.objective import NeededPower


def room(sizes, n_users, placement, access="mmse", power_dbm=10, **options):
    channel = pt.RoomChannel(pt.Scheme(*sizes), 1, n_users=n_users, placement=placement, **options)
    return channel.designed_for(access, power_dbm) if n_users > 1 else channel


def every_layout(sites, n_t, n_wg):
    of_one = itertools.combinations(sites, n_t)
    return torch.tensor(list(itertools.product(of_one, repeat=n_wg))).double().flatten(1)


def sum_rates(channel, users, x, access="mmse", power_dbm=10):
    h = channel.gains(users, x) * channel.scheme.position_power(power_dbm) ** 0.5
    return pt.Access.named(access).rates(channel.scheme, h, 1e-9).sum(1)


@pytest.mark.parametrize("grid_m", [1e-3, 4e-3, 0.1, 0.7, 2.5])
@pytest.mark.parametrize(("sizes", "n_users"), [((4, 1, 1), 1), ((3, 2, 3), 3), ((1, 2, 1), 2)])
def test_every_placement_keeps_to_the_grid(grid_m, sizes, n_users):
    torch.manual_seed(0)
    rules = [kind(grid_m=grid_m) for kind in (Follow, Centre, Spread, Aligned)]
    quick = {"sweeps": 1, "candidates": 8, "grid_m": grid_m}
    network = {"proposals": 3, "downlink_users": n_users, "grid_m": grid_m}
    rules += [pt.OptimisedPlacement(**quick), neural_placement(pt.Scheme(*sizes), 1, **network)]
    for rule, x_range in itertools.product(rules, ([0, 0.01], [0, 10], [9.99, 10])):
        channel = room(sizes, n_users, rule, user_areas_m=[[*x_range, -5, 5]] * n_users)
        x = channel.place(channel.users(6, seeded()))
        assert torch.allclose(x, grid_m * (x / grid_m).round(), atol=1e-9, rtol=0), rule
        assert can_be_built(channel, x.view(6, sizes[1], -1)).all(), rule


def test_the_simple_rules_take_the_nearest_or_the_best_sites():
    users = torch.tensor([[4.4, 1, 0], [0.2, 0, 0]]).double()
    followed = room((4, 1, 1), 1, Follow(grid_m=1)).place(users)
    assert followed.tolist() == [[3, 4, 5, 6], [0, 1, 2, 3]]
    assert room((4, 1, 1), 1, Spread(grid_m=1)).place(users)[0].tolist() == [1, 4, 6, 9]
    assert room((1, 1, 1), 1, Aligned(grid_m=0.5)).place(users).tolist() == [[4.5], [0]]
    channel = room((3, 1, 3), 1, Aligned(grid_m=1))
    users = channel.users(50, seeded())
    sums = [channel.gains(users, x).sum(2).abs() for x in every_layout(range(11), 3, 1)]
    found = channel.gains(users, channel.place(users)).sum(2).abs()
    assert (found > 0.98 * torch.stack(sums).amax(0)).all()  # the phases tried are 22.5° apart


@pytest.mark.parametrize(
    ("sizes", "grid_m", "mean_loss"), [((2, 2, 2), 2, 0), ((1, 2, 1), 0.5, 0), ((2, 2, 2), 1, 0.1)]
)
def test_the_search_for_rates_against_brute_force(sizes, grid_m, mean_loss):
    """The last grid has 3,025 layouts, which is more than the search tries."""
    channel = room(sizes, 2, pt.OptimisedPlacement(grid_m=grid_m))
    users, layouts = (
        channel.users(20, seeded()),
        every_layout([grid_m * site for site in range(round(10 / grid_m) + 1)], *sizes[:2]),
    )
    best = [sum_rates(channel, one.expand(len(layouts), -1, -1), layouts).max() for one in users]
    loss = torch.stack(best) - sum_rates(channel, users, channel.place(users))
    assert loss.min() > -1e-9 and loss.mean() < mean_loss + 1e-9


def test_the_search_for_the_bound_against_brute_force():
    channel = room((4, 1, 1), 1, pt.OptimisedPlacement(grid_m=1))
    users, layouts = channel.users(5, seeded()), every_layout(range(11), 4, 1)
    needed = NeededPower(channel.scheme, 1e-3)
    for user, found in zip(users, channel.place(users), strict=True):
        costs = needed(channel.states_at(user.expand(len(layouts), -1), layouts, 1, ""))
        assert torch.equal(found, layouts[costs.argmin()])


@pytest.mark.parametrize("power_dbm", [-10, 10])
def test_the_uplink_search_beats_a_greedy_one(power_dbm):
    """The scene of Cheng, Zhao, Ouyang and Zhang. Their search adds one waveguide at a time."""
    scene = {"room_m": (30, 10), "waveguide_spacing_m": 10 / 3, "waveguide_loss_db_per_m": 0.08}
    channel = room((1, 4, 1), 4, pt.OptimisedPlacement(grid_m=1), "uplink", power_dbm, **scene)
    users = channel.users(64, seeded())
    gains = torch.stack([channel.gains(users, torch.full((4,), x))[:, :, 0] for x in range(31)], 1)
    covariance = torch.eye(4).repeat(64, 1, 1, 1)
    for g in (gains * 10 ** (power_dbm / 20 + 4.5)).unbind(3):
        tried = covariance + g[..., None] * g[:, :, None].conj()
        greedy, site = tried.det().real.log2().max(1)
        covariance = tried[torch.arange(64), site, None]
    gain = sum_rates(channel, users, channel.place(users), "uplink", power_dbm) - greedy
    assert gain.mean() > 4 * gain.std() / 8


def test_a_trained_network_can_be_put_on_a_grid():
    path = FIXTURES / "checkpoint_v3_placement.ckpt"
    rule = pt.NeuralPlacement.load(path)
    rule.grid_m = 0.1
    channel = pt.RoomChannel(rule.scheme, rule.n_r, placement=rule)
    users, needed = channel.users(40, seeded()), NeededPower(rule.scheme, 1e-3)
    on_grid = channel.place(users)
    rule.grid_m = None
    rounded = pt.RoomChannel(rule.scheme, rule.n_r, placement=rule).place(users).round(decimals=1)
    costs = [needed(channel.states_at(users, x, 1, "")).median() for x in (on_grid, rounded)]
    assert costs[0] < costs[1]


def test_a_pinch_takes_a_site_nearby_with_nearly_its_phase():
    channel = room((2, 1, 1), 1, "spread")
    users, x = channel.users(100, seeded()).numpy(), np.tile([2.5, 7.5], (100, 1))
    phase_at = partial(free_space_phase, channel.free_space, users)
    wanted = 6.3 * torch.rand(100, 2, generator=seeded()).double().numpy()
    found = realise(channel, phase_at, x, wanted, grid_on(channel, 0.1))
    assert np.cos(phase_at(found) - wanted).mean() > 0.9 and abs(found - x).mean() < 0.5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("placement.grid_m=0", "placement.grid_m"),
        ("placement.grid_m=4", "has room for only 3 of"),
        ("placement=optimised placement.grid_m=4", "has room for only 3 of"),
        ("placement=fixed placement.x_m=[1,2,3.5,4] placement.grid_m=1", "3.5 m, which is not a"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(pt.InputError, match=message):
        job_for(f"channel=room {overrides}")
