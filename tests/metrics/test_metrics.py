"""Users' metrics against closed forms, and the one loop that averages every metric."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import TINY, bpsk_over_rayleigh, read_csv
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import paim_torch as pt
from paim_torch.simulation.rows import RESERVED_COLUMNS, SER_COLUMNS
from paim_torch.statistics.sums import Sums

ONE_LINK = ("channel=rayleigh", "scheme.n_t=1", "scheme.m=2", "channel.n_r=1", "power_dbm=[0,10]")
SCHEME = pt.Scheme(n_t=1, m=2)


@pytest.fixture
def own(workdir):
    return Path(shutil.copy(Path(__file__).with_name("own_metrics.py"), workdir))


def edit(module, old, new):
    module.write_text(module.read_text().replace(old, new))
    sys.modules.pop(module.stem, None)
    shutil.rmtree("__pycache__", ignore_errors=True)


def only_curve(folder):
    (curve,) = pt.load_results(folder).values()
    return curve


@pytest.mark.renders
def test_functions_match_their_closed_forms(cli, own, drawn):
    metrics = "metrics=[own_metrics.snr,{_target_:own_metrics.faded,under:2}]"
    text = cli(*ONE_LINK, metrics, "ber=false", "metrics_draws=40000", "hydra.run.dir=run")
    curve, mean = only_curve("run"), np.array([1, 10])
    # The SNR is exponential, so its deviation is its mean.
    assert np.abs(curve.snr - mean).max() < 4 * curve.snr_se.max()
    assert curve.snr_se == pytest.approx(mean / 200, rel=0.04)
    outage = 1 - np.exp(-2 / mean)
    assert (np.abs(curve.faded - outage) < 4 * curve.faded_se).all()
    assert curve.faded_high - curve.faded_low == pytest.approx(3.92 * curve.faded_se, rel=0.02)
    assert "ber" not in curve.rows[0] and "BER" not in text and f"{curve.snr[1]:.3f} ±" in text
    assert drawn[0].axes[0].get_ylabel() == "snr" and Path("run/faded.png").exists()
    board = EventAccumulator("run/tensorboard").Reload()
    (tag,) = [tag for tag in board.Tags()["scalars"] if tag.startswith("snr_vs_dbm/")]
    assert [event.value for event in board.Scalars(tag)] == pytest.approx(curve.snr)


@pytest.mark.renders
def test_a_class_sees_the_whole_link_and_is_plotted_again_without_its_module(cli, own, drawn):
    metrics = "metrics=[{_target_:own_metrics.Energy,scale:2},own_metrics.Uniform]"
    cli(*ONE_LINK, metrics, "stop.max_trials=500", "plot.y=wrong", "hydra.run.dir=run")
    curve = only_curve("run")
    assert (np.abs(curve.energy - 2 * np.array([2, 11])) < 4 * curve.energy_se).all()
    errors = [bpsk_over_rayleigh(snr, 1) for snr in (0, 10)]
    assert (np.abs(curve.wrong - errors) < 4 * curve.wrong_se).all()
    assert (np.abs(curve.uniform - 0.5) < 4 * curve.uniform_se).all()
    own.unlink()
    sys.modules.pop("own_metrics")
    cli("plot", "run", "plot.y=energy", "--out", "again.png")
    for axes in (drawn[-1].axes[0], pt.plot(curve, y="energy").axes[0]):
        assert (axes.get_ylabel(), axes.get_yscale()) == ("Received energy (mW)", "log")


def test_h_includes_the_power_and_the_precoder():
    def gain(h, noise_var):
        return h.abs().square().mean((1, 2))

    def doubling(h, noise_var):
        return torch.full_like(h[:, 0], 2)

    with pytest.warns(pt.ResultWarning, match="transmit power"):
        curve = pt.simulate(
            SCHEME,
            pt.AWGNChannel(SCHEME, 1),
            None,
            [0, 10],
            precoder=doubling,
            metrics=[gain],
            ber=False,
        )
    assert curve.gain == pytest.approx([4, 40]) and curve.gain_se.tolist() == [0, 0]
    assert pt.plot(curve).axes[0].get_ylabel() == "gain" and "gain" in repr(curve)


def test_a_reused_file_cannot_narrow_the_standard_error(workdir):
    class Noisy(pt.Metric):
        def value(self, batch):
            return batch.y[:, 0].abs().square()

    def gain(h, noise_var):
        return h[:, 0, 0].abs().square()

    gains = np.random.default_rng(0).normal(size=(40, 1, 1))
    np.save("h.npy", gains)
    channel = pt.FileChannel(SCHEME, 1, path="h.npy")
    curve = pt.simulate(SCHEME, channel, None, 0, noise_dbm=-40, metrics=[gain, Noisy], ber=False)
    spread = np.square(gains).std(ddof=1) / math.sqrt(40)
    assert [curve.gain[0], curve.gain_se[0]] == pytest.approx([np.square(gains).mean(), spread])
    assert curve.noisy_se[0] == pytest.approx(spread, rel=0.01)


def test_sums_do_not_depend_on_how_draws_are_split():
    generator = np.random.default_rng(0)
    for _ in range(20):
        values = 1e9 + generator.normal(size=(2, size := int(generator.integers(3, 400))))
        cuts = np.unique(generator.integers(1, size, 3))
        total = sum((Sums.of(part, None) for part in np.split(values, cuts, 1)), Sums())
        assert total.means == pytest.approx(values.mean(1), rel=1e-14)
        assert total.standard_error(1) == pytest.approx(values[1].std(ddof=1) / size**0.5, rel=1e-5)


STOPPING = """
import os, signal
calls = 0
def snr(h, noise_var):
    global calls
    calls += 1
    if calls == 12 and os.path.exists("interrupt"):
        os.remove("interrupt")
        signal.raise_signal(signal.SIGINT)
    return h[:, 0, 0].abs().square()
