"""Optimised placements in run folders."""

from pathlib import Path

import pytest
import yaml
from helpers import counts, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from paim_torch import Scheme
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.placement.search import Search

OPTIMISED = ("channel=room", "placement=optimised", "power_dbm=[-6,-3]", "stop.precision=0")


def test_a_run_resumes_exactly_and_shows_its_search(cli):
    for trials, folder in ((300, "parts"), (900, "parts"), (900, "whole")):
        cli(*OPTIMISED, f"stop.max_trials={trials}", "label=mine", f"hydra.run.dir={folder}")
    assert counts("parts") == counts("whole")
    assert Path("whole/layout_mine.png").exists() and not Path("whole/designs.yaml").exists()
    events = EventAccumulator("whole/tensorboard").Reload()
    course = [event.value for event in events.Scalars("placement_convergence/mine")]
    assert course == sorted(course, reverse=True) and course[-1] < course[0] - 1
    assert "figure/layout_mine" in events.Tags()["images"]


def test_one_layout_is_found_once_and_fixed_takes_it(cli, monkeypatch):
    shared = (*OPTIMISED, "placement.per_user=false", "placement.starts=2", "hydra.run.dir=run")
    cli(*shared, "stop.max_trials=500")
    monkeypatch.setattr(Search, "__init__", lambda *_: pytest.fail("it searched again"))
    cli(*shared, "stop.max_trials=2000")
    (curve,) = yaml.safe_load(Path("run/designs.yaml").read_text())["curves"]
    rest = (*OPTIMISED[2:], "stop.max_trials=2000")
    x_m = f"placement.x_m={curve['placement']['x_m']}"
    cli("channel=room", "placement=fixed", x_m, *rest, "hydra.run.dir=typed")
    assert "warning" not in cli("run/designs.yaml", *rest, "hydra.run.dir=file")
    run, typed, file = ([row[1:] for row in counts(name)] for name in ("run", "typed", "file"))
    assert run == typed == file


def test_the_experiments(cli, undrawn):
    few = ("stop.max_trials=64", "placement.starts=2", "power_dbm=[-5,5]")
    cli("+experiment=placement_cases", *few, "sweep.channel.n_r=[1]", "hydra.run.dir=cases")
    for row in read_csv("cases/results.csv"):
        assert row["bits_per_use"] == ("6" if row["curve"].startswith("6") else "4")
    planned = make_plan(Command.parse(["+experiment=placement"])).curves
    assert {Scheme(**curve.settings.options("scheme")).num_bits for curve in planned} == {4}
    assert {curve.settings["plot.figure"] for curve in planned} == {"ber", "errors"}


@pytest.mark.renders
def test_the_needed_power_against_a_key_in_a_figure_of_its_own(cli, drawn):
    swept = ("sweep.channel.tx_height_m=[3,6]", "plot.x=channel.tx_height_m", "plot.figure=height")
    link = ("channel=room", "scheme.n_t=1", "channel.rx_position_m=[5,0,0]", "power_dbm=-16:1:0")
    cli(*link, *swept, "plot.y=needed_power_dbm", "stop.max_trials=1e6", "hydra.run.dir=run")
    low, high = drawn[0].axes[0].containers[0].lines[0].get_ydata()
    rows = read_csv("run/gains.csv")
    assert [float(row["power_dbm"]) for row in rows] == [low, high]
    assert abs(high - low - 6.02) < 2 * float(rows[1]["gain_margin_db"]) < 0.5  # twice as far
    assert Path("run/height.png").exists()
