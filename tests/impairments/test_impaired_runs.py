"""Impairments from the command: users' own, sweeps, resuming, and what is refused."""

from pathlib import Path

import pytest
import torch
from helpers import counts, job_for, read_csv

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("undrawn")
LINK = "channel=rayleigh", "power_dbm=10", "stop.precision=0"
SCHEME = pt.Scheme()
OWN = """
import torch
import paim_torch as pt

def jam(y, noise_var, generator, level: float = 1.0):
    return y + level * torch.randn(y.shape, dtype=y.dtype, generator=generator)

class Weak(pt.Impairment):
    def __init__(self, scheme, gain: float = 1.0):
        self.gain = gain

    def transmit(self, signal, generator):
        return signal * self.gain

def snr(h, noise_var, scale: float = 1.0):
    return scale * h.abs().square().mean((1, 2))
"""


@pytest.fixture
def own(workdir):
    Path("own.py").write_text(OWN)


def simulate(impairments, scheme=SCHEME, **options):
    link = scheme, pt.RayleighChannel(scheme), pt.ML(scheme), 10
    return pt.simulate(*link, impairments=impairments, stop=pt.Stop(0, max_trials=500), **options)


def test_a_run_resumes_exactly_and_agrees_with_python(cli, own):
    keys = *LINK, "impairments=[own.jam]", "impulses.rate=0.1", "phase_noise.deg=5", "adc.bits=3"
    keys += "amplifier.backoff_db=3", "csi.doppler=0.02", "csi=pilots"
    for folder, trials in (("parts", 123), ("parts", 500), ("whole", 500)):
        cli(*keys, f"stop.max_trials={trials}", f"hydra.run.dir={folder}")
    assert counts("parts") == counts("whole")
    from own import jam

    ours = pt.StaleCSI(0.02), pt.ImpulsiveNoise(0.1), pt.PhaseNoise(5)
    (row,) = simulate([*ours, jam, pt.Amplifier(3), pt.ADC(3)], pilots=1).rows
    (stored,) = read_csv("whole/results.csv")
    assert (str(row["bit_errors"]), row["impairments"]) == (
        stored["bit_errors"],
        stored["impairments"],
    )
    assert "adc.bits was 3 and is now 2" in cli(*keys, "adc.bits=2", "hydra.run.dir=whole", code=2)
    Path("own.py").write_text(OWN.replace("y + level", "y - level"))
    text = cli(*keys, "stop.max_trials=500", "hydra.run.dir=whole")
    assert "impairments.0 has changed" in " ".join(text.split())


def test_sweeps_reach_built_in_keys_and_the_elements_of_lists(cli, own):
    few = *LINK, "stop.max_trials=500"
    cli(*few, "sweep.phase_noise.deg=[0,30]", "bound=true", "hydra.run.dir=a")
    ideal, noisy = read_csv("a/results.csv")
    assert ideal["bit_errors"] == str(simulate([]).bit_errors[0]) != noisy["bit_errors"]
    assert (noisy["curve"], noisy["bound"]) == ("phase_noise.deg=30", "nan") and float(
        ideal["bound"]
    )
    swept = "sweep.impairments.0.gain=[1,0.5]", "plot.x=impairments.0.gain"
    metric = "metrics=[own.snr]", "metrics.0.scale=0", "metrics_draws=8"
    text = cli(*few, "impairments=[own.Weak]", *swept, *metric, "hydra.run.dir=b")
    whole, half = read_csv("b/results.csv")
    assert whole["bit_errors"] == ideal["bit_errors"] != half["bit_errors"]
    assert (half["impairments.0.gain"], half["snr"]) == ("0.5", "0.0")
    assert half["snr_note"] == "ideal hardware" and "sees only the channel" in text
    assert "has no effect" not in text and half["impairments"] == "impairment Weak gain=0.5"
    text = cli("impairments=[own.jam]", "impairments.0.levl=2", code=2)
    assert "did you mean impairments.0.level? Its arguments: level" in " ".join(text.split())
    cli("b/config.yaml", "hydra.run.dir=c")
    assert counts("c") == counts("b")


