"""Users' own parts, chosen by `_target_` from the current folder."""

import math
import sys
from pathlib import Path

import pytest
from helpers import TINY, counts, read_csv

from paim_torch import load_results

pytestmark = pytest.mark.usefixtures("undrawn")

PARTS = """
import torch
from paim_torch import ML, Channel, Detector, PinchingChannel, Placement

class Flat(Channel):
    noise_dbm = 0.0

    def __init__(self, scheme, n_r, gain):
        super().__init__(scheme, n_r)
        self.gain = gain

    def sample(self, batch, generator):
        return torch.full((batch, self.n_r, self.scheme.num_positions), self.gain)

class Scale(torch.nn.Module):
    def __init__(self, by):
        super().__init__()
        self.by = by

    def forward(self, h, noise_var):
        return torch.full_like(h[:, 0], self.by)

class Same(PinchingChannel):
    pass

class Deep(Detector):
    def __init__(self, scheme, depth):
        super().__init__(scheme)

    def forward(self, y, h, noise_var):
        return ML(self.scheme)(y, h, noise_var)

class Short(Detector):
    def forward(self, y, h, noise_var):
        return torch.zeros(len(y), 1)

class Pair(Placement):
    def __init__(self, apart_m: float = 1.0):
        self.apart_m = apart_m

    def __call__(self, channel, users):
        return torch.tensor([1, 1 + self.apart_m])

class Sign(torch.nn.Module):
    def __init__(self, scheme, n_r):
        super().__init__()
        self.layer = torch.nn.Linear(n_r, scheme.num_bits)

    def forward(self, y, h, noise_var):
        return (self.layer(y.real) > 0).float()

def energy(precoded, noise_var):
    return -precoded.abs().square().sum((1, 2)).log()
"""


@pytest.fixture(autouse=True)
def parts(workdir):
    Path("mine.py").write_text(PARTS)


def test_a_channel_and_a_precoder(cli):
    link = ("scheme.n_t=1", "scheme.m=2", "channel.n_r=1", "power_dbm=0", "stop.precision=0.02")
    channel = ("channel._target_=mine.Flat", "channel.gain=3.0")
    cli(*link, *channel, "precoder._target_=mine.Scale", "precoder.by=0.5", "hydra.run.dir=run")
    (curve,) = load_results("run").values()
    assert curve.ber[0] == pytest.approx(math.erfc(1.5) / 2, rel=0.04)


def test_subclasses_get_the_built_in_keys(cli):
    cli(*TINY, "label=a", "channel.los=never", "hydra.run.dir=ours")
    cli(*TINY, "label=a", "channel.los=never", "channel._target_=mine.Same", "hydra.run.dir=theirs")
    assert counts("theirs") == counts("ours")


def test_a_detector_beside_built_in_curves(cli, experiment):
    text = (
        "curves:\n  - {label: ML, detector: ml}\n  - {label: Mine, detector._target_: mine.Deep}\n"
    )
    assert "depth" in cli(*experiment(text), *TINY, code=2)
    cli(*experiment(text), *TINY, "detector.depth=3", "hydra.run.dir=run")
    curves = load_results("run")
    assert curves["Mine"].bit_errors.tolist() == curves["ML"].bit_errors.tolist()


def test_an_objective(cli):
    precoder = (
        "precoder=riemannian",
        "precoder.objective=mine.energy",
        "precoder.max_iterations=20",
    )
    cli("scheme.n_wg=2", *precoder, "power_dbm=60", "stop.max_trials=200", "hydra.run.dir=run")
    (curve,) = load_results("run").values()
    assert curve.ber[0] > 0.01  # it starves the far waveguide


def test_a_wrong_output_is_named(cli):
    assert "output of detector Short" in cli(*TINY, "detector._target_=mine.Short", code=2)


