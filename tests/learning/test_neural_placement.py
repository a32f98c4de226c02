"""A network's layouts can be built whatever it outputs, and training lowers the true bound."""

import math
from pathlib import Path

import pytest
import torch
from helpers import FIXTURES, counts, job_for, seeded
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import paim_torch as pt
from paim_torch.channel.placement import can_be_built
from paim_torch.learning.transmitter.trials import Trials
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link

pytestmark = pytest.mark.usefixtures("undrawn")

NEURAL = ("channel=room", "placement=neural")
SHORT = ("trainer.max_epochs=1", "train.steps_per_epoch=2", "train.validation_batches=1")
QUICK = ("power_dbm=-4", "stop.max_trials=512")
TRAINED = (*NEURAL, "train.enabled=true", *SHORT, *QUICK)
STORED = FIXTURES / "checkpoint_v3_placement.ckpt"
OWN = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, scheme):
        super().__init__()
        self.layer = nn.Linear(3 * scheme.n_wg, 2 * scheme.num_positions)

    def forward(self, view):
        return self.layer(view.flatten(1)).unflatten(1, (-1, 2))

class Flat(Net):
    def forward(self, view):
        return super().forward(view).flatten(1)

class Unranked(Net):
    def forward(self, view):
        return torch.stack([super().forward(view)] * 2, 1)

def weakest(mean, variance):
    return -10 * mean.abs().square().sum(1).amin(1).log10()

def detached(mean, variance):
    return weakest(mean, variance).detach()
"""


class Given(nn.Module):
    """Returns what a function makes of the shape that is wanted."""

    def __init__(self, scheme, make):
        super().__init__()
        self.positions, self.make = scheme.num_positions, make

    def forward(self, view):
        return self.make((len(view), self.positions, 2))


def room_with(scheme, network, n_r=2, **options):
    return pt.RoomChannel(
        scheme, n_r, placement=pt.NeuralPlacement(scheme, n_r, network), **options
    )


def needed_dbm(room, users, x):
    """The power at which the bound, averaged over these users, is 1e-3, by bisection."""
    h, low, high = room.gains(users, x), -30.0, 60.0
    for _ in range(20):
        middle = (low + high) / 2
        noise_var = 1e-9 / room.scheme.position_power(middle)
        above = pt.conditional_bound(room.scheme, h, noise_var).mean() > 1e-3
        low, high = (middle, high) if above else (low, middle)
    return middle


def trials_of(channel, size):
    link = Link(channel.scheme, channel)
    return Trials.of(Batch(link, link.draw(size, 0), 1.0, (0,)))


@pytest.mark.parametrize("seed", range(12))
def test_any_output_gives_a_layout_that_can_be_built(seed):
    generator = seeded(seed)

    def any_of(*values):
        return values[torch.randint(len(values), (), generator=generator)]

    def normal(shape):
        return torch.randn(shape, generator=generator)

    scheme = pt.Scheme(n_t=any_of(1, 2, 4, 16), n_wg=any_of(1, 3))
    tightest = max(1, scheme.n_t - 1) * 0.5001 * 299_792_458 / 28e9
    length = any_of(tightest, 3 * tightest, 10, 1000)
    options = {"room_m": (length, any_of(1, 50)), "n_eff": any_of(0.5, 1, 1.4, 3)}
    makers = [torch.zeros, normal, *(lambda s, k=k: k * normal(s) for k in (30, 1e30, math.inf))]
    makers += [lambda s, k=k: torch.full(s, k) for k in (-math.inf, 1e9)]
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        networks = [pt.PlacementNetwork(scheme), *(Given(scheme, make) for make in makers)]
    for network in networks:
        room = room_with(scheme, network, **options)
        users = room.users(200, generator)
        users[:2, 0] = torch.tensor([0, length], dtype=torch.float64)
        assert can_be_built(room, room.place(users).view(200, scheme.n_wg, -1)).all()
    assert room.place(users[:0]).shape == (0, scheme.num_positions)


def test_nan_is_refused():
    with pytest.raises(pt.InputError, match="Given returned NaN"):
        room_with(pt.Scheme(), Given(pt.Scheme(), lambda shape: torch.full(shape, math.nan)))


@pytest.mark.parametrize("kind", [pt.RoomChannel, pt.PinchingChannel])
def test_each_pinch_has_the_angle_and_the_phase_that_were_asked_for(kind):
    scheme, phases = pt.Scheme(), torch.tensor([0.3, -2.0, 3.0, 1.0])
    shares = torch.tensor([0.2, 0.4, 0.5, 0.9])
    output = torch.stack([shares.logit(), phases], 1)
    placement = pt.NeuralPlacement(scheme, 2, Given(scheme, output.expand))
    channel = kind(scheme, placement=placement)
    users = channel.users(50, seeded())
    x = channel.place(users)
    assert (channel.gains(users, x)[:, 0].angle() - phases).abs().max() < 1e-4
    aside = torch.hypot(users[:, 1:2], users[:, 2:] - channel.tx_height_m)
    first, last = (((end - users[:, :1]) / aside).atan() for end in (0, channel.floor_m.length))
    wanted = users[:, :1] + aside * (first + shares * (last - first)).tan()
    assert (x - wanted).abs().max() < 4 * channel.wavelength_m


@pytest.mark.parametrize(
    "options",
    [{"pinch_error_m": 1e-3}, {"user_error_m": 0.02}, {"rician_k_db": 10.0}, {}],
    ids=str,
)
def test_training_sees_the_channel_that_is_simulated(options):
    """The differences between the pinches' gains have the same mean power in both."""
    room = pt.RoomChannel(pt.Scheme(), placement="aligned", rx_position_m=(2, 1, 0), **options)

    def spread(mean, variance):
        return (mean.diff().abs().square() + variance[..., 1:] + variance[..., :-1]).sum((-1, -2))

    trials = trials_of(room, 4000)
    seen = []
    trials.costs(
        lambda states: seen.append(spread(states.mean, states.variance)) or 0,
        1e-3,
        room.place(trials.known),
    )
    h = room.sample(20_000, seeded(1), torch.complex128)
    drawn, seen = spread(h, torch.zeros(h.shape)), seen[0].flatten()
    error = math.sqrt(drawn.var() / len(drawn) + seen.var() / len(seen))
    assert abs(seen.mean() - drawn.mean()) <= 4 * error + 1e-9 * drawn.mean()


