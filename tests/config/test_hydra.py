"""Hydra's own flags and plug-ins, with real processes where they start any."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import FIXTURES, TINY, counts, read_csv
from processes import Python, command

from paim_torch import __version__, load_results

pytestmark = pytest.mark.plain_hydra

pytestmark = pytest.mark.usefixtures("undrawn")

STUDY = "# Saved on Windows\r\npower_dbm: 0:10:10\r\nstop.max_trials: 5e2\r\ndetector: Mine\r\n"
MODULE = """
import os, pathlib, time
from paim_torch import ML, Detector
from hydra.experimental.callback import Callback

class Mine(Detector):
    def forward(self, y, h, noise_var):
        while pathlib.Path("hold").exists() and len(y) > 128:
            pathlib.Path(f"held by {os.getpid()}").touch()
            time.sleep(0.05)
        return ML(self.scheme)(y, h, noise_var)

class Keep(Callback):
    def on_job_end(self, config, job_return, **others):
        with open("returned", "a") as file:
            print(job_return.return_value, file=file)
"""


@pytest.fixture
def study(workdir):
    Path("mine.py").write_text(MODULE)
    Path("studies/detector").mkdir(parents=True)
    Path("studies/detector/mine.yaml").write_text("_target_: mine.Mine\n")
    Path("studies/my study.v2.yml").write_bytes(STUDY.encode("utf-16"))
    return "studies/my study.v2.yml"


def assert_as_without_a_launcher(cli, sweep):
    cli(*sweep, "hydra.run.dir=basic")
    assert [counts(f"spread/{job}") for job in "01"] == [counts(f"basic/{job}") for job in "01"]
    assert read_csv("spread/1/results.csv")[0]["detector"] == "mine.Mine"


# Both commands share joblib's workers.
JOBLIB = """
import sys
from paim_torch.cli import main

launched = [sys.argv[1], "-m", "hydra/launcher=joblib"]
assert main([*launched, "scheme.m=2,16", "hydra.run.dir=spread"]) == 0
sys.exit(main([*launched, "scheme.m=3"]))
"""


@pytest.mark.thorough
def test_joblib_runs_jobs_and_gives_a_refusal_as_one_plain_message(cli, study):
    process = Python("-c", JOBLIB, study, fresh=True)  # its workers end only with an interpreter
    assert "error: scheme.m must be a power of two" in process.finish(code=2)
    assert_as_without_a_launcher(cli, (study, "-m", "scheme.m=2,16"))


@pytest.mark.thorough
def test_submitit_runs_jobs_and_keeps_its_own_signals(cli, study):
    """It outlasts SIGTERM, which SLURM sends before it preempts a job."""
    Path("hold").touch()
    sweep = (study, "-m", "scheme.m=2,16")
    process = command(*sweep, "hydra/launcher=submitit_local", "hydra.run.dir=spread")
    process.wait_for(lambda: list(Path().glob("held by *")))
    os.kill(int(next(Path().glob("held by *")).name.split()[-1]), signal.SIGTERM)
    Path("hold").unlink()
    process.finish()
    assert [row[2] for job in "01" for row in counts(f"spread/{job}")] == ["500"] * 4
    assert_as_without_a_launcher(cli, sweep)


def test_a_sweeper_gets_the_power_at_the_target(cli, study):
    Path("sweep.yaml").write_text(
        "channel: rayleigh\ntarget_ber: 1e-2\npower_dbm: 0:4:12\nhydra:\n  mode: MULTIRUN\n"
        "  sweeper:\n    params:\n      channel.n_r: 1,4\n      detector: ML\n"
        "  callbacks: {keep: {_target_: mine.Keep}}\n"
    )
    cli("sweep.yaml", "hydra.run.dir=run")
    (curve,) = load_results("run/1").values()
    assert [*map(float, Path("returned").read_text().split())] == [np.inf, curve.power_at(1e-2)]


# Like Optuna's with max_failure_rate=1, it catches `Exception` and goes on.
SWEEPER = """
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper

class Tolerant(Sweeper):
    def __init__(self, **ignored):
        pass

    def setup(self, **given):
        self.launcher = Plugins.instance().instantiate_launcher(**given)

    def sweep(self, arguments):
        for number, m in enumerate((3, 4)):
            (job,) = self.launcher.launch([[*arguments, f"scheme.m={m}"]], number)
            try:
                print("trial gave", job.return_value)
            except Exception:
                print("trial failed")
