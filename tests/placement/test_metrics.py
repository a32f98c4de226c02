"""The geometry of a batch, the steered array, and metrics as the objective of a placement."""

import math
from pathlib import Path

import pytest
import torch
from helpers import read_csv, seeded

import paim_torch as pt
from paim_torch.link.link import Link

ONE_BEAM = pt.Scheme(2, 2, 2)
OWN = """
import torch
import paim_torch as pt

class Beacon(pt.Metric):
    higher_is_better = True

    def __init__(self, x_m: float = 5.0):
        self.x_m = x_m

    def value(self, batch):
        return 20 * batch.gains_at([self.x_m, 0, 0]).abs().mean((1, 2)).log10()

class Anywhere(Beacon):
    def __init__(self, seed=0):
        super().__init__(seed + 6 * torch.rand(()).item())

class Blind(Beacon):
    def value(self, batch):
        return super().value(batch) > -70
"""
BEACON = ("channel=room", "scheme.n_t=1", "ber=false", "power_dbm=0", "metrics_draws=32")
TRAINED = ("placement=neural", "train.enabled=true", "train.batch_size=64", "trainer.max_epochs=1")
TRAINED += ("train.validation_batches=1", "placement.proposals=1", "placement.width=8")
# The gain 3 m under a pinch.
OVERHEAD_DB = 20 * math.log10(299_792_458 / 28e9 / (4 * math.pi * 3))


def batch_on(channel, **parts):
    link = Link(channel.scheme, channel, dtype=torch.complex128, **parts)
    return pt.Batch(link, link.draw(9, 0).select(slice(2, 7)), 3.0, ())


@pytest.mark.parametrize(
    ("channel", "parts"),
    [
        (pt.RoomChannel(pt.Scheme(), pinch_error_m=0.01, user_error_m=0.5), {}),
        (pt.RoomChannel(pt.Scheme(), rx_position_m=(1, 2, 0)), {"precoder": lambda h, n: h[:, 0]}),
        (
            pt.RoomChannel(ONE_BEAM, 1, n_users=3),
            {"access": "mmse", "impairments": [pt.StaleCSI(0.2)], "pilots": 1},
        ),
        (pt.RoomArrayChannel(ONE_BEAM, 1, n_users=2, steered=True), {"access": "max_min"}),
    ],
)
def test_the_geometry_is_that_of_the_draws(channel, parts):
    batch = batch_on(channel, **parts)
    assert torch.allclose(batch.gains_at(batch.users), batch.gains, atol=0)
    assert torch.allclose(batch.h_at(batch.users), batch.h, atol=0)
    if channel.n_r == 1:
        distances = torch.cdist(batch.users, batch.pinches)
        assert torch.allclose(
            batch.gains[:, :, 0].abs(), channel.wavelength_m / (4 * math.pi * distances)
        )
    several = batch.gains_at([[[1, 2, 0], [3, -1, 1]]])
    assert torch.equal(several[:, 1], batch.gains_at([3, -1, 1]))


def test_geometry_outdoors_and_where_there_is_none():
    outdoors = batch_on(channel := pt.PinchingChannel(pt.Scheme()))
    assert torch.allclose(outdoors.users, torch.tensor([400, 50, 1.5]).double())
    assert torch.equal(outdoors.pinches, channel.tx_positions_m.expand(5, -1, -1))
    with pytest.raises(pt.InputError, match="RayleighChannel does not give them"):
        batch_on(pt.RayleighChannel(ONE_BEAM)).gains_at([1, 1, 0])
    for points, problem in (
        ([[1, 1, 0]] * 2, "points of shape"),
        ([11, 0, 0], "gains_at or h_at.* outside the room"),
    ):
        with pytest.raises(pt.InputError, match=problem):
            batch_on(pt.RoomChannel(ONE_BEAM)).gains_at(points)


def test_a_steered_group_adds_in_phase_at_its_user():
    scheme = pt.Scheme(4, 3, 4)
    array = pt.RoomArrayChannel(scheme, 1, n_users=2, steered=True)
    h = array.sample(6, seeded(), torch.complex128)[:, :, 0].unflatten(2, (3, 4))
    assert h[:, [0, 0, 1], [0, 1, 2]].angle().abs().max() < 1e-9
    earlier, later = array.sample_with_delay(6, seeded(), torch.complex128, 0.2, seeded(1))
    assert torch.equal(earlier, h.flatten(2)[:, :, None]) and later[:, 0, 0, 0].angle().std() > 0.1
    for steered, n_a, advice in (False, 4, "channel.steered=true"), (True, 1, "index bits"):
        own = pt.Scheme(4, 1, n_a)
        with pytest.warns(pt.ResultWarning, match=advice):
            array = pt.RoomArrayChannel(own, steered=steered)
            pt.simulate(own, array, None, 0, ber=False, metrics=["rate"], metrics_draws=2)


