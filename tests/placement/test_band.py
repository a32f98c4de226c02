"""A band in the room: its gains, the placements for it, and the delay spread."""

import math

import numpy as np
import pytest
import torch
from helpers import job_for, reference, seeded

import paim_torch as pt
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.learning.transmitter.placement import neural_placement
from paim_torch.link.link import Link
from paim_torch.placement.costs import moved
from paim_torch.placement.objective import NeededPower
from paim_torch.placement.rates import CompiledRateCost, RateCost, RequiredPowerCost
from paim_torch.runs.job import assemble
from paim_torch.runs.layout import lay_out

C, CARRIER = 299_792_458, 28e9


def plain_gains(room, users, x, f):
    """The formula of the manual, `[B, K, positions]`, for `f` `[B]` and one antenna."""
    users, x, f = users.numpy()[:, :, None], x.numpy()[:, None], np.reshape(f, (-1, 1, 1))
    d = np.sqrt((users[..., 0] - x) ** 2 + (users[..., 1] - room.tx_y_m.numpy()) ** 2 + 9)
    guided = (CARRIER * room.n_eff + (f - CARRIER) * (room.group_index or room.n_eff)) * x
    loss = 10 ** (-room.waveguide_loss_db_per_m * x / 20)
    return C / (4 * np.pi * f * d) * np.exp(-2j * np.pi * (f * d + guided) / C) * loss


def two_users(placement="optimised", bandwidth_hz=4e8, **options):
    options |= {"n_users": 2, "placement": placement, "bandwidth_hz": bandwidth_hz}
    return pt.RoomChannel(pt.Scheme(2, 2, 2), 1, **options).designed_for("mmse", 10)


def band_rates(room, users, x):
    """Each draw's sum rate, as a mean over many more tones than a placement uses."""
    total = 0
    for f in CARRIER + room.bandwidth_hz * (np.arange(600) / 600 - 0.5 + 1 / 1200):
        h = torch.from_numpy(plain_gains(room, users, x, np.full(len(x), f)))[:, :, None]
        total += pt.Access.named("mmse").rates(room.scheme, h * (10 / 4) ** 0.5, 1e-9).sum(1)
    return total / 600


@pytest.mark.filterwarnings("ignore::paim_torch.ResultWarning")
@pytest.mark.parametrize("row", reference("band.csv"))
def test_reference_values(row):
    link = job_for(row["overrides"]).link
    found = pt.ergodic_rate(link.scheme, link.channel, row["power_dbm"])
    assert abs(found.rate - row["value"]) < 4 * math.hypot(found.rate_se, row["standard_error"])


@pytest.mark.parametrize("doppler", [0, 0.3])
def test_each_draw_has_one_frequency_for_all_its_paths(doppler):
    room = two_users("spread", 4e9, group_index=2.1, waveguide_loss_db_per_m=0.2)
    _, h, geometry = room.sample_with_geometry(2000, seeded(), torch.complex128, doppler, seeded(1))
    f = CARRIER + geometry.offset_hz.numpy()
    expected = plain_gains(room, geometry.users, geometry.x, f)
    assert np.allclose(h[:, :, 0], expected, rtol=1e-7, atol=0)
    assert torch.allclose(geometry.gains_at(geometry.users), h)
    assert np.sort(f) == pytest.approx(np.linspace(26e9, 30e9, 2000), abs=4e9 * 2 / 2000**0.5)


def test_the_costs_are_means_over_the_band():
    room = two_users(bandwidth_hz=1e8, group_index=2.1, waveguide_loss_db_per_m=0.2)
    users, x = room.users(6, seeded()), 10 * torch.rand(6, 2, 2, generator=seeded()).double()
    x, places = x.sort().values, 10 * torch.rand(6, 5, generator=seeded(1)).double()
    cost = RateCost(room, None)
    found = -cost.of_layouts(users, x.flatten(1)[:, None])[:, 0]
    assert torch.allclose(found, band_rates(room, users, x.flatten(1)), atol=0.03)
    compiled = CompiledRateCost(room, None).of_places(users, x, 1, 0)(places)
    plain = cost.ranking.of_layouts(users, moved(x, 1, 0, places))
    assert torch.allclose(compiled.double(), plain)
    power = RequiredPowerCost(room, 2)
    unmoved = power.of_places(users, x, 1, 0)(x[:, 1, :1])
    assert torch.allclose(unmoved, power.ranking.of_layouts(users, x.flatten(1)[:, None]))