"""


def test_an_interrupted_metric_goes_on_to_the_same_value(cli, workdir):
    Path("stopping.py").write_text(STOPPING)
    Path("interrupt").touch()
    run = (*ONE_LINK, "metrics=[stopping.snr]", "ber=false")
    cli(*run, "hydra.run.dir=cut", code=130)
    assert all(row["snr_note"].endswith("of 65536 draws") for row in read_csv("cut/results.csv"))
    module = sys.modules["stopping"]
    calls = []
    for folder in ("cut", "whole", "cut"):
        before = module.calls
        cli(*run, f"hydra.run.dir={folder}")
        calls.append(module.calls - before)
    assert read_csv("cut/results.csv") == read_csv("whole/results.csv")
    assert calls[2] < calls[0] < calls[1]


def test_a_changed_metric_is_worked_out_again_and_the_counts_are_kept(cli, own):
    run = (*ONE_LINK, "stop.max_trials=500", "metrics=[own_metrics.snr]", "hydra.run.dir=run")
    cli(*run, "metrics_draws=100")
    before, counts = (
        only_curve("run"),
        json.loads(Path("run/run.json").read_text())["curves"][0]["counts"],
    )
    edit(own, "/ noise_var", "/ noise_var * 3")
    cli(*run, "metrics_draws=100")
    assert only_curve("run").snr == pytest.approx(3 * before.snr)
    cli(*run, "metrics_draws=10000", "ber=false")
    assert (only_curve("run").snr_se < before.snr_se).all()
    assert json.loads(Path("run/run.json").read_text())["curves"][0]["counts"] == counts


def test_the_error_count_can_be_added_later(cli):
    cli(*ONE_LINK, "rate=true", "rate_draws=100", "ber=false", "hydra.run.dir=run")
    assert Path("run/rate.png").exists() and not Path("run/gains.csv").exists()
    for folder in ("run", "fresh"):
        cli(*ONE_LINK, "rate=true", "rate_draws=100", *TINY[1:], f"hydra.run.dir={folder}")
    assert read_csv("run/results.csv") == read_csv("fresh/results.csv")
    metrics = {"rate", "rate_se", "outage", "outage_se", "outage_low", "outage_high"}
    assert read_csv("run/results.csv")[0].keys() - metrics <= {*RESERVED_COLUMNS, *SER_COLUMNS}


def test_without_an_error_count_no_detector_limits_the_size(cli, own):
    large = ("channel=rayleigh", "scheme.n_wg=16", "scheme.n_t=16", "power_dbm=0")
    assert "limit" in cli(*large, code=2)
    text = cli(
        *large, "ber=false", "metrics=[own_metrics.snr]", "metrics_draws=64", "stop.errors=5"
    )
    assert "stop.errors has no effect: it needs ber" in text


BAD = """
import torch
def scalar(h, noise_var): return h.abs().mean()
def complex_valued(h, noise_var): return h[:, 0, 0]
def infinite(h, noise_var): return h[:, 0, 0].abs() / 0
def random(h, noise_var): return torch.rand(len(h))
def one_argument(h): return h
def ber(h, noise_var): return h[:, 0, 0].abs()
def fine(h, noise_var): return h[:, 0, 0].abs()
"""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("metrics=[bad.scalar]", "a real value for each draw"),
        ("metrics=[bad.complex_valued]", "complex128"),
        ("metrics=[bad.infinite]", "NaN or infinity"),
        ("metrics=[bad.random]", "other values for the same draws"),
        ("metrics=[bad.one_argument]", "one_argument fails: TypeError"),
        ("metrics=[bad.ber]", "would overwrite the result ber"),
        ("metrics=[bad.fine,bad.fine]", "would overwrite the result fine"),
        ("metrics=[bad.missing]", "cannot import"),
        ("metrics=[rate]", "rate=true"),
        ("metrics=[bad.fine] metrics_draws=1", "metrics_draws"),
        ("ber=false", "nothing to measure"),
        ("ber=false rate=true plot.y=ber", "needs ber=true"),
        ("ber=false rate=true complexity=true", "needs ber=true"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cli, workdir, keys, message):
    Path("bad.py").write_text(BAD)
    assert message in cli(*TINY, *keys.split(), "hydra.run.dir=run", code=2)
    assert not Path("run").exists()


def test_bitwise_information_is_that_of_exact_llrs_or_says_that_it_is_not(cli):
    scheme = pt.Scheme(m=16)
    own, exact = (
        pt.bitwise_information(scheme, pt.RayleighChannel(scheme), detector, -5, draws=4096).bits
        for detector in (pt.exact_detector(scheme), pt.ML(scheme))
    )
    assert own == pytest.approx(exact) and own > 0.2
    large = ("scheme.n_wg=3", "scheme.m=16", "channel.n_r=4", "bitwise_information_draws=16")
    keys = ("channel=rayleigh", "power_dbm=20", "bitwise_information=true", "ber=false")
    assert "(max-log)" in cli(*large, *keys, "hydra.run.dir=run")
    assert read_csv("run/results.csv")[0]["bitwise_information_note"] == "max-log"


@pytest.mark.parametrize("measure", [pt.ergodic_rate, pt.mutual_information])
def test_a_users_modules_are_in_eval_mode_and_then_as_they_were(measure):
    class Dropping(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.dropout = torch.nn.Dropout(0.5)

        def forward(self, h, noise_var):
            return self.dropout(torch.ones(len(h), h.shape[2])).to(h)

    precoder, link = Dropping(), (SCHEME, pt.RayleighChannel(SCHEME), [0, 5])
    assert measure(*link, precoder=precoder, draws=500)[0] == pytest.approx(
        measure(*link, draws=500)[0]
    )
    assert precoder.training and precoder.dropout.training


def test_a_run_measures_the_held_out_share_of_a_file(cli):
    np.save("h.npy", gains := np.arange(1.0, 11).reshape(10, 1, 1))
    file = ("channel=file", "channel.path=h.npy", "noise_dbm=0", *ONE_LINK[1:4], "power_dbm=0")
    cli(
        *file,
        "held_out=true",
        "rate=true",
        "ber=false",
        "export.path=held.npy",
        "export.draws=3",
        "hydra.run.dir=run",
    )
    held = np.load("held.npy")
    assert len(np.unique(held)) == 3 and np.isin(held, gains).all()
    assert only_curve("run").rate[0] == pytest.approx(np.log2(1 + np.abs(held) ** 2).mean())


def test_help_lists_the_metrics(cli):
    assert "rate=true                  The ergodic rate" in cli("--help")


def test_a_column_of_an_earlier_command_is_never_taken_for_a_new_metric(cli, own):
    run = *ONE_LINK, "ber=false", "hydra.run.dir=run"
    built_in = "rate=true", "rate_draws=4000"
    cli(*run, *built_in)
    first = only_curve("run")
    assert "replaces the column outage" in cli(*run, "metrics=[own_metrics.outage]")
    second = only_curve("run")
    assert (abs(second.outage - (1 - np.exp([-1, -0.1]))) < 4 * second.outage_se).all()
    assert second.rate.tolist() == first.rate.tolist()
    cli(*run, *built_in)
    assert only_curve("run").outage.tolist() == first.outage.tolist()


def test_a_metrics_arguments_get_their_types(cli, own):
    def entry(target, argument):
        return *ONE_LINK, "ber=false", f"metrics=[{{_target_:own_metrics.{target},{argument}}}]"

    cli(*entry("outage", "invert:no,unannotated:off"), "metrics_draws=2000", "hydra.run.dir=run")
    assert only_curve("run").outage[1] < 0.2
    assert "scale of metric own_metrics.Energy must be a number" in cli(
        *entry("Energy", "scale:abc"), code=2
    )
    assert "did you mean metrics.0.level" in cli(*entry("outage", "levl:1"), code=2)
    assert "metrics is a list" in cli(*entry("outage", "level:1"), "metrics.level=3", code=2)
    assert "power_dbm is a list" in cli(*ONE_LINK, "power_dbm.a.b=3", code=2)
