"""Users' own parts, chosen by `_target_` from the current folder."""

import math
from pathlib import Path

import pytest
from helpers import TINY, counts

from paim_torch import load_results

PARTS = """
import torch
from paim_torch import ML, Channel, Detector, PinchingChannel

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