"""


def test_a_sweeper_of_ones_own_outlasts_a_trial_with_bad_settings(cli):
    Path("hydra_plugins").mkdir()
    Path("hydra_plugins/tolerant.py").write_text(SWEEPER)
    own = "hydra.sweeper._target_=hydra_plugins.tolerant.Tolerant"
    text = command("-m", own, *TINY, "hydra.run.dir=run").finish()
    assert "trial failed" in text and "trial gave inf" in text and "must be a power of two" in text
    cli("-m", "scheme.m=3,4", *TINY, "hydra.run.dir=basic", code=2)
    assert not Path("basic/1").exists()


def test_chdir_keeps_relative_paths(cli, study):
    np.save("h.npy", np.random.default_rng(0).normal(size=(600, 2, 4)))
    file = ("--config-dir", "studies", "channel=file", "channel.path=h.npy", "detector=mine")
    cli(*file, *TINY, "noise_dbm=0", "hydra.job.chdir=true", "hydra.run.dir=moved")
    cli(*file, *TINY, "noise_dbm=0", "hydra.run.dir=stayed")
    assert counts("moved") == counts("stayed")


def test_shell_completion(cli, monkeypatch):
    assert "hydra_bash_completion paim_torch" in cli("-sc", "install=bash")
    monkeypatch.setenv("COMP_LINE", "paim_torch channel=ro")
    assert cli("-sc", "query=bash").split() == ["channel=room", "channel=room_array"]


def test_the_version_is_ours(cli):
    assert cli("--version") == f"paim_torch {__version__}\n"


def test_cfg_shows_the_keys_in_force_and_runs_again(cli):
    chosen = ("channel=room", "placement=fixed", "placement.x_m=[1,2,3,4]", "detector=sd", *TINY)
    text = cli("--cfg", "job", *chosen)
    shown = yaml.safe_load(text)
    assert shown["channel"]["_target_"] == "paim_torch.RoomChannel"
    assert shown["channel"]["carrier_hz"] == 28e9 and "los" not in shown["channel"]
    assert shown["detector"]["backend"] == "auto" and not Path("outputs").exists()
    assert yaml.safe_load(cli("-c", "job", "-p", "scheme", "scheme.m=2"))["m"] == 2
    Path("shown.yaml").write_text(text)
    cli(*chosen, "hydra.run.dir=run")
    assert "warning" not in cli("shown.yaml", "hydra.run.dir=run")


def test_hydras_other_flags(cli):
    assert "launcher" in cli("--cfg", "hydra")
    assert "Defaults List" in command("--info", "defaults", "seed=1").finish()


@pytest.mark.parametrize(
    "again",
    [
        ("first/config.yaml",),
        ("--config-dir", "first", "--config-name", "config"),
        ("-cp", "first"),
    ],
)
def test_a_saved_config_runs_again_and_its_label_follows(cli, again):
    cli("channel=rayleigh", "scheme.n_t=2", *TINY, "hydra.run.dir=first")
    assert "warning" not in cli(*again, "hydra.run.dir=same")
    assert counts("same") == counts("first")
    cli(*again, "scheme.m=16", "hydra.run.dir=other")
    assert list(load_results("other")) == ["rayleigh channel, 2 positions, 16-QAM"]


def test_a_label_that_format_1_saved_follows_too(cli):
    Path("old.yaml").write_text(
        "curves:\n- {label: 'pinching (4,1,1,2) m=4'}\n"
        "- {label: 'pinching (4,1,1,2) m=4, ml', detector: ml,"
        " baseline: 'pinching (4,1,1,2) m=4'}\n"
        "- {label: 'mine (4,1,1,2) m=4'}\n"
    )
    cli("old.yaml", "scheme.m=2", *TINY, "hydra.run.dir=run")
    curves = load_results("run")
    assert list(curves) == ["auto detector", "ml detector", "mine (4,1,1,2) m=4"]
    assert curves["pinching (4,1,1,2) m=2, ml"] is curves["ml detector"]


def test_a_saved_sweep_keeps_its_lines(cli):
    cli(
        "sweep.scheme.m=[2,4]",
        "sweep.detector=[ml,lmmse]",
        "plot.x=scheme.m",
        *TINY,
        "hydra.run.dir=a",
    )
    assert "scheme.m has no effect" in cli("a/config.yaml", "scheme.m=8", "hydra.run.dir=b")
    a, b = (json.loads(Path(run, "run.json").read_text())["curves"] for run in "ab")
    assert [c["layout"] for c in a] == [c["layout"] for c in b] and counts("a") == counts("b")


def test_a_users_files_come_before_ours(cli, experiment):
    cli(*experiment("label: mine\n", "precoding"), *TINY, "hydra.run.dir=run")
    assert list(load_results("run")) == ["mine"]


def test_a_primary_config_of_ones_own(cli):
    Path("conf").mkdir()
    Path("conf/main.yaml").write_text("defaults: [{channel: rayleigh}, _self_]\nscheme: {m: 2}\n")
    cli("-cd", "conf", "-cn", "main", *TINY, "hydra.run.dir=run")
    assert list(load_results("run")) == ["rayleigh channel, BPSK"]


def test_a_file_may_build_on_a_shipped_experiment(cli):
    Path("mine.yaml").write_text("defaults: [active_antennas, _self_]\nsweep.scheme.n_a: [2]\n")
    cli("mine.yaml", "stop.max_trials=100", "hydra.run.dir=run")
    assert list(load_results("run")) == ["BPSK, 20 dBm [n_a=2]"]


def test_files_that_cannot_run(cli):
    Path("empty.yaml").write_text("# to do\n")
    shutil.copy(FIXTURES / "run_v1/config.yaml", "old.yaml")
    for message, arguments in {
        "empty.yaml is empty": ["empty.yaml"],
        "does not exist": ["absent.yaml"],
        "one experiment file": ["old.yaml", "empty.yaml"],
        "Leave out +experiment": ["old.yaml", "+experiment=room"],
        "--config-name nope": ["--config-name", "nope"],
    }.items():
        assert message in cli(*arguments, code=2)
    assert not Path("outputs").exists()
