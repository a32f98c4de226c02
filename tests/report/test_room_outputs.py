"""The room from the command line, with its tables and figures."""

from pathlib import Path

import numpy as np
import pytest
from helpers import TINY, counts, read_csv

from paim_torch import RoomChannel, Scheme, ergodic_rate, load_results


@pytest.mark.renders
def test_the_room_experiment(cli, drawn):
    brief = "power_dbm=[-6,0]", "rate_draws=4000", "stop.max_trials=2000"
    text = cli("+experiment=room", *brief, "hydra.run.dir=run")
    curves = load_results("run")
    array, follow = curves["Array"], curves["Pinches that follow the user"]
    assert follow.rate[1] > array.rate[1] + 1 and follow.outage_high[0] < array.outage_low[0]
    assert f"{follow.rate[0]:.3f} ±" in text and f"{follow.outage[0]:.2e} (" in text
    assert "warning" not in text
    titles = [axes.get_ylabel() for axes in drawn[0].axes]
    assert titles == ["Bit error rate", "Ergodic rate (bit per use)", "Outage probability"]
    assert drawn[0].axes[1].containers[0][0].get_ydata().tolist() == array.rate.tolist()


@pytest.mark.renders
@pytest.mark.thorough
def test_the_coverage_map(cli, drawn):
    grid = ("sweep.channel.rx_x_m=1:4:9", "sweep.channel.rx_y_m=[-4,0]", "stop.max_trials=300")
    cli("+experiment=coverage", *grid, "scheme.n_wg=2", "hydra.run.dir=run")
    axes = [axes for axes in drawn[0].axes if axes.get_title()][1]
    assert (axes.get_xlim(), axes.get_ylim()) == ((-1, 11), (-6, 2))
    assert [line.get_ydata()[0] for line in axes.lines] == [-2.5, 2.5]
    scheme = Scheme(n_wg=2)
    rooms = [[RoomChannel(scheme, rx_position_m=(x, y, 0)) for x in (1, 5, 9)] for y in (-4, 0)]
    expected = [[ergodic_rate(scheme, room, 2).rate.item() for room in row] for row in rooms]
    np.testing.assert_allclose(axes.collections[0].get_array(), expected)
    cli("plot", "run")
    assert drawn[-1].axes[0].collections


@pytest.mark.renders
def test_sweeping_one_coordinate(cli, drawn):
    sweep = ("sweep.channel.rx_y_m=0:2:4", "plot.x=channel.rx_y_m", "plot.y=rate", "rate=true")
    cli("channel=room", *sweep, "power_dbm=0", "rate_draws=100", "hydra.run.dir=run")
    line = drawn[0].axes[0].containers[0][0]
    assert drawn[0].axes[0].get_legend().get_texts()[0].get_text() == "room"
    assert list(line.get_xdata()) == [0, 2, 4] and (np.diff(line.get_ydata()) < 0).all()


def test_everything_else_works_in_the_room(cli):
    room = ("channel=room", "channel.blockage=0.05", "channel.rician_k_db=10", "placement=aligned")
    asked = ("bound=true", "mutual_information=true", "rate=true")
    few = ("bound_draws=500", "mutual_information_draws=500", "rate_draws=500")
    text = cli(*room, *TINY, *asked, *few, "export.path=h.npy", "hydra.run.dir=run")
    assert all(name in text for name in ("bound", "mutual information", "rate (bit)", "outage"))
    assert Path("run/rate.png").exists() and np.load("h.npy").shape == (10_000, 2, 4)
    first = read_csv("run/results.csv")[0]
    assert first["placement"] == "aligned"

    longer = (*room, "power_dbm=[0,10]", "stop.precision=0.03")
    cli(*longer, "rate=true", "rate_draws=500", "outage_bits=7", "hydra.run.dir=run")
    again = read_csv("run/results.csv")[0]
    assert again["rate"] == first["rate"] and float(again["outage"]) > float(first["outage"])
    cli(*longer, "executor=dask", "hydra.run.dir=dask")
    assert counts("dask") == counts("run")
    assert "placement was aligned" in cli(*longer, "placement=spread", "hydra.run.dir=run", code=2)

    training = ("train.steps_per_epoch=3", "train.validation_batches=1", "trainer.max_epochs=1")
    neural = ("detector=neural", "train.enabled=true", "csi=pilots", *training)
    assert "epoch 1" in cli(*room, *TINY, *neural)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("channel.rx_position_m=[12,0,0]", "channel.rx_position_m"),
        ("sweep.channel.rx_x_m=[5,11]", "channel.rx_x_m"),
        ("placement=fixed", "placement.x_m"),
        ("placement=fixed placement.x_m=[4,3,2,1]", "placement.x_m puts pinches out of order"),
        ("placement=near", "placement must be one of"),
        ("channel.placement=spread", "did you mean placement?"),
        ("plot.y=rate", "plot.y=rate needs rate=true"),
        ("plot.y=throughput", "plot.y=throughput is not a column"),
        ("plot.map_y=channel.rx_y_m", "a heat map needs"),
        ("rate=true outage_bits=-1", "outage_bits"),
    ],
)
def test_refusals_name_the_key(cli, arguments, named):
    assert named in cli("channel=room", *arguments.split(), "hydra.run.dir=run", code=2)
    assert not Path("run").exists()
