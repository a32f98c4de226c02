"""Schemes and Eb/N0 through the command."""

import math
from pathlib import Path

import pytest
import yaml
from helpers import TINY, counts, read_csv

from paim_torch.modulation import options

QUICK = ("channel=rayleigh", "stop.max_trials=500")


def column(folder, name):
    return [float(row[name]) for row in read_csv(f"{folder}/results.csv")]


def test_ebn0_is_an_input_a_column_and_an_axis(cli, drawn):
    text = cli(*QUICK, "ebn0_db=0:2.5:5", "noise_dbm=-3", "hydra.run.dir=a")
    assert column("a", "ebn0_db") == [0, 2.5, 5] and "Eb/N0" in text
    powers = column("a", "power_dbm")
    assert powers == pytest.approx([level - 3 + 10 * math.log10(4) for level in (0, 2.5, 5)])
    cli(*QUICK, f"power_dbm={powers}", "noise_dbm=-3", "plot.x=ebn0_db", "hydra.run.dir=b")
    cli("a/config.yaml", "hydra.run.dir=c")
    assert counts("a") == counts("b") == counts("c")
    for axes in (figure.axes[0] for figure in drawn):
        assert axes.get_xlabel() == "Eb/N0 (dB)"
        assert axes.containers[0].lines[0].get_xdata().tolist() == [0, 2.5, 5]


def test_the_later_layer_says_how_powers_are_given(cli, experiment):
    cli(*experiment("ebn0_db: 3\n"), *QUICK, "power_dbm=7", "hydra.run.dir=a")
    cli(*experiment("power_dbm: 3\n"), *QUICK, "ebn0_db=7", "hydra.run.dir=b")
    assert column("a", "power_dbm") == column("b", "ebn0_db") == [7]
    assert "either power_dbm or ebn0_db" in cli("power_dbm=1", "ebn0_db=1", code=2)
    assert "either power_dbm" in cli(*experiment("power_dbm: 1\nebn0_db: 1\n"), code=2)


def test_a_sweep_at_one_ebn0_is_one_line(cli, drawn):
    cli(*QUICK, "ebn0_db=0", "sweep.scheme.m=[2,4,8]", "plot.x=scheme.m")
    assert len(drawn[0].axes[0].containers) == 1


def test_points_may_be_typed_in_several_ways(cli):
    forms = ("PSK", "[1,1j,-1j,-1]", "[[2,0],[0,2],[0,-2],[-2,0]]", "[1,0+1i,0-1i,-1+0i]")
    for index, form in enumerate(forms):
        cli(*QUICK, "power_dbm=5", f"scheme.modulation={form}", f"hydra.run.dir={index}")
    assert len({column(index, "ber")[0] for index in range(len(forms))}) == 1


def test_a_balanced_table_is_stored_and_outlives_the_search(cli, monkeypatch):
    scheme = ("scheme.n_t=8", "scheme.n_a=4", "scheme.table_size=8", "channel=rayleigh")
    run = (*scheme, "scheme.pattern_table=balanced", "hydra.run.dir=run")
    cli(*run, TINY[0], "stop.max_trials=100")
    (curve,) = yaml.safe_load(Path("run/designs.yaml").read_text())["curves"]
    monkeypatch.setattr(options, "balanced", lambda *_: pytest.fail("it searched again"))
    cli(*run, *TINY)
    cli(
        *scheme,
        f"scheme.pattern_table={curve['scheme']['pattern_table']}",
        *TINY,
        "hydra.run.dir=b",
    )
    assert [row[1:] for row in counts("run")] == [row[1:] for row in counts("b")]


def test_the_experiment_is_at_one_rate_and_under_its_bounds(cli):
    text = cli("+experiment=schemes", "ebn0_db=[0,4]", "hydra.run.dir=run")
    assert "warning" not in text and set(column("run", "bits_per_use")) == {6}
    pairs = zip(column("run", "ber_low"), column("run", "bound"), strict=True)
    assert all(low < bound for low, bound in pairs)
