"""Curves that were given no label are named by what sets them apart."""

import shutil
from pathlib import Path

import pytest
from helpers import TINY, copy_and_check_stored_run, counts

import paim_torch as pt
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan


def labels(*arguments):
    return [curve.label for curve in make_plan(Command.parse(arguments)).curves]


@pytest.mark.parametrize(
    ("curves", "expected"),
    [
        ("{}", ["room channel, 16-QAM"]),
        ("{}, {detector: ep}", ["auto detector", "ep detector"]),
        ("{}, {scheme: {n_t: 1, m: 64}}", ["4 positions, 16-QAM", "1 position, 64-QAM"]),
        ("{}, {scheme.modulation: psk, power_dbm: 3}", ["16-QAM", "16-PSK"]),
        ("{scheme.m: 1}, {scheme.m: 2}", ["index bits only", "BPSK"]),
        ("{}, {detector: ep, symbols_per_draw: 8}", ["auto detector", "ep detector"]),
        ("{}, {adc.bits: 2}", ["without adc.bits", "adc.bits=2"]),
        ("{}, {precoder: riemannian}", ["no precoder", "riemannian precoder"]),
        ("{}, {channel: pinching}", ["room channel", "pinching channel"]),
        ("{label: mine}, {channel.blockage: 0.1}", ["mine", "blockage=0.1"]),
        ("{label: ep detector}, {detector: ep}", ["ep detector", "room (4,1,1,2) m=16, ep"]),
    ],
)
def test_a_label_names_only_what_differs(experiment, curves, expected):
    assert labels(*experiment(f"channel: room\nscheme.m: 16\ncurves: [{curves}]")) == expected


def test_swept_curves_get_words_only_where_the_swept_values_do_not_tell_them_apart(experiment):
    found = labels(*experiment("curves: [{}, {detector: ep}]"), "sweep.channel.n_r=[1,4]")
    assert found == [f"{name} detector [n_r={n_r}]" for name in ("auto", "ep") for n_r in (1, 4)]
    assert labels("sweep.channel.n_r=[1,4]") == ["n_r=1", "n_r=4"]
    two_unswept = experiment("curves: [{}, {channel.n_r: 2}, {channel.n_r: 3}]")
    found = labels(*two_unswept, "sweep.channel.n_r=[1,4]")
    assert found == ["n_r=1", "n_r=4", "2 receive antennas", "3 receive antennas"]


@pytest.mark.usefixtures("undrawn")
def test_a_stored_curve_is_found_by_its_alias_and_keeps_its_label_when_repeated(cli):
    copy_and_check_stored_run("run_v10", "old")
    curves, alias = pt.load_results("old"), "rayleigh (1,2,1,1) m=4, 2 users, zf"
    assert list(curves) == ["mmse access", "zf access"] and alias in curves
    assert curves[alias] is curves.get(alias) is curves["zf access"]
    assert "other" not in curves and curves.get("other") is None
    with pytest.raises(KeyError, match="other"):
        curves["other"]
    shutil.copy("old/config.yaml", "config.yaml")
    for folder in ("old", "new"):
        text = cli("config.yaml", "stop.max_trials=2000", f"hydra.run.dir={folder}")
    assert counts("old") == counts("new") and "zf access, user 2" in text


@pytest.mark.usefixtures("undrawn")
def test_released_programs_may_still_use_the_alias(experiment):
    baseline = "rayleigh (4,1,1,2) m=4, ml"
    text = f"curves: [{{detector: neural, baseline: '{baseline}'}}, {{detector: ml}}]"
    training = "train.enabled=true", "trainer.max_epochs=0", "train.validation_batches=1"
    curves = pt.run(*experiment(text), "channel=rayleigh", *training, *TINY, folder="run")
    assert curves["rayleigh (4,1,1,2) m=4, neural"].layout.baseline == "ml detector"
    assert Path("run/checkpoints/rayleigh_4_1_1_2_m_4_neural/best.ckpt").exists()
