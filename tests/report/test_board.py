"""Events, read back by the loader that TensorBoard's own server uses."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import TINY
from processes import command
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.util import tensor_util

import paim_torch as pt

SWEEP = ("channel=rayleigh", "sweep.scheme.m=[2,4]", "stop.precision=0", "hydra.run.dir=run")
CARD = "Log10 BER, where step 10k is 10 dBm"


class Open:
    """A TensorBoard that stays open, with `--load_fast=false`."""

    def __init__(self, folder="run"):
        self.logs, self.runs = f"{folder}/tensorboard", EventMultiplexer()

    def tags(self):
        self.runs.AddRunsFromDirectory(self.logs).Reload()
        return {run: tags["tensors"] for run, tags in self.runs.Runs().items()}

    def points(self, run, tag):
        events = self.runs.Tensors(run, tag) if tag in self.tags().get(run, ()) else []
        return [(e.step, tensor_util.make_ndarray(e.tensor_proto).item()) for e in events]


def assert_shows(board, label, curve):
    for run, tag, form in ((label, "log10_ber", math.log10), (".", f"ber_vs_dbm/{label}", float)):
        steps, values = zip(*board.points(run, tag), strict=True)
        assert list(steps) == curve.power_dbm.tolist()
        assert values == pytest.approx([form(ber) for ber in curve.ber])


def test_curves_share_tags_and_an_open_board_follows_a_resumed_run(cli):
    board = Open()
    for powers, trials in (("[0,10]", 500), ("[-5,0,10]", 2000), ("[-5,0,5,10]", 3000)):
        cli(*SWEEP, f"power_dbm={powers}", f"stop.max_trials={trials}")
        for label, curve in pt.load_results("run").items():
            assert_shows(board, label, curve)
            assert_shows(Open(), label, curve)
    assert board.tags()["m=2"] == board.tags()["m=4"]
    assert len(board.runs.Tensors(".", "figure/ber")) == 1


@pytest.mark.renders
def test_each_panel_has_a_card_and_each_label_a_folder(cli, experiment):
    labels = ["a/b", "a_b", "A_B", "..", "training", "x tfevents"]
    curves = "".join(
        f"  - {{label: '{t}', panel: P{k % 2}, seed: {k}}}\n" for k, t in enumerate(labels)
    )
    cli(*experiment(f"curves:\n{curves}"), *TINY, "hydra.run.dir=run")
    runs = {run: tags for run, tags in Open().tags().items() if run != "."}
    assert len({run.lower() for run in runs}) == len(labels) and "training" not in runs
    cards = sorted(min(tags) for tags in runs.values())
    assert cards == [f"{CARD}/P0"] * 3 + [f"{CARD}/P1"] * 3


def test_the_card_survives_tensorboards_default_smoothing(cli):
    cli(*SWEEP, "power_dbm=0:5:20", "stop.max_trials=2e4")
    curve, (steps, values) = (
        pt.load_results("run")["m=4"],
        np.transpose(Open().points("m=4", f"{CARD}/all curves")),
    )
    weights = 0.6 ** np.arange(len(values))
    smoothed = np.convolve(values, weights)[: len(values)] / weights.cumsum()
    for line, within in ((values, 1e-6), (smoothed, 0.03)):
        shown = np.interp(1000 * curve.power_dbm, steps, line)
        assert shown == pytest.approx(np.log10(curve.ber), abs=within)


def test_a_new_label_leaves_no_old_run_and_units_are_in_the_tag(cli):
    for label in ("old", "new"):
        cli("ebn0_db=[80,80.5]", TINY[1], f"label={label}", "hydra.run.dir=run")
    assert Open().tags().keys() == {".", "new"}
    assert [step for step, _ in Open().points("new", "log10_ber_vs_ebn0_db_x10")] == [800, 805]


def test_points_show_while_their_curve_runs(workdir):
    endless = ("power_dbm=[0,10]", "stop.precision=0", "stop.max_trials=1e13", "label=a")
    process, board = command(*endless, "hydra.run.dir=run"), Open()
    try:
        process.wait_for(lambda: Path(board.logs, "a").exists() and board.points("a", "log10_ber"))
        first = board.points("a", "log10_upper_limit")
        process.wait_for(lambda: board.points("a", "log10_upper_limit") not in (first, []))
    finally:
        process.send(signal.SIGTERM)
    process.finish(code=143)
    assert_shows(board, "a", pt.load_results("run")["a"])
