"""Placing the pinches for several users."""

from pathlib import Path

import pytest
import torch
import yaml
from helpers import FIXTURES, counts, read_csv, seeded

import paim_torch as pt
from paim_torch.channel.placement import can_be_built
from paim_torch.placement.rates import CompiledRateCost, RateCost

TWO = ("channel=room", "channel.n_r=1", "scheme.n_t=1", "scheme.n_wg=2", "channel.n_users=2")
RATES = ("access=mmse", "ber=false", "rate=true", "rate_draws=256")


def room(n_t, n_wg, n_users, placement="follow", **options):
    scheme = pt.Scheme(n_t, n_wg, n_t)
    return pt.RoomChannel(scheme, 1, n_users=n_users, placement=placement, **options)


def mean_rates(channel, access="mmse", draws=256):
    options = {"ber": False, "metrics": ["rate"], "metrics_draws": draws, "access": access}
    return pt.simulate(channel.scheme, channel, None, 10, **options).rows[0]


def test_follow_gives_each_waveguide_its_users():
    users = torch.tensor([[[7.0, -4, 0], [2, -1, 0], [5, 1, 0], [5, 4, 0]]]).double()
    assert room(1, 5, 4).place(users).tolist() == [[7, 7, 2, 5, 5]]
    channel = room(4, 2, 4)
    half = channel.wavelength_m / 4
    apart, collided = [2 - half, 2 + half, 7 - half, 7 + half], [-3, -1, 1, 3]
    expected = apart + [5 + half * step for step in collided]
    assert channel.place(users)[0].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["follow", "aligned"])
@pytest.mark.parametrize(("n_t", "n_wg", "n_users"), [(3, 3, 2), (6, 1, 3), (8, 2, 4)])
def test_crowded_users_get_layouts_that_can_be_built(rule, n_t, n_wg, n_users):
    for x_low, x_high in ((0, 0.02), (4, 4.05), (9.99, 10), (0, 10)):
        channel = room(n_t, n_wg, n_users, rule, user_areas_m=[[x_low, x_high, -5, 5]] * n_users)
        x = channel.place(channel.users(200, seeded()))
        assert can_be_built(channel, x.view(200, n_wg, n_t)).all()


def test_aligned_pinches_add_in_phase_at_their_own_user():
    channel = room(6, 1, 2, "aligned", user_areas_m=[[4, 4.1, -5, 5], [4.1, 4.2, -5, 5]])
    users = channel.users(100, seeded())
    h = channel.gains(users, channel.place(users))[:, :, 0]
    assert torch.cat([h[:, 0, :3], h[:, 1, 3:]]).angle().abs().max() < 1e-6


@pytest.mark.parametrize("access", ["mmse", "zf", "mrt", "tdma"])
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
def test_the_compiled_costs_are_the_true_ones(access, objective):
    channel = room(2, 4, 3, "optimised", waveguide_loss_db_per_m=0.3).designed_for(access, 5)
    users = channel.users(8, seeded())
    x, places = (
        10 * torch.rand(size, generator=seeded()).double() for size in ((8, 4, 2), (8, 70))
    )
    true, compiled = (
        kind(channel, objective).of_places(users, x, 2, 1)(places)
        for kind in (RateCost, CompiledRateCost)
    )
    assert torch.allclose(compiled.double(), true, atol=1e-2 if access == "zf" else 1e-3)


@pytest.mark.slow
def test_the_search_reaches_the_sum_rate_of_a_fine_grid():
    """An independent search over 1,000 places for each pinch gave 32.8, and `follow` 24.8."""
    found = mean_rates(room(1, 4, 4, "optimised"), draws=4096)
    assert found["rate"] > 32.8 - 4 * found["rate_se"]


def test_each_objective_wins_by_its_own_measure():
    def second_user(rates):
        return -rates[:, 1]

    found = {
        column: mean_rates(room(2, 2, 3, pt.OptimisedPlacement(objective=objective)), draws=64)
        for column, objective in (
            ("rate", None),
            ("min_rate", "min_rate"),
            ("rate_user2", second_user),
        )
    }
    for column, own in found.items():
        assert own[column] == max(other[column] for other in found.values())