def test_blockage_costs_the_floor_that_a_simulation_finds():
    scheme = pt.Scheme(n_t=1)
    room = pt.RoomChannel(scheme, 1, rx_position_m=(2, 4, 0), blockage=0.02)
    trials = trials_of(room, 8)
    x = room.place(trials.known).requires_grad_()
    cost = trials.costs(lambda states: 0, 1e-3, x + 1)
    floor = 1e-3 * (10 ** (cost[0].item() / 10) - 1)
    moved = pt.RoomChannel(scheme, 1, rx_position_m=(2, 4, 0), blockage=0.02, placement=[3.0])
    curve = pt.simulate(scheme, moved, pt.ML(scheme), 30, stop=pt.Stop(0.02))
    assert abs(curve.ber - floor) < 4 * 0.0102 * floor
    assert torch.autograd.grad(cost.sum(), x)[0].min() > 0  # it pulls the pinch back to the user


@pytest.mark.thorough
def test_training_comes_near_the_search(workdir):
    """The notebook on learned placements trains one with a single active pinch."""
    brief = "trainer.max_epochs=2", "train.steps_per_epoch=300", "train.batch_size=64"
    placement = pt.train(*NEURAL, "scheme.n_a=2", *brief, SHORT[2], folder="run", progress=False)
    room = pt.RoomChannel(placement.scheme, placement=placement)
    users = room.users(300, seeded(5))
    searched = needed_dbm(room, users, pt.OptimisedPlacement()(room, users))
    assert needed_dbm(room, users, room.place(users)) < searched + 0.3
    (events,) = Path("run/tensorboard/training").iterdir()
    board = EventAccumulator(str(events)).Reload()
    own, search = (board.Scalars(f"validation_cost/{name}") for name in ("neural", "optimised"))
    assert len(own) == len(search) == 2 and abs(own[-1].value - search[-1].value) < 0.3


def test_resuming_and_reloading(cli):
    cli(*TRAINED, "hydra.run.dir=run")
    text = cli(*TRAINED, "trainer.max_epochs=2", "hydra.run.dir=run")
    assert "epoch 2:" in text and "epoch 1:" not in text
    (best,) = Path("run").glob("checkpoints/*/best.ckpt")
    text = cli(*NEURAL, *QUICK, f"placement.checkpoint={best}", "hydra.run.dir=again")
    assert counts("again") == counts("run") and "warning" not in text.lower()


