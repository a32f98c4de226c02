"""The share of wrong waveguide words, and its interval."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, TINY, qam16_over_awgn, read_csv
from scipy import integrate
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import paim_torch as pt

QAM = pt.Scheme(n_t=1, m=16)
OWN_SER = "def ser(h, noise_var): return h.real.new_full((len(h),), 7.0)"


def qam_over_rayleigh(snr_db):
    """The symbol error rate of 16-QAM with one antenna, averaged over the exponential gain."""

    def given(snr):
        return qam16_over_awgn(snr) * math.exp(-snr / mean)

    mean = 10 ** (snr_db / 10)
    return integrate.quad(given, 0, 400)[0] / mean


def simulate(snr_db, trials, **options):
    link = QAM, pt.RayleighChannel(QAM, 1), pt.exact_detector(QAM), snr_db
    return pt.simulate(*link, stop=pt.Stop(0, max_trials=trials), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "trials", "options"),
    [
        (15, 2000, {}),
        (25, 32_000, {"symbols_per_draw": 64}),
        (30, 4096, {"symbols_per_draw": 64}),
        (60, 2000, {"estimator": "importance"}),
    ],
)
def test_the_interval_covers_the_closed_form(snr_db, trials, options):
    truth, seeds = qam_over_rayleigh(snr_db), 150
    rows = [simulate(snr_db, trials, seed=seed, **options).rows[0] for seed in range(seeds)]
    covered = np.mean([row["ser_low"] <= truth <= row["ser_high"] for row in rows])
    assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / seeds)
    values = np.array([row["ser"] for row in rows])
    assert abs(values.mean() - truth) < 4 * values.std() / math.sqrt(seeds)


def test_a_reused_file_narrows_it_no_further(workdir):
    np.save("h.npy", np.geomspace(0.03, 3, 30).reshape(30, 1, 1))
    link = QAM, pt.FileChannel(QAM, 1, path="h.npy"), pt.ML(QAM), 20
    with pytest.warns(pt.ResultWarning, match="reused"):
        curve = pt.simulate(*link, noise_dbm=0, stop=pt.Stop(0, max_trials=60_000))
    each = qam16_over_awgn(100 * np.geomspace(0.03, 3, 30) ** 2)
    assert curve.ser == pytest.approx(each.mean(), abs=4 * 0.5 / math.sqrt(60_000))
    assert curve.ser_high - curve.ser_low > 2 * 1.96 * each.std() / math.sqrt(30)


def test_it_is_in_the_table_the_figure_and_tensorboard(cli, drawn):
    keys = "channel=rayleigh", "power_dbm=[0,10,60]", "stop.max_trials=2000", "label=a"
    assert "SER" in cli(*keys, "plot.y=ser", "hydra.run.dir=run")
    (curve,) = pt.load_results("run").values()
    assert curve.ser.tolist() == (curve.vector_errors / curve.trials).tolist()
    assert curve.ser[2] == 0 < curve.ser_high[2] == curve.ber_high[2]
    axes = drawn[0].axes[0]
    assert (axes.get_ylabel(), axes.get_yscale()) == ("Symbol error rate", "log")
    board = EventAccumulator("run/tensorboard/a").Reload()
    for column in ("ser", "ser_low", "ser_high"):
        logged = [point.value for point in board.Scalars(f"log10_{column}")]
        assert logged[:2] == pytest.approx(np.log10(curve[column][:2]), abs=1e-5)
    assert "needs ber=true" in cli("ber=false", "rate=true", "plot.y=ser", code=2)


def test_points_that_were_stored_without_it_stay_empty(cli):
    shutil.copytree(FIXTURES / "run_v5", "old")
    assert np.isnan(pt.load_results("old")["plain"].ser).all()
    for name in ("stored_parts.py", "config.yaml"):
        shutil.copy(f"old/{name}", name)
    cli("config.yaml", "stop.max_trials=3000", "power_dbm=[0,5,10]", "hydra.run.dir=old")
    for row in (row for row in read_csv("old/results.csv") if row["ber"] != "nan"):
        empty = [row[name] == "nan" for name in ("ser", "ser_low", "ser_high")]
        assert empty == [row["power_dbm"] != "5.0"] * 3
    cli("plot", "old", "plot.y=ser")


def test_a_users_metric_of_that_name_keeps_its_meaning(cli):
    Path("own.py").write_text(OWN_SER)
    cli(*TINY, "hydra.run.dir=run")
    for more in ("stop.max_trials=500", "stop.max_trials=900"):
        cli(*TINY, more, "metrics=[own.ser]", "metrics_draws=8", "hydra.run.dir=run")
        assert all(
            row["ser"] == "7.0" and "ser_low" not in row for row in read_csv("run/results.csv")
        )
    import own

    (row,) = simulate(10, 100, metrics=[own.ser])
    assert row["ser"] == 7 and "ser_high" not in row
