"""The search, held to brute force: a bound over all pairs, bisection, grids and differences."""

import math
import pickle
import random

import numpy as np
import pytest
import torch
from helpers import pair_table, seeded

import paim_torch as pt
from paim_torch import InputError, OptimisedPlacement, RoomChannel, Scheme
from paim_torch.placement.landscape import FreeSpaceLandscape, Landscape
from paim_torch.placement.objective import NeededPower

CLEAR = {"los": "always", "los_phase": "geometric", "shadowing_db": 0}


def needed_db(room, users, x, target=1e-3):
    """`power_dbm - noise_dbm` at which each user's bound meets the target, by bisection."""
    scheme, h = room.scheme, room.gains(users, x)
    d, weight = pair_table(scheme)
    k = math.inf if room.rician_k_db is None else 10 ** (room.rician_k_db / 10)
    distance = (h @ d.T).norm(dim=1)
    low, high = torch.zeros(len(h), dtype=x.dtype), torch.full((len(h),), 300.0, dtype=x.dtype)
    for _ in range(26):
        middle = (low + high) / 2
        noise = scheme.n_wg * scheme.n_a * 10 ** (-middle / 10)
        if k == math.inf:
            bound = torch.erfc(distance / (4 * noise[:, None]).sqrt()) / 2 @ weight
        else:
            bound = pt.union_bound(scheme, h * (k / (k + 1)) ** 0.5, h.abs() ** 2 / (k + 1), noise)
        low, high = middle.where(bound > target, low), high.where(bound > target, middle)
    return high


def crossing(scheme, channel, draws=8192):
    powers = np.arange(-4, 9, 1.0)
    bound = pt.channel_bound(scheme, channel, powers, draws=draws).bound
    return np.interp(3, -bound.clamp(min=1e-99).log10().numpy(), powers)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_layouts_can_be_built_and_never_lose_to_a_simple_rule(seed):
    rng = random.Random(seed)
    n_t, n_wg = rng.choice([(2, 1), (3, 1), (4, 1), (6, 1), (2, 2), (1, 2)])
    scheme = Scheme(n_t, n_wg, rng.randint(1, min(n_t, 2)), rng.choice([2, 4]))
    options = {
        "room_m": rng.choice([(10, 10), (40, 4), (0.3, 2)]),
        "carrier_hz": rng.choice([28e9, 6e9]),
        "n_eff": rng.choice([1.4, 1.4, 1.0, 2.5, 0.8]),
        "waveguide_loss_db_per_m": rng.choice([0, 0.5]),
        "rician_k_db": rng.choice([None, None, 8]),
    }
    n_r, target = rng.randint(1, 3), rng.choice([1e-2, 1e-3, 1e-6])
    room = RoomChannel(scheme, n_r, placement=OptimisedPlacement(target_ber=target), **options)
    users = room.users(8, seeded(seed))
    users[:2, 0] = torch.tensor([0, options["room_m"][0]], dtype=users.dtype)
    found = room.placement.optimise(room, users)
    x = found.x.view(8, n_wg, n_t)
    assert (x >= 0).all() and (x <= options["room_m"][0]).all()
    assert (x.diff() >= room.wavelength_m / 2 - 1e-11).all()
    own = needed_db(room, users, found.x, target)
    assert torch.allclose(own, found.objective, atol=2e-3)
    assert (found.history.diff() <= 0).all()
    for rule in ("follow", "centre", "spread", *["aligned"] * (options["n_eff"] >= 1)):
        simple = RoomChannel(scheme, n_r, placement=rule, **options).place(users)
        assert (own <= needed_db(room, users, simple, target) + 1e-4).all(), rule


def test_positions_depend_on_the_user_alone():
    room = RoomChannel(Scheme(), placement="optimised")
    users = room.users(40, seeded())
    x = room.place(users)
    assert torch.equal(room.place(users.flip(0)).flip(0), x)
    assert torch.equal(torch.cat([room.place(user[None]) for user in users[:5]]), x[:5])
    assert room.place(users[:0]).shape == (0, 4)
    threads = torch.get_num_threads()
    try:
        torch.set_num_threads(3)
        with torch.inference_mode():
            assert torch.equal(pickle.loads(pickle.dumps(room)).place(users), x)
    finally:
        torch.set_num_threads(threads)