@pytest.mark.parametrize(
    ("scheme", "access"),
    [
        (pt.Scheme(2, 2), "waveguide"),
        (pt.Scheme(3, 1, 3, coupling=0.5), "noma"),
        (pt.Scheme(3, 2, 3), "zf"),
    ],
)
def test_the_search_beats_the_simple_rules_in_every_draw(scheme, access):
    rule = pt.OptimisedPlacement(sweeps=2, candidates=16)
    channel = pt.RoomChannel(scheme, 1, n_users=2, placement=rule).designed_for(access, 10)
    users, cost = channel.users(24, seeded()), RateCost(channel, None)
    found = rule.optimise(channel, users)
    assert can_be_built(channel, found.x.view(24, scheme.n_wg, -1)).all()
    assert torch.allclose(found.objective, cost.of_layouts(users, found.x[:, None])[:, 0])
    spread = pt.RoomChannel(scheme, 1, n_users=2, placement="spread").place(users)
    assert (found.objective < cost.of_layouts(users, spread[:, None])[:, 0]).all()
    assert torch.equal(channel.place(users[5:9]), found.x[5:9])


def test_keys_of_the_other_search_are_not_passed_over():
    with pytest.warns(pt.ResultWarning, match="placement.starts has no effect with several"):
        mean_rates(room(1, 2, 2, pt.OptimisedPlacement(starts=3)), draws=2)
    with pytest.warns(pt.ResultWarning, match="placement.power_dbm has no effect with one"):
        room(1, 1, 1, pt.OptimisedPlacement(power_dbm=3))
    with pytest.raises(pt.InputError, match="designed_for"):
        room(1, 1, 1, pt.OptimisedPlacement(objective="min_rate")).sample(1)
    with pytest.raises(pt.InputError, match="takes only the rates"):
        mean_rates(room(1, 2, 2, pt.OptimisedPlacement(objective=lambda mean, variance: mean)))
    with pytest.raises(pt.InputError, match="designed_for"):
        room(1, 2, 2, "optimised").sample(1)


@pytest.mark.usefixtures("undrawn")
def test_adding_a_power_keeps_the_power_of_the_design(cli):
    link = (*TWO, "access=mmse", "placement=optimised", "stop.max_trials=256")
    assert "placement.power_dbm=-10" in cli(*link, "power_dbm=[-20,0]", "hydra.run.dir=grown")
    cli(*link, "power_dbm=[-20,-15,0,30]", "label=renamed", "hydra.run.dir=grown")
    assert yaml.safe_load(Path("grown/config.yaml").read_text())["placement"]["power_dbm"] == -10
    given = ("power_dbm=[-20,-15,0,30]", "label=renamed")
    cli(*link, *given, "placement.power_dbm=-10", "hydra.run.dir=given")
    assert counts("grown") == counts("given")
    text = cli(*link, *given, "placement.power_dbm=5", "hydra.run.dir=grown", code=2)
    assert "placement.power_dbm was -10.0 and is now 5.0" in text


@pytest.mark.usefixtures("undrawn")
def test_a_neural_placement_learns_for_several_users(cli):
    one_user = ("channel=room", "channel.n_r=1", "scheme.n_t=3", "scheme.n_a=3", "scheme.n_wg=2")
    link = (*one_user, "channel.n_users=2", *RATES, "power_dbm=10", "placement=neural")
    link += ("placement.proposals=4", "label=a", "train.enabled=true")
    short = ("train.steps_per_epoch=40", "train.validation_batches=1", "train.batch_size=64")
    for epochs in (0, 1):
        cli(*link, *short, f"trainer.max_epochs={epochs}", f"hydra.run.dir={epochs}")
    before, after = (read_csv(f"{epochs}/results.csv")[0] for epochs in (0, 1))
    assert float(after["rate"]) > float(before["rate"]) + 4 * float(after["rate_se"])
    loaded = pt.NeuralPlacement.load("1/checkpoints/a/best.ckpt")
    assert mean_rates(room(3, 2, 2, loaded))["rate"] == pytest.approx(float(after["rate"]))
    with pytest.warns(pt.ResultWarning, match="was trained with access=mmse"):
        mean_rates(room(3, 2, 2, loaded), "zf", draws=2)
    text = cli(
        *one_user, "placement=neural", "placement.checkpoint=1/checkpoints/a/best.ckpt", code=2
    )
    assert "trained for channel.n_users=2, not 1" in text


def test_a_stored_network_of_several_users_gives_layouts_that_can_be_built():
    rule = pt.NeuralPlacement.load(FIXTURES / "checkpoint_v3_users.ckpt")
    channel = room(4, 1, 2, rule, room_m=[0.2, 10]).designed_for("noma", 10)
    assert can_be_built(channel, channel.place(channel.users(50, seeded()))[:, None]).all()
