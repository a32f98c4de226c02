"""Counts of one link are never shown for another, whichever of the user's files has changed."""

import shutil
import sys
from pathlib import Path

import pytest
from helpers import counts

import paim_torch as pt
from paim_torch.config.keys import KEYS
from paim_torch.config.settings import Settings

pytestmark = pytest.mark.usefixtures("undrawn")

RUN = ("scheme.m=2", "scheme.n_t=2", "stop.max_trials=256", "stop.precision=0")
MINE = """
import numpy as np
import torch
import paim_torch as pt
from base import Scaled

SIGN = 1

def spread(h, noise_var):
    return -SIGN * (h[..., 0] - h[..., 1]).abs().square().sum(1) / noise_var

def near(h, noise_var):
    return -SIGN * h.abs().square().sum((1, 2)).log()

class Net(torch.nn.Module):
    def __init__(self, scheme):
        super().__init__()
        self.layer = torch.nn.Linear(2, scheme.num_bits)
    def forward(self, y, h, noise_var):
        return self.layer(y.real) + (SIGN < 0) * y.imag

class FromFile(Scaled):
    def __init__(self, scheme, n_r, table: str = "gain.txt"):
        super().__init__(scheme, n_r)
        self.gain = float(np.loadtxt(table if table.endswith(".txt") else f"{table}/gain.txt"))
"""
BASE = """
import paim_torch as pt
class Scaled(pt.RayleighChannel):
    def sample(self, batch, generator):
        return self.gain * super().sample(batch, generator)
"""
TRAIN = ("train.enabled=true", "trainer.max_epochs=1", "train.steps_per_epoch=2")
NETWORK = ("detector=neural", "network._target_=mine.Net", *TRAIN, "train.validation_batches=1")
SEARCH = ("channel=room", "placement=optimised", "placement.starts=2", "placement.max_iterations=5")


@pytest.fixture(autouse=True)
def files(workdir):
    Path("mine.py").write_text(MINE)
    Path("base.py").write_text(BASE)
    Path("data").mkdir()
    Path("data/gain.txt").write_text("1")


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))
    shutil.rmtree("__pycache__", ignore_errors=True)
    for module in ("mine", "base"):
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        (
            (
                "precoder=riemannian",
                "precoder.objective=mine.spread",
                "precoder.weights=per_position",
            ),
            "precoder.objective",
        ),
        (
            (*SEARCH, "placement.objective=mine.near", "placement.per_user=false", "power_dbm=-10"),
            "placement.objective",
        ),
        (NETWORK, "network._target_"),
    ],
)
def test_a_curve_whose_code_has_changed_starts_again(cli, keys, named):
    run = (*RUN, "power_dbm=0", *keys)
    cli(*run, "hydra.run.dir=run")
    before = counts("run")
    assert "has changed" not in cli(*run, "hydra.run.dir=run")
    edit("mine.py", "SIGN = 1", "SIGN = -1")
    text = cli(*run, "hydra.run.dir=run")
    assert named in text and "starts again" in text
    cli(*run, "hydra.run.dir=fresh")
    assert counts("run") == counts("fresh") != before
    (kept,) = pt.load_results("run/replaced/1").values()
    assert str(kept.bit_errors[0]) == before[0][3]


def test_the_class_in_a_checkpoint_counts(cli):
    cli(*RUN, *NETWORK, "power_dbm=0", "label=a", "hydra.run.dir=trained")
    run = (
        *RUN,
        "power_dbm=0",
        "detector=neural",
        "detector.checkpoint=trained/checkpoints/a/best.ckpt",
    )
    cli(*run, "hydra.run.dir=run")
    edit("mine.py", "SIGN = 1", "SIGN = -1")
    assert "detector (Net) has changed" in cli(*run, "hydra.run.dir=run")


def test_a_base_class_in_another_module_counts(cli):
    run = (
        *RUN,
        "power_dbm=0",
        "channel._target_=mine.FromFile",
        "channel.table=data",
        "hydra.run.dir=run",
    )
    cli(*run)
    edit("base.py", "self.gain *", "self.gain / 2 *")
    assert "starts again" in cli(*run)


@pytest.mark.parametrize("table", ["data/gain.txt", "data"])
def test_a_data_file_that_a_key_names_counts_by_its_content(cli, table):
    run = (*RUN, "power_dbm=0", "channel._target_=mine.FromFile", "hydra.run.dir=run")
    cli(*run, f"channel.table={table}")
    shutil.copytree("data", "moved")
    cli(*run, f"channel.table={table.replace('data', 'moved')}")
    Path("data/gain.txt").write_text("0.25")
    assert "channel.table was a f" in cli(*run, f"channel.table={table}", code=2)