def test_an_element_of_a_parts_list_is_a_key():
    assert job_for("channel=room channel.room_m.0=20").link.channel.room_m == (20, 10)
    assert job_for("channel=room channel.room_m=[5,5] channel.room_m.1=7").link.channel.room_m == (
        5,
        7,
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("adc.bits=0", "adc.bits must be at least 1"),
        ("adc.bits=1.5", "adc.bits must be a whole number"),
        ("impulses.rate=5", "impulses.rate=5.0 is past the limit of 1"),
        ("adc=2", "adc is a section"),
        ("impairments=[adc]", "Ask for adc with adc.bits=VALUE"),
        ("impairments.0.level=1", "element 0 of .., which does not exist"),
        ("adc.bits=2 rate=true", "rate=true is not supported with adc.bits=2"),
        ("csi.doppler=0.1 rate=true", "without a precoder or beams"),
        ("csi.doppler=0.1 mutual_information=true", "Use bitwise_information"),
        ("phase_noise.deg=2 mutual_information=true", "Use bitwise_information"),
        ("impulses.rate=0.1 estimator=importance", "does not apply with impulses.rate=0.1"),
        ("csi.doppler=0.1 estimator=importance", "does not apply with csi.doppler=0.1"),
        ("csi.doppler=0.1 channel=pinching", "does not say how it changes with time"),
        ("amplifier.backoff_db=3 scheme.kind=qsm", "one RF chain for each waveguide"),
        ("csi.doppler=0.1 detector=likelihood", "likelihood is not supported with csi.doppler"),
        ("amplifier.backoff_db=3 detector=likelihood precoder=riemannian", "know the weights"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(pt.InputError, match=message):
        job_for(f"channel=rayleigh {keys}")


class Idle(pt.Impairment):
    def receive(self, y):
        return -y


class Forward(pt.Impairment, torch.nn.Module):
    def forward(self, y, noise_var, generator):
        return -y


class Unseeded(pt.Impairment):
    def transmit(self, signal, generator):
        return signal + torch.randn_like(signal)


@pytest.mark.parametrize(
    ("impairment", "message"),
    [
        (lambda y, noise_var, generator: y.real, "must be complex"),
        (lambda y, noise_var, generator: y[:, 0], "must have shape"),
        (lambda y, noise_var, generator: y / 0, "NaN"),
        (lambda y, noise_var: y, r"takes \(y, noise_var, generator\)"),
        (lambda y, noise_var, generator: y + torch.rand((), generator=generator), "too narrow"),
        (Unseeded(), "random numbers from generator"),
        (Idle(), "would change nothing"),
        (Forward(), "never be called"),
        (pt.ADC, r"pass ADC\(...\)"),
        ("adc", "must be a function"),
    ],
)
def test_a_users_mistakes_are_refused(impairment, message):
    with pytest.raises(pt.InputError, match=message):
        simulate([impairment])


def test_doubtful_uses_give_warnings():
    class Rates(pt.Metric):
        def value(self, batch):
            return batch.rates[:, 0]

    with pytest.warns(pt.ResultWarning, match="rows of a batch affect each other"):
        simulate([lambda y, noise_var, generator: y / y.abs().mean()])
    with pytest.warns(pt.ResultWarning, match="batch.rates are the rates with ideal hardware"):
        simulate([pt.ADC(2)], metrics=[Rates()], metrics_draws=8)
    with pytest.warns(pt.ResultWarning, match="not in Hz"):
        simulate([pt.StaleCSI(100)])
    with pytest.warns(pt.ResultWarning, match="not true ML"):
        job_for("detector=likelihood csi=pilots")


def test_a_sound_detector_is_not_blamed_for_an_impairment():
    class Own(pt.Detector):
        def forward(self, y, h, noise_var):
            return pt.ML(self.scheme)(y, h, noise_var)

    bpsk = pt.Scheme(1, m=2)
    link, stop = (bpsk, pt.AWGNChannel(bpsk), Own(bpsk), 30), pt.Stop(max_trials=64)
    curve = pt.simulate(*link, stop=stop, impairments=lambda y, *_: -y)
    assert curve.ber[0] == 1


def test_a_stale_beam_loses_rate_even_where_the_user_is_fixed():
    scheme = pt.Scheme(1, 2)
    link = scheme, pt.RoomChannel(scheme, 1, rx_position_m=[2, 0, 0]), None, 30
    options = {"access": "mrt", "ber": False, "metrics": ["rate"], "metrics_draws": 64}
    fresh, stale = (pt.simulate(*link, impairments=[pt.StaleCSI(d)], **options) for d in (0, 0.1))
    assert stale.rate_se[0] > 0 and stale.rate[0] + 4 * stale.rate_se[0] < fresh.rate[0]


def test_the_experiment_has_three_detectors_for_each_impairment(cli):
    short = "trainer.max_epochs=0", "stop.max_trials=64"
    cli("+experiment=impairments", *short, "hydra.run.dir=r")
    pairs = {(row["impairments"], row["detector"]) for row in read_csv("r/results.csv")}
    assert len(pairs) == 9 and {pair[1] for pair in pairs} == {"auto", "likelihood", "neural"}