def test_the_search_beats_aligned_pinches_and_a_design_for_the_carrier():
    room = two_users()
    users = room.users(12, seeded())
    rules = "optimised", "aligned", pt.OptimisedPlacement(narrowband=True)
    band, aligned, carrier = (band_rates(room, users, two_users(r).place(users)) for r in rules)
    assert (band > aligned - 1e-3).all() and band.mean() > aligned.mean() > carrier.mean() + 1
    assert torch.equal(two_users(rules[2]).place(users), two_users(bandwidth_hz=0).place(users))


@pytest.mark.parametrize("per_user", [True, False])
def test_a_lone_user_is_placed_for_the_mean_bound(per_user):
    scheme, rule = pt.Scheme(2, 1, 2), pt.OptimisedPlacement(per_user, starts=4, max_iterations=12)
    room = pt.RoomChannel(scheme, 1, placement=rule, bandwidth_hz=4e8)
    users = room.users(3, seeded())
    found = room.rule.optimise(room, users)
    if per_user:
        tones = CARRIER + 4e8 * (np.arange(200) / 200 - 0.4975)
        h = [plain_gains(room, users[:, None], found.x, np.full(3, f)) for f in tones]
        h = torch.from_numpy(np.stack(h, 1))
        states = room.states_at(users, found.x, 1, "")._make([h, 0 * h.real, torch.ones(3, 200)])
        needed = NeededPower(scheme, 1e-3, compiled=False)(states)
        assert torch.allclose(found.objective, needed, atol=0.01)
    assert found.objective.isfinite().all()


def test_a_network_learns_from_the_delays():
    """On the carrier, the gradient in x has the amplitudes alone."""
    room = two_users("optimised", 1e8)
    users = room.users(4, seeded())
    x = room.place(users).requires_grad_()
    link = Link(room.scheme, room, access="mmse")
    geometry = link.draw(4, 0).geometry._replace(users=users, x=x, smooth=True, offset_hz=None)
    cost = RateCost(room, None)
    assert torch.allclose(cost.over_band(geometry), cost.of_layouts(users, x[:, None])[:, 0])
    assert not torch.allclose(
        *(torch.autograd.grad(of(geometry).sum(), x)[0] for of in (cost.over_band, cost.of))
    )


@pytest.mark.parametrize(("overrides", "used"), [("", 4), ("scheme.table_size=2", 2)])
def test_the_delay_spread_weights_each_path_by_its_power(overrides, used):
    job = job_for(
        f"channel=room channel.n_r=1 placement=fixed placement.x_m=[1,4,6,9] {overrides} "
        "channel.rx_position_m=[3,4,0] channel.group_index=2 channel.waveguide_loss_db_per_m=0.5 "
        "delay_spread=true ber=false"
    )
    x = np.array([1, 4, 6, 9])[:used]
    d = np.sqrt((x - 3) ** 2 + 25)
    variance = np.cov((d + 2 * x) / C * 1e9, aweights=10 ** (-0.05 * x) / d**2, ddof=0)
    parts = job.link.scheme, job.link.channel, None, [0, 10]
    curve = pt.simulate(*parts, ber=False, metrics=["delay_spread"])
    assert curve["delay_spread"] == pytest.approx(variance**0.5)
    assert not curve["delay_spread_se"].any()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("channel=room channel.bandwidth_hz=1e8", "not supported with the index bits"),
        ("channel=room_array channel.bandwidth_hz=1e8", "not supported with the index bits"),
        ("channel=room scheme.n_t=1 channel.bandwidth_hz=6e10", "channel.bandwidth_hz"),
        ("channel=room channel.group_index=0", "channel.group_index"),
        ("channel=rayleigh delay_spread=true", "the delays follow from the positions"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(pt.InputError, match=message):
        job_for(overrides)


@pytest.mark.parametrize("n_users", [1, 2])
def test_a_network_keeps_its_clusters_within_the_coherence_length(n_users):
    torch.manual_seed(0)
    scheme, widths = pt.Scheme(4, n_users, 4), []
    rule = neural_placement(scheme, 1, downlink_users=n_users)
    for bandwidth_hz in (0, 4e8):
        room = pt.RoomChannel(scheme, 1, n_users=n_users, placement=rule, bandwidth_hz=bandwidth_hz)
        room = room.designed_for("mmse", 10) if n_users > 1 else room
        x = room.place(room.users(8, seeded())).view(-1, 4)
        widths.append((x[:, 3] - x[:, 0]).mean())
    assert widths[1] < C / (4e8 * 1.4) / 2 < widths[0]


@pytest.mark.parametrize(
    ("name", "curves", "brief"), [("bandwidth", 48, ["placement.sweeps=0"]), ("uplink", 8, [])]
)
def test_the_experiments_can_be_built(name, curves, brief):
    plan = make_plan(Command.parse([f"+experiment={name}", *brief]))
    assert not plan.notes and len(lay_out([assemble(one, {}) for one in plan.curves])) == curves
