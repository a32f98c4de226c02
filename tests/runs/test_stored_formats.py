"""Stored folders with metrics and trained parts open whole, and go on."""

import shutil
from pathlib import Path

import pytest
from helpers import FIXTURES, counts, read_csv

import paim_torch as pt


def test_format_6_goes_on_counting_wrong_words(cli):
    shutil.copytree(FIXTURES / "run_v6", "old")
    points = [point for curve in pt.load_results("old").values() for point in curve.rows]
    for row, point in zip(read_csv("old/results.csv"), points, strict=True):
        assert {name: str(point[name]) for name in row} == row
    shutil.copy("old/config.yaml", "old.yaml")
    for folder in ("old", "new"):
        cli("old.yaml", "stop.max_trials=3000", f"hydra.run.dir={folder}")
    for old, new in zip(*(pt.load_results(name).values() for name in ("old", "new")), strict=True):
        for column in ("trials", "ser", "ser_low", "ser_high"):
            assert old[column] == pytest.approx(new[column], rel=1e-5)


def test_format_5_is_drawn_without_its_module_and_continues_with_it(cli, drawn):
    shutil.copytree(FIXTURES / "run_v5", "old")
    before = pt.load_results("old")
    points = [point for curve in before.values() for point in curve.rows]
    for row, point in zip(read_csv("old/results.csv"), points, strict=True):
        assert {name: str(point.get(name, "nan")) for name in row} == row
    cli("plot", "old", "plot.y=snr")
    assert drawn[0].axes[0].get_ylabel() == "snr"
    for name in ("stored_parts.py", "config.yaml"):
        shutil.copy(f"old/{name}", name)
    text = cli("config.yaml", "stop.max_trials=3000", "hydra.run.dir=old")
    assert "epoch" not in text and "has changed" not in text
    for label, curve in pt.load_results("old").items():
        assert curve.snr.tolist() == before[label].snr.tolist()
    part = ("precoder._target_=stored_parts.Phases", "label=trained", "power_dbm=[0,10]")
    checkpoint = "precoder.checkpoint=old/checkpoints/trained/best.ckpt"
    cli(*part, checkpoint, "stop.max_trials=3000", "hydra.run.dir=new")
    assert counts("new") == counts("old")[2:4]


def test_the_wrong_values_of_format_4_are_worked_out_again(cli):
    """Its swept `rate` overwrote the result, and its bit-wise information was max-log's."""
    shutil.copytree(FIXTURES / "run_v4_swept", "old")
    assert [row["rate"] for row in read_csv("old/results.csv")] == ["False", "True"]
    cli("plot", "old")
    shutil.copy("old/config.yaml", "old.yaml")
    for folder in ("old", "new"):
        cli("old.yaml", f"hydra.run.dir={folder}")
    old, new = (list(pt.load_results(folder).values())[1] for folder in ("old", "new"))
    assert old.rate == new.rate and old.bitwise_information == new.bitwise_information


def test_a_folder_without_its_terms_of_training_recalls_them_from_its_config(cli, workdir):
    shutil.copytree(FIXTURES / "released_v1", workdir, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "checkpoint_v1.ckpt", workdir)
    before = Path("run/run.json").read_bytes()
    with pytest.raises(pt.InputError, match=r"train\.learning_rate was"):
        pt.run("--config-dir=.", "+experiment=spread", "train.learning_rate=0.5", folder="run")
    assert Path("run/run.json").read_bytes() == before