def test_without_index_bits_it_finds_aligned():
    scheme = Scheme(n_a=4, m=16)
    room, aligned = (RoomChannel(scheme, placement=rule) for rule in ("optimised", "aligned"))
    users = room.users(32, seeded())
    found, wanted = room.placement.optimise(room, users), aligned.place(users)
    # The history is the descent's own, with no help from the simple rules.
    for reached in (found.objective, found.history[:, -1]):
        assert (reached - needed_db(room, users, wanted)).abs().max() < 0.1


@pytest.mark.parametrize("n_r", [1, 2])
def test_two_pinches_match_a_dense_grid(n_r):
    """Steps of a twentieth of a wavelength, over every pair of places."""
    scheme = Scheme(n_t=2, m=2)
    options = {"carrier_hz": 6e9, "room_m": (2, 2), "tx_height_m": 1.0}
    room = RoomChannel(scheme, n_r, placement="optimised", **options)
    grid = torch.combinations(torch.arange(0, 2.0001, room.wavelength_m / 20, dtype=torch.float64))
    grid = grid[grid.diff()[:, 0] >= room.wavelength_m / 2]
    for user in room.users(2, seeded(n_r))[:, None]:
        h = room.gains(user.expand(len(grid), -1), grid)
        own = needed_db(room, user, room.place(user)).item()
        best = pt.conditional_bound(scheme, h, 10 ** (-own / 10)).topk(8, largest=False).indices
        assert abs(own - needed_db(room, user.expand(8, -1), grid[best]).min()) < 0.05


@pytest.mark.parametrize("options", [{}, {"rician_k_db": 6, "waveguide_loss_db_per_m": 0.3}])
def test_gradients_match_finite_differences_on_every_path(options):
    scheme = Scheme(n_t=3, n_wg=2, n_a=2, m=2)
    room = RoomChannel(scheme, 3, **options)
    users, owner, rng = room.users(3, seeded()), np.arange(3), np.random.default_rng(0)
    point = np.sort(rng.uniform(0, 10, (3, 6))), rng.uniform(0, 6, (3, 6))
    compiled = FreeSpaceLandscape(room, NeededPower(scheme, 1e-3), users)
    value, *slopes = compiled.slopes(owner, *point)
    for closed_form in (True, False):
        twin = Landscape(room, NeededPower(scheme, 1e-3, closed_form), users, 1)
        for ours, theirs in zip((value, *slopes), twin.slopes(owner, *point), strict=True):
            assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-3)
        assert compiled.judge(owner, point[0]) == pytest.approx(twin.judge(owner, point[0]), 1e-5)
    for axis, slope in enumerate(slopes):
        for step in 1e-3 * np.eye(6):
            ends = [[p + s * step * (i == axis) for i, p in enumerate(point)] for s in (1, -1)]
            up, down = (compiled.slopes(owner, *end)[0] for end in ends)
            assert slope @ step == pytest.approx((up - down) / 2, rel=2e-3, abs=1e-6)


def test_autograd_finds_what_the_compiled_search_finds():
    room = RoomChannel(Scheme(), 2)
    users = room.users(6, seeded())
    fast, slow = (OptimisedPlacement(backend=b).optimise(room, users) for b in ("auto", "torch"))
    assert torch.allclose(fast.objective, slow.objective, atol=5e-3)


def test_a_subclass_with_its_own_gains_is_searched_through_them():
    class Window(RoomChannel):
        def gains(self, users, x):
            return super().gains(users, x) * (-((x[:, None] - 8) ** 2)).exp()

    room = Window(Scheme(n_t=1), placement="optimised")
    assert abs(room.place(torch.tensor([[2.0, 0, 0]])).item() - 8) < 0.2