def test_a_checkpoint_remembers_its_scene(cli):
    loaded = *NEURAL, *QUICK, f"placement.checkpoint={STORED}"
    for key in ("scheme.n_t=2", "scheme.n_a=2", "scheme.m=16", "channel.n_r=4"):
        assert f"(not {key.partition('=')[2]})" in cli(*loaded, key, code=2)
    for key, named in (
        ("channel.room_m=[20,6]", "channel.room_m=[10.0, 10.0]"),
        ("channel.carrier_hz=60e9", "channel.carrier_hz=28000000000.0"),
        ("channel=pinching", "channel=RoomChannel,"),
    ):
        assert f"trained with {named}" in cli(*loaded, key)
    for key in ("placement.width=8", "placement.objective=own.weakest"):
        assert "it needs training, not placement.checkpoint" in cli(*loaded, key)
    placement = pt.NeuralPlacement.load(STORED)
    scheme, room = pt.Scheme(), pt.RoomChannel(pt.Scheme(), placement=placement)
    users = room.users(300, seeded())
    assert needed_dbm(room, users, room.place(users)) < -2.5  # `follow` needs over 4
    with pytest.raises(pt.InputError, match="n_r=2, not for"):
        pt.RoomChannel(scheme, 4, placement=placement)
    placement.save("copy.ckpt")
    higher = pt.RoomChannel(scheme, placement=pt.NeuralPlacement.load("copy.ckpt"), tx_height_m=5)
    with pytest.warns(pt.ResultWarning, match="tx_height_m=3"):
        pt.simulate(scheme, higher, pt.ML(scheme), 0, stop=pt.Stop(0, max_trials=8))


def test_a_users_network_learns_a_users_objective(workdir):
    Path("own.py").write_text(OWN)
    keys = "placement.network=own.Net", "placement.objective=own.weakest", "scheme.n_t=2"
    brief = "train.steps_per_epoch=200", "train.batch_size=32", "train.learning_rate=0.05"
    placement = pt.train(*NEURAL, *keys, *SHORT, *brief, folder="run", progress=False)
    room = pt.RoomChannel(placement.scheme, placement=placement)
    users = room.users(200, seeded())
    own, overhead = (room.gains(users, x) for x in (room.place(users), users[:, [0, 0]]))
    assert 20 * (overhead.abs() / own.abs()).log10().mean() < 0.05  # dB under the strongest place


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("placement.network=own.Flat", "real tensor of shape [16, 4, 2]"),
        ("placement.network=own.Unranked", "an estimate of each one's cost"),
        ("placement.network=own.weakest", "placement.network=own.weakest is not"),
        ("placement.objective=own.detached", "placement.objective has no gradient"),
        ("placement.proposals=0", "placement.proposals must be at least 1"),
        ("placement.target_ber=0.9", "placement.target_ber"),
        ("scheme.m=1024", "limited to 8 bits"),
        ("channel.room_m=[0.01,1]", "do not fit"),
        ("train.enabled=false", "needs placement.checkpoint=PATH"),
    ],
)
def test_mistakes_are_named(cli, key, message):
    Path("own.py").write_text(OWN)
    assert message in cli(*TRAINED, key, code=2)


def test_a_power_to_train_at_is_said_to_do_nothing():
    with pytest.warns(pt.ResultWarning, match="train.power_dbm has no effect on placement=neural"):
        job_for(" ".join((*TRAINED, "train.power_dbm=0")))


@pytest.mark.parametrize(
    "keys", ["channel=pinching power_dbm=10", "channel.rx_position_m=[2,1,0] scheme.n_wg=2"]
)
@pytest.mark.thorough
def test_one_known_user_trains_too(cli, keys):
    assert "validation_cost/optimised" in cli(*TRAINED, *keys.split())


def test_every_neural_part_trains_in_one_run(cli):
    parts = "precoder=neural", "precoder.weights=per_position", "detector=neural", "csi=pilots"
    keys = *TRAINED, *parts, "csi.estimator=neural", "network.layers=1", "label=all"
    cli(*keys, "hydra.run.dir=run")
    folder = Path("run/checkpoints/all")
    stored = [f"{s}.checkpoint={folder / s}/best.ckpt" for s in ("placement", "csi", "precoder")]
    cli(*keys, *stored, f"detector.checkpoint={folder}/best.ckpt", "hydra.run.dir=again")
    assert counts("again") == counts("run")
