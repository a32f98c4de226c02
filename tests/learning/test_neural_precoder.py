"""A network's weights hold the power whatever it outputs, and training lowers the true bound."""

import math
from pathlib import Path

import pytest
import torch
from helpers import FIXTURES, SCHEMES, codebook, counts, gaussian, seeded
from torch import nn

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("undrawn")

LINK = ("scheme.n_a=2", "scheme.m=2", "channel.n_r=1", "precoder=neural")
SHORT = ("trainer.max_epochs=1", "train.steps_per_epoch=2", "train.validation_batches=1")
QUICK = ("power_dbm=10", "stop.max_trials=512")
TRAINED = (*LINK, "precoder.weights=per_position", "train.enabled=true", *SHORT, *QUICK)
STORED = FIXTURES / "checkpoint_v3_precoder.ckpt"
OWN = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, n_weights):
        super().__init__()
        self.weights = nn.Parameter(torch.ones(n_weights, 2))

    def forward(self, h, noise_var):
        return torch.view_as_complex(self.weights).expand(len(h), -1)

class Real(Net):
    def forward(self, h, noise_var):
        return super().forward(h, noise_var).real

def first_gain(h, noise_var):
    return -(h[:, 0, 0].abs().square() / noise_var).log()

def summed(h, noise_var):
    return first_gain(h, noise_var).sum()