def test_an_objective_of_the_users():
    def weakest(mean, variance):
        return -mean.abs().square().sum(1).amin(1).log()

    room = RoomChannel(Scheme(), placement=OptimisedPlacement(objective=weakest))
    users = room.users(4, seeded())
    assert (room.place(users) - users[:, :1]).abs().max() < 0.1
    for objective, message in (
        (lambda mean, variance: mean.abs(), "one real cost per channel"),
        (lambda mean, variance: weakest(mean, variance) * math.nan, "NaN"),
        (lambda mean, variance: weakest(mean, variance).detach(), "no gradient"),
    ):
        with pytest.raises(InputError, match=message):
            RoomChannel(Scheme(), placement=OptimisedPlacement(objective=objective))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_a", "n_r", "gain_db"),
    [
        pytest.param(1, 1, 3, marks=pytest.mark.thorough),
        pytest.param(1, 2, 7.3, marks=pytest.mark.thorough),  # test_headlines has a shorter form
        pytest.param(2, 2, 8.8, marks=pytest.mark.thorough),
    ],
)
def test_gains_over_follow(n_a, n_r, gain_db):
    scheme, needed = Scheme(n_a=n_a), {}
    for rule, centre in (("follow", 4.5), ("optimised", 4.5 - gain_db)):
        room = RoomChannel(scheme, n_r, placement=rule)
        powers = centre + 3 * (n_r == 1) + np.arange(-2.0, 2.5)
        stop = pt.Stop(0, max_trials=4096 * 128)
        curve = pt.simulate(
            scheme, room, pt.exact_detector(scheme), powers, stop=stop, symbols_per_draw=128
        )
        needed[rule] = curve.power_at(1e-3)
    assert needed["follow"] - needed["optimised"] > gain_db


@pytest.mark.slow
def test_outdoors_with_a_clear_path():
    scheme = Scheme()
    follow, found = (
        pt.PinchingChannel(scheme, placement=rule, **CLEAR) for rule in ("follow", "optimised")
    )
    assert crossing(scheme, follow) - crossing(scheme, found) > 7
    reached = found.placement.optimise(found, found.users(1)).objective.item() + found.noise_dbm
    assert pt.channel_bound(scheme, found, reached).bound.item() == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.slow
def test_outdoors_on_the_averaged_bound():
    scheme, site = Scheme(n_t=2), CLEAR | {"shadowing_db": 3}
    rule = OptimisedPlacement(per_user=False, starts=4, max_iterations=20)
    found = pt.PinchingChannel(scheme, placement=rule, **site)
    reached = found.rule.optimise(found, found.users(1)).objective.item() + found.noise_dbm
    bound, error, *_ = pt.channel_bound(scheme, found, reached)
    assert abs(bound - 1e-3) < 6 * error  # two samples of about this size
    assert bound < pt.channel_bound(scheme, pt.PinchingChannel(scheme, **site), reached).bound


@pytest.mark.thorough
def test_one_layout_for_the_room():
    scheme = Scheme()
    room = RoomChannel(scheme, placement=OptimisedPlacement(per_user=False))
    x = room.place(room.users(5, seeded()))
    assert (x == x[0]).all()
    spread = RoomChannel(scheme, placement="spread")
    assert crossing(scheme, room, 2**16) < crossing(scheme, spread, 2**16) - 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("scheme.m=256", "limited to 8 bits"),
        ("scheme.n_t=65 scheme.m=1", "limit of 64"),
        ("placement.starts=1000", "placement.starts"),
        ("placement.target_ber=0.5", "placement.target_ber"),
        ("placement.per_user=maybe", "placement.per_user"),
        ("placement.objective=no.such", "placement.objective"),
        ("channel.room_m=[0.01,5]", "do not fit"),
        ("channel.pinch_error_m=-1", "channel.pinch_error_m"),
        ("plot.y=needed_power_dbm", "a swept plot.x"),
        ("plot.figure=../up", "plot.figure"),
    ],
)
def test_refusals(cli, overrides, message):
    assert message in cli("channel=room", "placement=optimised", *overrides.split(), code=2)
