"""Long runs, with real processes and real signals."""

import errno
import os
import resource
import shlex
import signal
from pathlib import Path

import pytest
from helpers import TINY, counts, read_csv, snapshot
from processes import command
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from paim_torch import load_results

# While a file named `slow` exists it crawls, so that a signal always finds the run under way.
SLOW = """
import pathlib, time
from paim_torch import ML, Detector

class Slow(Detector):
    def forward(self, y, h, noise_var):
        if pathlib.Path("broken").exists() and len(y) > 1000:
            raise ValueError("out of ideas")
        time.sleep(0.2 * pathlib.Path("slow").exists())
        return ML(self.scheme)(y, h, noise_var)
"""
RUN = (
    "detector._target_=crawl.Slow",
    "power_dbm=[0,20]",
    "stop.precision=0",
    "stop.max_trials=3e5",
)


@pytest.fixture
def whole(cli):
    """The counts of the run when nothing disturbs it."""
    Path("crawl.py").write_text(SLOW)
    cli(*RUN, "hydra.run.dir=whole")
    return counts("whole")


def trials():
    table = Path("my run/results.csv")
    return sum(int(row["trials"]) for row in read_csv(table)) if table.exists() else 0


def under_way():
    Path("slow").touch()
    before = trials()
    process = command(*RUN, "hydra.run.dir=my run")
    process.wait_for(lambda: trials() > before)
    return process


def test_signals_lose_nothing(cli, whole):
    process = under_way()
    assert "in use by another" in cli(*RUN, "hydra.run.dir=my run", code=2)
    process.send(signal.SIGKILL)
    process.finish(-signal.SIGKILL)
    assert sum(curve.trials.sum() for curve in load_results("my run").values()) >= trials() > 0
    for number in (signal.SIGINT, signal.SIGTERM):
        Path("my run/ber.png").unlink(missing_ok=True)
        process = under_way()
        process.send(number)
        text = process.finish(128 + number)
        assert Path("my run/ber.png").exists() and counts("my run")[-1][-1] == "unfinished"
    Path("slow").unlink()
    cli(*shlex.split(text.partition("python -m paim_torch")[2]))
    assert counts("my run") == whole


def test_a_full_disk_keeps_what_was_saved(cli, whole):
    """A limit on file size fails writes just as a full disk does, and needs no special rights."""
    process = under_way()
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100, 100))
    assert "File too large" in (text := process.finish(1)) and "run.json" in text
    assert trials() > 0 and not list(Path("my run").glob(".partial*"))
    Path("slow").unlink()
    cli(*RUN, "hydra.run.dir=my run")
    assert counts("my run") == whole


def test_a_folder_that_cannot_be_made(cli):
    Path("file").touch()
    assert "Not a directory: file/run" in cli("hydra.run.dir=file/run", code=1)


def test_an_error_in_a_users_detector_keeps_the_counts(cli, whole):
    Path("broken").touch()
    assert "ValueError: out of ideas (crawl.py, line 8)" in cli(
        *RUN, "hydra.run.dir=my run", code=1
    )
    assert trials() > 0
    Path("broken").unlink()
    Path("crawl.py").write_text(SLOW + "# mended\n")
    assert "has changed" in cli(*RUN, "hydra.run.dir=my run")
    assert counts("my run") == whole


@pytest.mark.parametrize("estimator", ["plain", "importance"])
def test_a_tighter_rule_and_more_powers_extend_a_run(cli, estimator):
    base = (f"estimator={estimator}", "hydra.run.dir=run")
    cli(*base, "power_dbm=[0,10]", "stop.max_trials=777", "label=old name")
    final = ("power_dbm=[0,5,10]", "stop.precision=0.05", "label=new name")
    cli(*base, *final)
    cli(base[0], *final, "hydra.run.dir=fresh")
    assert [row[:5] for row in counts("run")] == [row[:5] for row in counts("fresh")]
    cli(*base, "power_dbm=-5", "label=new name")
    assert [row[1] for row in counts("run")] == ["-5.0", "0.0", "5.0", "10.0"]
    assert [path.name for path in Path("run/tensorboard").iterdir() if path.is_dir()] == [
        "new name"
    ]
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("ber_vs_dbm/new name")
    assert [point.step for point in logged] == [-5, 0, 5, 10]


def test_another_physical_config_is_refused_and_changes_nothing(cli):
    cli(*TINY, "hydra.run.dir=run")
    before = snapshot("run")
    for change in (
        "scheme.m=16",
        "channel.shadowing_db=4",
        "seed=1",
        "detector=lmmse",
        "noise_dbm=-80",
    ):
        assert f"{change.partition('=')[0]} was" in cli(*TINY, change, "hydra.run.dir=run", code=2)
    assert snapshot("run") == before
    cli(*TINY, "noise_dbm=-90", "channel.carrier_hz=3e9", "device=cpu", "hydra.run.dir=run")


def test_someone_elses_results_are_not_overwritten(cli):
    Path("results.csv").write_text("mine")
    assert "results.csv" in cli(*TINY, "hydra.run.dir=.", code=2)
    assert Path("results.csv").read_text() == "mine"


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_only_warns(cli, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refuse)
    Path("run").mkdir()
    Path("run/.lock").write_text("1\nanother host\n")  # the marker of a killed run
    for trials in (100, 200):
        text = cli("power_dbm=30", f"stop.max_trials={trials}", "hydra.run.dir=run")
        assert "goes on without a lock" in text and counts("run")[0][2] == str(trials)
