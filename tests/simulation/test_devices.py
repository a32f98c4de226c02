"""The code for devices other than the CPU, run on a stand-in."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import SCHEMES, gaussian, seeded, standard_error, transmit
from stand_in import DEVICE, standing_in

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("undrawn")

ON_DEVICE = (f"device={DEVICE}", "stop.max_trials=600", "stop.precision=0")
TRAINED = "detector=neural train.enabled=true trainer.accelerator=cpu trainer.max_steps=2"
TRAINED += " train.validation_batches=1 train.batch_size=16 network.layers=1"
FEW = "bound_draws=256 mutual_information_draws=512 rate_draws=512"
ANALYSED = f"bound=true mutual_information=true rate=true {FEW}"
TWO_USERS = "channel=room channel.n_users=2 channel.n_r=1 scheme.n_t=2 rate=true rate_draws=128"
TILTED = """
import torch

class Tilted(torch.nn.Module):
    def __init__(self, scheme):
        super().__init__()
        self.phase = torch.nn.Parameter(torch.arange(float(scheme.num_positions)))

    def forward(self, h, noise_var):
        assert not self.training
        return torch.ones_like(h[:, 0]) * (1j * self.phase).exp()

class Twice:
    k, n = 5, 10

    def encode(self, bits):
        return bits.repeat(1, 2)

    def decode(self, llr):
        return llr[:, :5] + llr[:, 5:] > 0