class Distance(pt.Metric):
    """From the pinch to the users' centre, which is blurred by `jitter` metres."""

    higher_is_better = False

    def __init__(self, jitter=0.0):
        self.jitter = jitter

    def value(self, batch):
        centre = batch.users.view(batch.size, -1, 3)[..., 0].mean(1)
        blur = self.jitter * torch.randn(batch.size, generator=batch.generator)
        return (batch.pinches[:, 0, 0] - centre - blur).square()


def weakness(h, noise_var):
    return -h.abs().flatten(1).sum(1)


@pytest.mark.parametrize(("users", "jitter", "error_m"), [(1, 0, 0.03), (3, 0, 0.03), (1, 1, 0.7)])
def test_the_search_optimises_a_metric(users, jitter, error_m):
    placement = pt.OptimisedPlacement(objective=Distance(jitter), sweeps=1 if jitter else 4)
    room = pt.RoomChannel(pt.Scheme(1), 1, n_users=users, placement=placement)
    drawn = room.users(16, seeded())
    x = room.designed_for("tdma" if users > 1 else "waveguide", 0).place(drawn)
    assert (x[:, 0] - drawn.view(16, -1, 3)[..., 0].mean(1)).abs().max() < error_m


def test_a_metric_with_no_direction_is_maximised_with_a_warning():
    scheme = pt.Scheme(1)
    room = pt.RoomChannel(scheme, 1, placement=pt.OptimisedPlacement(objective=weakness))
    with pytest.warns(pt.ResultWarning, match="maximises weakness"):
        pt.simulate(scheme, room, None, 0, ber=False, metrics=[weakness], metrics_draws=8)
    users = room.users(8, seeded())
    x = room.designed_for("waveguide", 0).place(users)[:, 0]
    assert torch.equal(x, 10.0 * (users[:, 0] < 5).double())


@pytest.mark.parametrize("objective", ["mutual_information", "bitwise_information"])
def test_information_as_the_objective(objective):
    def information(placement):
        room = pt.RoomChannel(scheme, 1, rx_position_m=(3, 1, 0), placement=placement)
        return pt.mutual_information(scheme, room, -8, draws=4096)

    scheme = pt.Scheme(n_t=2, m=2)
    found = information(pt.OptimisedPlacement(objective=objective, sweeps=1, candidates=8))
    assert found.bits > information("spread").bits + 4 * found.standard_error


def test_the_objective_has_the_arguments_of_the_listed_metric(cli, undrawn):
    Path("own.py").write_text(OWN)
    keys = (*BEACON, "metrics=[own.Beacon]", "placement.objective=own.Beacon")
    cli(*keys, "placement=optimised", "sweep.metrics.0.x_m=[1,9]", "hydra.run.dir=search")
    found = [float(row["beacon"]) for row in read_csv("search/results.csv")]
    random = ("metrics=[own.Anywhere]", "placement.objective=own.Anywhere", "seed=3")
    cli(*BEACON, *random, "placement=optimised", "hydra.run.dir=random")
    found.append(float(read_csv("random/results.csv")[0]["anywhere"]))
    assert found == pytest.approx([OVERHEAD_DB] * 3, abs=0.01)

    training = (*TRAINED, "train.steps_per_epoch=60", "train.learning_rate=0.05")
    cli(*keys, "metrics.0.x_m=9", *training, "hydra.run.dir=net")
    (learned,) = read_csv("net/results.csv")
    assert float(learned["beacon"]) == pytest.approx(OVERHEAD_DB, abs=0.3)
    text = cli(*keys, "metrics.0.x_m=2", *training, "hydra.run.dir=net", code=2)
    assert "placement.objective.x_m was 9.0 and is now 2.0" in text
    loaded = ("placement=neural", f"placement.checkpoint={next(Path('net').rglob('best.ckpt'))}")
    cli(*keys[:-1], "metrics.0.x_m=9", *loaded, "hydra.run.dir=loaded")
    assert read_csv("loaded/results.csv")[0]["beacon"] == learned["beacon"]

    assert "no gradient" in cli(*keys, *TRAINED, "placement.objective=own.Blind", code=2)
    assert "needs channel=room" in cli(*keys, "placement=optimised", "channel=pinching", code=2)
    assert "metrics.0.NAME" in cli(
        *BEACON, "placement=optimised", "placement.objective.x=1", code=2
    )


@pytest.mark.parametrize("users", [1, 2])
def test_target_bits_reaches_the_network(cli, undrawn, users):
    link = (*BEACON[:-1], "channel.n_r=1", "scheme.n_wg=2", f"channel.n_users={users}")
    objective = ("access=max_min", "placement.objective=required_power", "target_bits=3")
    few = ("rate=true", "rate_draws=8", "train.steps_per_epoch=1", "hydra.run.dir=run")
    assert "warning" not in cli(*link, *objective, *TRAINED, *few)
    part = pt.NeuralPlacement.load(next(Path("run").rglob("best.ckpt")))
    assert part.stored_options["placement.objective"]["target_bits"] == 3