"""


class Given(nn.Module):
    def __init__(self, output):
        super().__init__()
        self.output, self.seen = output, None

    def forward(self, h, noise_var):
        self.seen = h, noise_var
        return self.output


def count_of(scheme, weights):
    return scheme.n_wg if weights == "per_waveguide" else scheme.num_positions


@pytest.mark.parametrize("weights", ["per_waveguide", "per_position"])
@pytest.mark.parametrize("name", ["coupled", "own table", "gsm", "qsm", "vectors", "activation"])
def test_any_output_holds_the_power(name, weights):
    scheme, generator = SCHEMES[name], seeded()
    h = gaussian(40, 2, scheme.num_positions, generator=generator).to(torch.complex64)
    h[:3], h[3:6, :, 0] = 0, 0  # blocked
    parts = torch.randn(40, 3, count_of(scheme, weights), 2, generator=generator)
    outputs = [scale * parts for scale in (0, 1e-42, 1, 1e37, math.inf)]
    outputs += [(parts * 20).exp(), parts[:, 0] * (parts[:, 1] > 0)]
    networks = [Given(torch.view_as_complex(output)) for output in outputs]
    networks.append(pt.PrecoderNetwork(scheme, 2, count_of(scheme, weights)))
    sent = codebook(scheme)
    for network in networks:
        found = pt.NeuralPrecoder(scheme, 2, network, weights)(h, 0.1).detach()
        power = (found[:, None] * sent).abs().square().sum(2).mean(1)
        assert power == pytest.approx(sent.abs().square().sum(1).mean().item(), rel=1e-5)
        if weights == "per_waveguide":
            assert found.view(40, scheme.n_wg, -1).diff().abs().max() == 0


def test_nan_is_refused():
    precoder = pt.NeuralPrecoder(pt.Scheme(), 1, Given(torch.full((1, 1), math.nan * 1j)))
    with pytest.raises(pt.InputError, match="Given returned NaN"):
        precoder(gaussian(1, 1, 4, generator=seeded()), 1)


@pytest.mark.parametrize("weights", ["per_waveguide", "per_position"])
@pytest.mark.parametrize("own", [False, True])
def test_the_best_proposal_is_kept(weights, own):
    scheme, generator = pt.Scheme(2, 2, 1, 2), seeded()
    h = gaussian(64, 1, 4, generator=generator)
    proposals = gaussian(64, 5, count_of(scheme, weights), generator=generator)

    def bound(h, noise_var):
        return pt.conditional_bound(scheme, h, noise_var, approximate=not own)

    def reached(output):
        network = Given(output)
        precoder = pt.NeuralPrecoder(scheme, 1, network, weights, objective=bound if own else None)
        return bound(h * precoder(h, 0.05)[:, None], 0.05)

    each = torch.stack([reached(one) for one in proposals.unbind(1)])
    assert torch.allclose(reached(proposals), each.amin(0), rtol=1e-9, atol=0)


@pytest.mark.parametrize(("weights", "span"), [("per_waveguide", 2), ("per_position", 1)])
def test_the_network_sees_neither_the_gain_nor_phases_that_weights_undo(weights, span):
    scheme, generator = pt.Scheme(2, 2), seeded()
    h = gaussian(8, 2, 4, generator=generator)
    turn = gaussian(8, 1, 4 // span, generator=generator).sgn().repeat_interleave(span, 2)
    network = Given(gaussian(8, 4 // span, generator=generator))
    precoder = pt.NeuralPrecoder(scheme, 2, network, weights)
    precoded, (seen, noise) = h * precoder(h, 0.3)[:, None], network.seen
    assert seen.abs().square().mean((1, 2)) + noise == pytest.approx(1)
    assert seen[:, 0, ::span].angle().abs().max() < 1e-12
    assert torch.allclose(h * turn * precoder(1e-5 * h * turn, 0.3e-10)[:, None], precoded)
    assert torch.allclose(network.seen[0], seen)


@pytest.mark.thorough
def test_training_comes_near_the_descent(workdir):
    brief = "trainer.max_epochs=1", "train.steps_per_epoch=500", SHORT[2], "power_dbm=[10,30]"
    precoder = pt.train(*LINK, "precoder.weights=per_position", *brief, folder="r", progress=False)
    scheme = precoder.scheme
    h = pt.PinchingChannel(scheme, 1).sample(8000, seeded(7)) * scheme.position_power(23) ** 0.5

    def bound(rule, loss_db=0):
        lower = h * 10 ** (-loss_db / 20)
        with torch.no_grad():
            return pt.conditional_bound(scheme, lower * rule(lower, 1e-9)[:, None], 1e-9).mean()

    assert bound(precoder) < bound(pt.RiemannianPrecoder(scheme, "per_position"), loss_db=0.5)


def test_resuming_and_reloading(cli):
    assert "validation_cost/riemannian" in cli(*TRAINED, "hydra.run.dir=run")
    text = cli(*TRAINED, "trainer.max_epochs=2", "hydra.run.dir=run")
    assert "epoch 2:" in text and "epoch 1:" not in text
    (best,) = Path("run").glob("checkpoints/*/best.ckpt")
    text = cli(*LINK, *QUICK, f"precoder.checkpoint={best}", "hydra.run.dir=again")
    assert counts("again") == counts("run") and "warning" not in text.lower()
    other = "precoder.weights=per_waveguide", f"train.resume_from={best}"
    assert "precoder.weights=per_position (not per_waveguide)" in cli(*TRAINED, *other, code=2)


def test_a_checkpoint_remembers_its_scene(cli):
    Path("own.py").write_text(OWN)
    loaded = *LINK, *QUICK, f"precoder.checkpoint={STORED}"
    for key in ("scheme.m=4", "channel.n_r=2", "precoder.weights=per_waveguide"):
        assert f"(not {key.partition('=')[2]})" in cli(*loaded, key, code=2)
    assert "trained with channel.carrier_hz=3000000000.0" in cli(*loaded, "channel.carrier_hz=6e9")
    assert "now chosen by first_gain" in cli(*loaded, "precoder.objective=own.first_gain")
    assert "no placement" in cli("placement=neural", f"placement.checkpoint={STORED}", code=2)
    precoder, other = pt.NeuralPrecoder.load(STORED), pt.Scheme(n_a=2, m=4)
    with pytest.raises(pt.InputError, match=r"scheme.m=2 \(not 4\)"):
        pt.simulate(other, pt.PinchingChannel(other, 1), pt.ML(other), 0, precoder=precoder)
    scheme = precoder.scheme
    link = scheme, pt.PinchingChannel(scheme, 1), pt.ML(scheme), 20
    assert pt.simulate(*link, precoder=precoder).ber_high < pt.simulate(*link).ber_low / 2


def test_a_users_network_learns_a_users_objective(workdir):
    Path("own.py").write_text(OWN)
    keys = "precoder.network=own.Net", "precoder.objective=own.first_gain", "channel=rayleigh"
    brief = "train.steps_per_epoch=150", "train.batch_size=4", "train.learning_rate=0.1"
    precoder = pt.train(*TRAINED, *keys, "scheme.n_a=1", *brief, folder="run", progress=False)
    h = gaussian(1, 1, 4, generator=seeded())
    assert precoder(h, 1)[0].abs().tolist() == pytest.approx([2, 0, 0, 0], abs=0.02)
    precoder.save("own.ckpt")
    loaded = pt.NeuralPrecoder.load("own.ckpt")
    assert torch.equal(loaded(h, 1), precoder(h, 1)) and "first_gain" in loaded.caveats[0]
    loaded.choose_by("own.first_gain")
    assert not loaded.caveats


def test_parts_that_were_built_by_hand_are_saved(workdir):
    scheme = pt.Scheme()
    network = pt.PrecoderNetwork(scheme, 2, 4, width=8, proposals=3)
    precoder = pt.NeuralPrecoder(scheme, 2, network, "per_position")
    placement = pt.NeuralPlacement(scheme, 2, pt.PlacementNetwork(scheme, layers=1))
    room = pt.RoomChannel(scheme)
    for part, inputs in (precoder, (room.sample(9), 1e-9)), (placement, (room, room.users(9))):
        part.save("part.ckpt")
        assert torch.equal(type(part).load("part.ckpt")(*inputs), part(*inputs))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("precoder.network=own.Real", "complex tensor of shape [16, 4]"),
        ("precoder.objective=own.summed", "one real cost per channel"),
        ("precoder.proposals=1000", "precoder.proposals=1000 is past the limit"),
        ("precoder.weights=each", "precoder.weights"),
        ("scheme.m=1024", "limited to 10 bits"),
    ],
)
def test_mistakes_are_named(cli, key, message):
    Path("own.py").write_text(OWN)
    assert message in cli(*TRAINED, key, code=2)