OUTSIDE = """
import torch
from paim_torch import ML, Channel, Detector

class Line(Channel):
    noise_dbm = 0.0

    def __init__(self, scheme, n_r, gain: float = 1.0):
        super().__init__(scheme, n_r)
        self.gain = gain

    def sample(self, batch, generator):
        return torch.full((batch, self.n_r, 1), self.gain)

class Few(Detector):
    def __init__(self, scheme, keep: int = 1):
        super().__init__(scheme)
        self.keep = keep

    def forward(self, y, h, noise_var):
        return ML(self.scheme)(y[:, : self.keep], h[:, : self.keep], noise_var)

class Scale:
    def __init__(self, by: float = 1.0):
        self.by = by

    def __call__(self, h, noise_var):
        return torch.full_like(h[:, 0], self.by)
"""


def test_parts_from_outside_take_one_class_and_one_file_each(cli):
    Path("outside.py").write_text(OUTSIDE)
    for section, kind in (("channel", "Line"), ("detector", "Few"), ("precoder", "Scale")):
        Path("conf", section).mkdir(parents=True)
        Path("conf", section, f"{kind.lower()}.yaml").write_text(f"_target_: outside.{kind}\n")
    chosen = ("--config-dir=conf", "channel=line", "detector=few", "precoder=scale")
    assert "channel=pinching|line|" in cli(chosen[0], "--help")
    assert "keep: 1" in cli(*chosen, "--cfg", "job")
    sweeps = ("channel.gain=[1,1.5]", "detector.keep=[1,2e0]", "precoder.by=[1,0.5]")
    link = ("scheme.n_t=1", "scheme.m=2", "power_dbm=-3", "stop.precision=0.05")
    cli(*chosen, *link, *(f"sweep.{sweep}" for sweep in sweeps), "hydra.run.dir=run")
    rows = read_csv("run/results.csv")
    for row in rows:
        gain, keep, by = (float(row[sweep.partition("=")[0]]) for sweep in sweeps)
        truth = math.erfc(gain * by * math.sqrt(keep * 10**-0.3)) / 2
        assert float(row["ber"]) == pytest.approx(truth, rel=0.1)
    assert len(rows) == 8


def test_a_group_file_overrides_the_default_antennas(cli, experiment):
    arguments = experiment("channel: wide\n")
    Path("my conf/channel").mkdir()
    Path("my conf/channel/wide.yaml").write_text("name: rayleigh\nn_r: 5\n")
    cli(*arguments, *TINY, "hydra.run.dir=run")
    assert list(load_results("run")) == ["rayleigh channel, 5 receive antennas"]


def test_a_placement_reaches_a_subclass_too(cli):
    link = (*TINY, "scheme.n_t=2", "label=a", "channel._target_=mine.Same")
    cli(*link, "placement._target_=mine.Pair", "placement.apart_m=399", "hydra.run.dir=theirs")
    cli(*link[:-1], "placement=fixed", "placement.x_m=[1,400]", "hydra.run.dir=ours")
    assert counts("theirs") == counts("ours")


def test_a_misspelt_argument_lists_those_of_the_class(cli):
    text = cli("detector._target_=mine.Deep", "detector.dept=3", code=2)
    assert "not an argument of Deep; did you mean detector.depth? Its arguments: depth" in text


def test_a_network_with_hard_output_is_refused_before_training(cli):
    neural = ("detector=neural", "train.enabled=true", "network._target_=mine.Sign")
    assert "network Sign returns hard bits" in cli(*neural, code=2)


def test_a_new_argument_lets_stored_runs_go_on_at_its_default(cli):
    command = (*TINY, "detector._target_=mine.Deep", "detector.depth=3", "hydra.run.dir=run")
    cli(*command)
    Path("mine.py").write_text(PARTS.replace("scheme, depth", "scheme, depth, width=2"))
    del sys.modules["mine"]
    assert "detector.width was 2 and is now 3" in cli(*command, "detector.width=3", code=2)
    cli(*command, "detector.width=2", "stop.max_trials=600")
    assert counts("run")[1][2] == "600"