"""


def test_the_stand_in_refuses_what_a_gpu_would():
    with standing_in():
        there, here = torch.ones(3, device=DEVICE), torch.ones(3)
        assert (there[1:] * here.sum()).device == here.to(there).device == DEVICE
        assert there.cpu().device == here.device == torch.device("cpu")
        mistakes = lambda: there + here, there.numpy, lambda: here[there.long()]
        for mistake in (*mistakes, lambda: there.normal_(generator=torch.Generator())):
            with pytest.raises((RuntimeError, TypeError), match=r"device|cuda"):
                mistake()


@pytest.mark.parametrize("scheme", [pt.Scheme(4, 2, 1, 4), pt.Scheme(), *SCHEMES.values()])
def test_detectors_decide_as_on_the_cpu(scheme):
    h = gaussian(32, 3, scheme.num_positions, generator=seeded())
    _, y = transmit(scheme, h, 0.3, seeded(1))
    for detector in (kind(scheme) for kind in (pt.exact_detector, pt.ML, pt.BOSD, pt.LMMSE)):
        expected = detector(y, h, 0.3)
        with standing_in():
            bits = detector(y.to(DEVICE), h.to(DEVICE), 0.3)
            assert bits.device == DEVICE and torch.equal(bits.cpu(), expected)


def test_the_differentiable_link_stays_on_the_device():
    start = pt.Scheme(2)
    with standing_in():
        scheme = start.with_symbols(start.word_symbols.to(DEVICE).requires_grad_())
        bits, parts = torch.ones(4, 3, device=DEVICE), {"impairments": [pt.Amplifier(0)]}
        llr = pt.ML(scheme).llr(*pt.transmit(scheme, pt.RoomChannel(start), bits, 0, **parts))
        assert llr.device == DEVICE and llr.requires_grad


@pytest.mark.parametrize(
    "keys",
    [
        f"scheme.n_wg=2 channel.large_scale=frozen {ANALYSED}",
        f"channel=rayleigh channel.tx_correlation=0.5 {ANALYSED}",
        "channel=rayleigh channel.n_r=4 detector=zf",
        "channel=ofdm channel.taps=9 scheme.kind=gsm scheme.n_t=8 scheme.n_a=4 scheme.m=16 "
        "csi=pilots csi.estimator=bayes",
        f"{TWO_USERS} scheme.n_wg=2 scheme.n_a=2 access=zf placement=optimised placement.sweeps=1",
        f"{TWO_USERS} scheme.n_wg=2 channel.blockage=0.1",
        f"{TWO_USERS} scheme.n_a=2 access=noma placement=aligned",
        f"{TWO_USERS} scheme.n_a=2 scheme.n_wg=2 access=uplink csi=pilots placement=aligned "
        "placement.grid_m=0.1 channel.bandwidth_hz=1e8 delay_spread=true delay_spread_draws=128",
        f"{TWO_USERS} scheme.n_wg=3 scheme.n_a=2 access=wmmse access.iterations=3",
        f"{TWO_USERS} channel=room_array channel.steered=true scheme.n_wg=2 scheme.n_a=2"
        " access=max_min required_power=true required_power_draws=128",
        f"{TWO_USERS} scheme.n_a=2 access=noma access.power_control=max_min access.residual=0.1",
        "channel=rayleigh scheme.n_t=1 scheme.n_wg=2 detector=ep",
        f"scheme.n_wg=2 network=oamp {TRAINED}",
        f"scheme.n_wg=2 network=learned_ep {TRAINED}",
        "channel=rayleigh amplifier.backoff_db=0 impulses.rate=0.1 adc.bits=2 detector=likelihood",
        f"{TWO_USERS} scheme.n_wg=2 scheme.n_a=2 access=zf csi.doppler=0.1 amplifier.backoff_db=0"
        " rate=false",
        f"channel=rayleigh phase_noise.deg=9 csi.doppler=0.1 network=likelihood {TRAINED}",
        "estimator=importance stop.max_trials=4000",
        "channel=room placement=aligned channel.blockage=0.05 channel.rician_k_db=5 power_dbm=-10",
        "channel=room placement=optimised placement.starts=2 power_dbm=-15 stop.max_trials=128",
        "channel=file channel.path=h.npy noise_dbm=0 symbols_per_draw=2 detector=lmmse",
        "scheme.n_wg=2 scheme.m=2 precoder=riemannian csi=pilots precoder.max_iterations=3",
        "csi=pilots csi.estimator=bayes detector=ep scheme.n_wg=2"
        " bitwise_information=true bitwise_information_draws=64",
        "code._target_=tilted.Twice symbols_per_draw=3 csi=pilots csi.estimator=bayes"
        " channel=rayleigh channel.rx_correlation=0.5",
        f"precoder._target_=tilted.Tilted {TRAINED}",
        "channel=room power_dbm=-8 placement=neural precoder=neural precoder.weights=per_position"
        " precoder.proposals=2 train.enabled=true trainer.accelerator=cpu trainer.max_epochs=0",
    ],
)
def test_a_run_agrees_with_the_cpu(cli, keys):
    Path("tilted.py").write_text(TILTED)
    np.save("h.npy", gaussian(900, 2, 4, generator=seeded()).numpy())
    arguments = *ON_DEVICE, "power_dbm=5", *keys.split()
    with standing_in() as device:
        cli(*arguments, "hydra.run.dir=there")
    cli(*arguments[1:], "hydra.run.dir=here")
    (there,), (here,) = (pt.load_results(name).values() for name in ("there", "here"))
    assert device.calls > 100 and there.rows[0].keys() == here.rows[0].keys()
    assert abs(there.ber - here.ber) < 4 * np.hypot(standard_error(there), standard_error(here))


def test_a_detector_is_checked_where_its_weights_are():
    scheme = pt.Scheme(n_wg=2)
    detector = pt.NeuralDetector(scheme, 4, pt.UnfoldedNetwork(scheme, 4, layers=1))
    with standing_in() as device:
        pt.check_detector(detector.to(DEVICE))
        calls = device.calls
        pt.check_detector(pt.LMMSE, device=DEVICE)
    assert 100 < calls < device.calls


def test_a_device_without_double_precision_is_refused_at_the_start(cli):
    with standing_in(lacks=(torch.float64, torch.complex128)):
        assert "use device=cpu" in cli(*ON_DEVICE, "rate=true", "hydra.run.dir=run", code=2)
        with pytest.raises(pt.InputError, match="double precision"):
            pt.mutual_information(pt.Scheme(), pt.AWGNChannel(pt.Scheme()), 0, device=DEVICE)
    assert not Path("run").exists()


def test_auto_takes_a_gpu_only_for_a_network_or_for_counts_that_began_on_one(cli, monkeypatch):
    def device_of(folder, *keys, has_gpu=True):
        with standing_in(), monkeypatch.context() as patch:
            patch.setattr("torch.cuda.is_available", lambda: has_gpu)
            cli("power_dbm=0", "stop.max_trials=64", *keys, f"hydra.run.dir={folder}")
        return json.loads(Path(folder, "run.json").read_text())["curves"][0]["physical"]["device"]

    Path("tilted.py").write_text(TILTED)
    network = "precoder._target_=tilted.Tilted"
    assert device_of("a", "precoder=riemannian") == "cpu" and device_of("b", network) == "cuda"
    assert device_of("c", f"device={DEVICE}") == device_of("c") == "cuda"
    assert device_of("d", network, has_gpu=False) == device_of("d", network) == "cpu"


@pytest.mark.parametrize(
    ("kind", "scheme", "n_r"),
    [(pt.exact_detector, pt.Scheme(4, 2, 1, 64), 4), (pt.LMMSE, pt.Scheme(1, 64, 1, 4), 64)],
)
def test_a_decision_takes_less_than_one_torch_call(kind, scheme, n_r):
    """Chunks of the CPU's size would take 14 and 3."""
    h = gaussian(256, n_r, scheme.num_positions, generator=seeded())
    _, y = transmit(scheme, h, 0.05, seeded(1))
    with standing_in() as device:
        kind(scheme)(y.to(DEVICE), h.to(DEVICE), 0.05)
    assert 0 < device.calls < len(h)