def test_a_function_that_has_no_file_counts_by_its_code(workdir, monkeypatch):
    def define(sign):
        source = f"def cost(h, noise_var): return {sign} * (h[..., 0] - h[..., 1]).abs().sum(1)"
        exec(source, scope := {"__name__": "notebook"})
        monkeypatch.setitem(sys.modules, "notebook", module := type(sys)("notebook"))
        module.cost = scope["cost"]

    keys = (*RUN, "power_dbm=0", "precoder=riemannian", "precoder.objective=notebook.cost")
    keys += ("precoder.weights=per_position",)
    define(1)
    pt.run(*keys, folder="run", progress=False)
    define(-1)
    with pytest.warns(pt.ResultWarning, match="starts again"):
        pt.run(*keys, folder="run", progress=False)


def test_a_key_counts_unless_it_is_declared_not_to(monkeypatch):
    monkeypatch.setitem(KEYS, "new", type(KEYS["seed"])(int, 0, "A new key."))
    settings = Settings({"channel._target_": "mine.FromFile"})
    assert settings.counts_on("new") and settings.counts_on("channel.table")
    assert not settings.counts_on("stop.errors") and not settings.counts_on("executor.workers")


NOTEBOOK = """
import functools, threading, torch
CALLS, GAIN = [], {gain}

def scaled(h, noise_var, gain=1.0):
    CALLS.append(len(h))  # a run changes this, and that is no edit
    return gain * h.abs().square().mean((1, 2)) / noise_var

def make(gain):
    return lambda h, noise_var: scaled(h, noise_var, gain)

class Scaled:
    def __init__(self, gain):
        self.gain = torch.tensor(gain)
    def __call__(self, h, noise_var):
        return scaled(h, noise_var, self.gain)

def helper(h, noise_var):
    return scaled(h, noise_var, GAIN)

def through_helper(h, noise_var):
    return helper(h, noise_var)

def locked(h, noise_var, lock=threading.Lock()):
    return scaled(h, noise_var)

fixed, closure, instance = functools.partial(scaled, gain={gain}), make({gain}), Scaled({gain})
method = instance.__call__
"""


@pytest.fixture
def notebook(monkeypatch):
    """Defines `NOTEBOOK` in a module that has no file."""

    def define(gain):
        monkeypatch.setitem(sys.modules, "notebook", module := type(sys)("notebook"))
        exec(NOTEBOOK.format(gain=gain), vars(module))
        return module

    return define


def only_curve(*keys):
    (curve,) = pt.run("power_dbm=0", *keys, folder="run", progress=False).values()
    return curve


def test_a_metric_is_worked_out_again_when_a_value_that_it_uses_changes(notebook):
    names = ["fixed", "closure", "instance", "method", "through_helper"]
    columns = ["fixed", "closure", "Scaled", "__call__", "through_helper"]
    keys = "ber=false", "metrics_draws=300", f"metrics=[notebook.{',notebook.'.join(names)}]"
    module = notebook(1.0)
    before = only_curve(*keys)
    calls = len(module.CALLS)
    only_curve(*keys)
    assert set(module.CALLS[calls:]) == {13}  # only the check at the start has run
    notebook(3.0)
    after = only_curve(*keys)
    for column in columns:
        assert after[column] == pytest.approx(3 * before[column]), column


def test_an_objective_that_is_a_partial_counts_by_its_arguments(cli):
    source = (
        "import functools\ndef far(h, noise_var, sign):\n    return sign * spread(h, noise_var)"
    )
    Path("mine.py").write_text(f"{MINE}{source}\ncost = functools.partial(far, sign=1)\n")
    run = *RUN, "power_dbm=0", "precoder=riemannian", "precoder.objective=mine.cost"
    run += "precoder.weights=per_position", "precoder.max_iterations=3"
    cli(*run, "hydra.run.dir=run")
    before = counts("run")
    edit("mine.py", "sign=1", "sign=-1")
    assert "starts again" in cli(*run, "hydra.run.dir=run")
    assert counts("run") != before


def test_code_that_cannot_be_compared_is_not_reused_in_silence(notebook):
    notebook(1.0)
    keys = "ber=false", "metrics_draws=64", "metrics=[notebook.locked]"
    only_curve(*keys)
    with pytest.warns(pt.ResultWarning, match="cannot tell whether the code behind metrics"):
        only_curve(*keys)
