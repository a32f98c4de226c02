import json
from pathlib import Path

import pytest
import yaml
from helpers import TINY, counts, read_csv

from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.config.dotted import flatten
from paim_torch.config.settings import Settings
from paim_torch.config.yaml_reader import read_yaml
from paim_torch.support.parts.catalogue import CONF, group_files

pytestmark = pytest.mark.plain_hydra


def physical(folder):
    state = json.loads(Path(folder, "run.json").read_text("utf-8"))
    return {curve["label"]: curve["physical"] for curve in state["curves"]}


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("scheme.n_a=5", "scheme.n_a"),
        ("scheme.m=3", "scheme.m"),
        ("scheme.n_t=2.5", "scheme.n_t"),
        ("scheme=4", "scheme is a section"),
        ("channel.n_r=0", "channel.n_r"),
        ("power_dbm=[0,nan]", "power_dbm"),
        ("power_dbm=[]", "power_dbm"),
        ("power_dbm=[0,", "power_dbm"),
        ("stop.precision=0,1", "stop.precision"),
        ("stop.max_trials=0", "stop.max_trials"),
        ("device=cuda:99", "device"),
        ("+stop.max_trails=5", "did you mean stop.max_trials"),
        ("detector=sphere", "detector must be one of"),
        ("detector=ml scheme.n_t=8 scheme.n_wg=4 scheme.m=16 channel.n_r=8", "bosd"),
        ("detector=neural", "detector.checkpoint"),
        ("detector._target_=no.Such", "detector._target_"),
        ("channel=file", "channel.path"),
        ("bound=true scheme.n_t=8 scheme.m=1024", "bound=true"),
        ("estimator=importance precoder=riemannian", "precoder"),
        ("csi=pilots csi.pilots=0", "csi.pilots"),
        ("plot.x=scheme.q", "plot.x"),
        ("+experiment=nope", "precoding"),
        ("bosd", "key=value"),
    ],
)
@pytest.mark.quick
def test_bad_settings_name_the_key_and_leave_no_folder(cli, arguments, named):
    assert named in cli(*arguments.split(), "hydra.run.dir=run", code=2)
    assert not Path("run").exists()


def test_the_shipped_defaults_are_the_schemas():
    tree = read_yaml(CONF / "config.yaml")
    given = flatten({key: tree[key] for key in tree.keys() - {"defaults", "hydra"}})
    assert Settings(given).resolved == Settings({}).resolved


def test_help_lists_every_experiment(cli, experiment):
    text = cli(*experiment("# A study of mine\nseed: 1\n")[:2], "--help")
    assert "A study of mine" in text
    assert all(name in text for name in group_files("experiment", [CONF]))


LAYERED = """
scheme: {n_t: 2, m: 2}
detector: ml
curves:
  - label: base
  - {label: own, scheme.m: 16, detector: lmmse, channel: rayleigh}
"""


def test_overrides_reach_curves_that_do_not_set_the_key(cli, experiment):
    overrides = ("scheme.m=8", "detector=BOSD", "channel.los=never", "hydra.run.dir=run")
    assert "warning" not in cli(*experiment(LAYERED), *TINY, *overrides)
    keys = ("scheme.n_t", "scheme.m", "detector", "channel.los")
    found = {label: [curve.get(key) for key in keys] for label, curve in physical("run").items()}
    assert found == {"base": [2, 8, "bosd", "never"], "own": [2, 16, "lmmse", None]}


def test_an_override_that_reaches_no_curve_is_reported(cli, experiment):
    text = cli(*experiment(LAYERED), *TINY, "label=x", "precoder.weights=per_position")
    assert "label has no effect" in text
    assert "precoder.weights has no effect: precoder=none" in text


def test_the_resolved_config_runs_again(cli, experiment):
    cli(*experiment(LAYERED), *TINY, "sweep.channel.n_r=[1,3]", "hydra.run.dir=first")
    saved = Path("first/config.yaml").read_text("utf-8")
    assert yaml.safe_load(saved)["stop"]["max_trials"] == 500
    cli(*experiment(saved, "again"), "hydra.run.dir=second")
    assert counts("second") == counts("first") and len(counts("first")) == 8


def test_hydras_own_idioms_and_a_users_group(cli, experiment):
    text = "# @package _global_\ndefaults:\n  - override /detector: lmmse\nseed: ${scheme.n_t}\n"
    Path("my conf/channel").mkdir(parents=True)
    Path("my conf/channel/dry.yaml").write_text("name: fixed_array\nlos: never\n")
    cli(*experiment(text), *TINY, "channel=dry", "hydra.run.dir=run")
    (curve,) = physical("run").values()
    keys = ("detector", "seed", "channel", "channel.los")
    assert [curve[key] for key in keys] == ["lmmse", 4, "fixed_array", "never"]


def test_a_mapping_on_the_command_line(cli):
    cli("channel={name:rayleigh,n_r:3}", "scheme={n_t:8,m:2}", *TINY, "hydra.run.dir=run")
    assert list(physical("run")) == ["rayleigh channel, 8 positions, 3 receive antennas, BPSK"]


def test_multirun_and_the_default_folder(cli):
    cli("scheme.m=2,4", "--multirun", *TINY)
    tables = sorted(Path("outputs/default").glob("*/*/results.csv"))
    assert [read_csv(table)[0]["m"] for table in tables] == ["2", "4"]
    cli("plot", tables[0].parent.parent)
    assert Path("overlay.png").exists()


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("plot.colour", "plot has x, y, map_y, min_ber"),
        ("scheme.n_r", "did you mean channel.n_r?"),
        ("channel.noise_dbm", "did you mean noise_dbm?"),
        ("channel.shadowing", "did you mean channel.shadowing_db?"),
        ("shceme.m", "did you mean scheme.m?"),
        ("channel.colour", "Its arguments: carrier_hz"),
        ("channel.los.mode", "channel.los.mode is not"),
    ],
)
def test_advice_on_an_unknown_key(cli, key, advice):
    text = cli(f"{key}=1", code=2)
    assert advice in text and "network" not in text


IDLE = """
channel: {name: rayleigh, shadowing_db: 4}
outage_bits: 3
curves:
  - {label: a, detector: bosd, detector.backend: torch}
  - {label: b, detector: lmmse, detector.backend: torch}
"""


def test_keys_that_change_nothing_are_reported(cli, experiment):
    text = cli(*experiment(IDLE), *TINY, "placement=spread", "bound_draws=9", "train.workers=1")
    for note in (
        "channel.shadowing_db in the experiment has no effect: channel=rayleigh does not",
        "outage_bits in the experiment has no effect: it needs rate",
        "detector.backend has no effect in curve 'b'",
        "placement has no effect: channel=rayleigh has no pinches",
        "bound_draws has no effect: it needs bound",
        "train.workers has no effect: nothing is trained",
    ):
        assert note in text


@pytest.mark.parametrize("name", group_files("experiment"))
def test_shipped_experiments_have_no_idle_key(workdir, name):
    assert make_plan(Command.parse([f"+experiment={name}"])).notes == []
