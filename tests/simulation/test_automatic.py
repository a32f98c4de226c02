"""Automatic powers, and the automatic reuse of draws."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import FIXTURES, bpsk_over_rayleigh, counts, job_for, read_csv
from scipy import optimize, special

import paim_torch as pt
from paim_torch.statistics.forecast import ErrorRate
from paim_torch.statistics.waterfall import FINEST_DB, find_waterfall

pytestmark = pytest.mark.usefixtures("undrawn")
BPSK = pt.Scheme(1, 1, 1, 2)
QUICK = ("channel=rayleigh", "power_dbm=auto", "target_ber=0.01")


def in_noise(snr_db):
    return special.erfc(10 ** (snr_db / 20)) / 2


SHAPES = {
    "noise alone": in_noise,
    "fading": lambda snr_db: bpsk_over_rayleigh(snr_db, 1),
    "a cliff, as of a code": lambda snr_db: 0.25 * special.expit(-9 * (snr_db - 3.3)),
    "a long plateau": lambda snr_db: 0.96 * in_noise(snr_db) + 0.04 * in_noise(snr_db - 45),
}


def search(ber_at, start=0.0, targets=(1e-3,), most_draws=10**12):
    def look(level, draws):
        return ErrorRate(ber_at(level), 0.5)

    return find_waterfall(look, start, (-250, 250), targets, most_draws)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("target", [1e-2, 1e-6])
def test_the_levels_span_the_waterfall_from_any_start(shape, target):
    for shift in np.random.default_rng(0).uniform(-80, 80, 20):

        def ber_at(level, shift=shift):
            return SHAPES[shape](level - shift)

        levels, cut_short, _ = search(ber_at, targets=[0.05, target])
        bers = np.array([ber_at(level) for level in levels])
        assert cut_short is None and bers[0] >= 0.1 > bers[1] and bers[-1] <= target / 2 < bers[-2]
        steps = np.diff(levels)
        assert ((bers[:-1] <= 10 * bers[1:]) | (steps == FINEST_DB)).all()
        assert set(steps) <= {2, 1, 0.5, 0.25, 0.125} and not (levels[1:] % steps).any()


def test_the_search_says_why_it_ends_short():
    floor = search(lambda snr_db: max(in_noise(snr_db), 0.004))
    assert floor.cut_short == "error_floor" and floor.levels[-1] < 20
    limit = search(lambda snr_db: bpsk_over_rayleigh(snr_db - 240, 1), start=230)
    assert (limit.cut_short, limit.levels[-1]) == ("power_limit", 250)
    trials = search(in_noise, targets=[1e-9], most_draws=10**6)
    assert trials.cut_short == "max_trials" and 1e-6 < trials.last_ber < 1e-5
    assert search(lambda snr_db: 0.5).cut_short == "error_floor"
    assert search(lambda snr_db: max(in_noise(snr_db), 9e-4)).cut_short is None


@pytest.mark.slow
@pytest.mark.parametrize("branches", [2, None])
def test_crossings_meet_the_closed_forms_whatever_the_noise(branches):
    channel = pt.RayleighChannel(BPSK, branches) if branches else pt.AWGNChannel(BPSK, 1)
    ber_at = (lambda snr_db: bpsk_over_rayleigh(snr_db, branches)) if branches else in_noise
    truth, covered = optimize.brentq(lambda snr_db: ber_at(snr_db) - 0.01, -10, 30), 0
    for seed, noise_dbm in enumerate(np.linspace(-150, 90, 40)):
        options = {"noise_dbm": noise_dbm, "seed": seed, "target_ber": 0.01}
        curve = pt.simulate(BPSK, channel, pt.exact_detector(BPSK), "auto", **options)
        crossing = curve.crossing(0.01)
        error = abs(crossing.power_dbm - noise_dbm - truth)
        assert error < 0.5 and not curve.upper_limit.any()
        covered += error < crossing.margin_db
    assert covered >= 36


@pytest.mark.parametrize(("target", "seeds"), [(0.3, [39, 0, 1]), (0.4, [39, 2, 3]), (0.1, [4])])
def test_a_high_target_is_found(target, seeds):
    truth = optimize.brentq(lambda snr_db: bpsk_over_rayleigh(snr_db, 1) - target, -30, 30)
    for seed in seeds:
        link = BPSK, pt.RayleighChannel(BPSK, 1), pt.ML(BPSK)
        curve = pt.simulate(*link, "auto", target_ber=target, seed=seed)
        crossing = curve.crossing(target)
        assert crossing.low_dbm < truth < crossing.high_dbm < math.inf
        assert truth - 20 < curve.power_dbm[0] < truth


@pytest.mark.parametrize("most", [0.44, 0.28])
def test_lucky_draws_do_not_lead_to_the_lowest_power(most):
    """Guessed bits are half wrong on average, but the same few draws serve every power."""
    found = search(lambda snr_db: 2 * most * bpsk_over_rayleigh(snr_db, 1), targets=[0.4])
    assert found.cut_short is None and -30 < found.levels[0] < -10


@pytest.mark.parametrize(
    ("rule", "target", "seed"),
    [
        ({"max_trials": 500}, 1e-2, 2),  # the search sees a BER under the target, by luck
        ({"max_trials": 500}, 1e-2, 8),
        ({"max_seconds": 1e-9}, 1e-4, 0),
        ({"ber_floor": 1e-2}, 1e-4, 0),
    ],
)
def test_a_rule_that_ends_the_search_is_named(rule, target, seed):
    scheme = pt.Scheme()
    link = scheme, pt.PinchingChannel(scheme, 2), pt.ML(scheme)
    with pytest.warns(
        pt.ResultWarning, match=f"stop.{next(iter(rule))} does not allow a lower BER"
    ):
        pt.simulate(*link, "auto", target_ber=target, stop=pt.Stop(**rule), seed=seed)


def test_the_points_are_those_of_the_same_powers_by_hand():
    """The search has draws of its own, so what it saw cannot have chosen lucky counts."""
    link = BPSK, pt.RayleighChannel(BPSK), pt.ML(BPSK)
    found = pt.simulate(*link, "auto", target_ber=0.01)
    assert found.rows == pt.simulate(*link, found.power_dbm).rows
    sampler = job_for("channel=rayleigh").simulation.error_sampler
    own, scouts = (
        one.prepare(0)([0.0], slice(0, 256))[0]["bit_errors"]
        for one in (sampler, sampler.for_scouting(sampler.stop))
    )
    assert own != scouts


def test_eb_n0_gets_the_round_grid_and_rare_errors_are_reached():
    scheme = pt.Scheme(1, 1, 1, 8, modulation="psk")
    link = scheme, pt.RayleighChannel(scheme, 4), pt.ML(scheme)
    curve = pt.simulate(*link, ebn0_db="auto", target_ber=1e-9, estimator="importance")
    assert not (curve.ebn0_db % FINEST_DB).any() and math.isfinite(curve.power_at(1e-9))


@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        (("channel=room", "channel.blockage=0.02"), "an error floor, near BER 0.04"),
        (("channel=rayleigh", "noise_dbm=240"), "the highest power"),
        (("channel=rayleigh", "stop.max_trials=500"), "stop.max_trials does not allow a lower BER"),
    ],
)
def test_a_run_says_where_a_curve_ends_short(cli, keys, ending):
    assert ending in cli(*keys, "power_dbm=auto", "hydra.run.dir=run")
    assert ending in read_csv("run/gains.csv")[0]["note"]


def test_an_interrupted_search_resumes_to_the_same_counts(cli, monkeypatch):
    cli(*QUICK, "hydra.run.dir=whole")
    state = json.loads(Path("whole/run.json").read_text())
    (curve,) = state["curves"]
    looks = curve["scouting"]["looks"]
    curve |= {"rows": {}, "counts": {}, "scouting": {"looks": dict(list(looks.items())[:3])}}
    Path("cut").mkdir()
    Path("cut/run.json").write_text(json.dumps(state))
    cli(*QUICK, "hydra.run.dir=cut")
    assert counts("cut") == counts("whole")
    monkeypatch.setattr("paim_torch.simulation.samplers.base.Sampler.run", None)
    cli(*QUICK, "hydra.run.dir=cut")  # nothing is left to simulate


def test_format_8_goes_on_to_a_lower_target(cli):
    shutil.copytree(FIXTURES / "run_v8", "old")
    (before,) = pt.load_results("old").values()
    for row, point in zip(read_csv("old/results.csv"), before, strict=True):
        assert {name: str(point[name]) for name in row} == row
    shutil.copy("old/config.yaml", "old.yaml")
    cli("old.yaml", "target_ber=0.002", "hydra.run.dir=old")
    (after,) = pt.load_results("old").values()
    assert set(before.power_dbm) < set(after.power_dbm) and math.isfinite(after.power_at(0.002))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "symbols"),
    [
        ("channel=room placement=optimised power_dbm=auto", 32),
        ("channel=room placement=optimised", 1),
        ("channel=room placement=optimised power_dbm=auto symbols_per_draw=2e0", 2),
        ("precoder=riemannian scheme.n_wg=2 symbols_per_draw=AUTO", 32),
        ("precoder=riemannian scheme.n_wg=2 symbols_per_draw=auto stop.max_trials=5", 5),
        ("power_dbm=auto", 1),
        ("precoder=riemannian scheme.n_wg=2 ebn0_db=auto code=ldpc", 1),
    ],
)
def test_only_costly_draws_are_reused(overrides, symbols):
    if "ldpc" in overrides:
        pytest.importorskip("sionna")
    assert job_for(overrides).link.symbols_per_draw == symbols


def test_simulate_reuses_draws_by_default_only_under_automatic_powers():
    channel = pt.RayleighChannel(BPSK)
    options = {"pilots": 1, "channel_estimator": pt.BayesEstimator(channel)}

    def symbols(power_dbm, **keys):
        curve = pt.simulate(BPSK, channel, pt.ML(BPSK), power_dbm, **options, **keys)
        return set(curve.trials / curve.channel_draws)

    assert symbols(0) == symbols("auto", target_ber=0.1, symbols_per_draw=1) == {1}
    assert symbols("auto", target_ber=0.1) == {16}


def test_the_choice_of_reuse_is_stored(cli, monkeypatch):
    link = ("csi=pilots", "csi.estimator=bayes", "power_dbm=0", "symbols_per_draw=auto")
    assert "for 16 symbols" in cli(*link, "stop.max_trials=256", "hydra.run.dir=run")
    assert yaml.safe_load(Path("run/config.yaml").read_text())["symbols_per_draw"] == 16
    monkeypatch.setattr("paim_torch.link.reuse._MOST_SYMBOLS", 2)  # as a later release might
    cli(*link, "stop.max_trials=512", "hydra.run.dir=run")
    assert read_csv("run/results.csv")[0]["channel_draws"] == "32"


def test_a_network_trains_on_the_powers_of_exact_detection(cli, monkeypatch):
    from paim_torch.learning import training

    ranges, train = [], training.train

    def spying(link, part, settings, *rest):
        ranges.append(settings.power_dbm)
        return train(link, part, settings, *rest)

    monkeypatch.setattr(training, "train", spying)
    cli(*QUICK, "hydra.run.dir=exact")
    network = ("detector=neural", "network=plain", "train.enabled=true", "trainer.max_epochs=0")
    assert "error floor" in cli(*QUICK, *network, "stop.max_trials=4096")
    (exact,) = pt.load_results("exact").values()
    assert ranges == [(exact.power_dbm[0], exact.power_dbm[-1])]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("power_dbm=auto ber=false rate=true", "needs ber=true"),
        ("ebn0_db=auto target_ber=[]", "a target_ber"),
        ("power_dbm=auto target_ber=0.5", "target_ber=0.5 is past the limit"),
        ("ebn0_db=automatic", "or auto; got 'automatic'"),
        ("symbols_per_draw=many", "symbols_per_draw must be a whole number"),
    ],
)
def test_refusals(overrides, cause):
    with pytest.raises(pt.InputError, match=cause):
        job_for(overrides)


def test_a_target_without_automatic_powers_is_refused():
    with pytest.raises(pt.InputError, match="target_ber is for"):
        pt.simulate(BPSK, pt.AWGNChannel(BPSK), pt.ML(BPSK), 0, target_ber=0.1)


def test_a_folder_keeps_what_automatic_powers_chose(cli):
    run = "channel=rayleigh", "precoder=riemannian", "stop.max_trials=600", "hydra.run.dir=run"
    cli(*run, "power_dbm=auto", "target_ber=0.1")
    cli(*run, "power_dbm=11")
    (curve,) = pt.load_results("run").values()
    assert 11 in curve.power_dbm and len(set(curve.trials / curve.channel_draws)) == 1
    assert "symbols_per_draw was" in cli(*run, "power_dbm=11", "symbols_per_draw=1", code=2)


def test_a_large_network_finds_its_powers_without_an_exact_search(cli):
    users = "channel=rayleigh channel.n_users=12 channel.n_r=1 scheme.n_t=1 scheme.n_wg=12"
    network = "detector=neural network=oamp network.layers=1 train.enabled=true"
    keys = f"{users} access=mmse {network} trainer.max_epochs=0 stop.max_trials=16"
    cli(*keys.split(), "power_dbm=auto", "hydra.run.dir=run")
    assert len(next(iter(pt.load_results("run").values()))) > 0
