"""The power for a target BER, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from helpers import bpsk_over_rayleigh
from scipy.optimize import brentq

from paim_torch import AWGNChannel, Curve, RayleighChannel, Scheme, Stop, exact_detector, simulate
from paim_torch.simulation.executors import Executor


def bpsk_over_awgn(snr_db):
    return math.erfc(10 ** (snr_db / 20)) / 2


def qam16_over_awgn(snr_db):
    q1, q3, q5 = (math.erfc(k * math.sqrt(10 ** (snr_db / 10) / 10)) / 2 for k in (1, 3, 5))
    return (3 * q1 + 2 * q3 - q5) / 4


LINKS = {
    "AWGN, BPSK": (AWGNChannel, 2, 1, bpsk_over_awgn),
    "AWGN, 16-QAM": (AWGNChannel, 16, 1, qam16_over_awgn),
    "Rayleigh": (RayleighChannel, 2, 1, lambda snr_db: bpsk_over_rayleigh(snr_db, 1)),
    "Rayleigh, 4 antennas": (RayleighChannel, 2, 4, lambda snr_db: bpsk_over_rayleigh(snr_db, 4)),
}


def solve(closed_form, target):
    return brentq(lambda snr_db: closed_form(snr_db) - target, -30, 80)


def run(name, powers, **options):
    kind, m, n_r, _ = LINKS[name]
    scheme = Scheme(1, 1, 1, m)
    link = scheme, kind(scheme, n_r), exact_detector(scheme)
    return simulate(*link, powers, executor=Executor(), **options)


def exact(closed_form, powers, spread=0.0):
    bers = {power: closed_form(power) for power in powers}
    return Curve(
        {"power_dbm": p, "ber": b, "ber_low": b * (1 - spread), "ber_high": b * (1 + spread)}
        for p, b in bers.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [pytest.param(2, marks=pytest.mark.thorough), pytest.param(5, marks=pytest.mark.thorough), 10],
)
@pytest.mark.parametrize("name", LINKS)
def test_the_margin_covers_the_truth(name, step):
    """Over grids at random offsets, that reach one to three steps either side of the truth."""
    rng, covered, read = np.random.default_rng(step), [], 0
    for seed in range(60):
        target = rng.choice([1e-1, 1e-2, 1e-3])
        truth = solve(LINKS[name][3], target)
        steps = np.arange(-rng.integers(1, 4), rng.integers(1, 4)) + rng.uniform()
        found = run(name, truth + step * steps, seed=seed, stop=Stop(max_trials=2e5)).crossing(
            target
        )
        covered.append(found.low_dbm <= truth <= found.high_dbm)
        read += math.isfinite(found.power_dbm)
    assert np.mean(covered) >= 0.9 and read >= 15


@pytest.mark.parametrize("step", [2, 5, 10])
@pytest.mark.parametrize("name", LINKS)
def test_the_doubt_alone_covers_exact_points(name, step):
    closed_form, covered = LINKS[name][3], []
    for target in (1e-1, 1e-2, 1e-3, 1e-5):
        truth = solve(closed_form, target)
        for before, after in ((1, 1), (1, 3), (3, 1), (3, 3)):
            for offset in np.linspace(0.05, 0.95, 10):
                powers = truth + step * (np.arange(-before, after) + offset)
                found = exact(closed_form, powers).crossing(target)
                covered.append(found.low_dbm <= truth <= found.high_dbm)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("ends_at_once", [False, True])
@pytest.mark.parametrize("precision", [0.02, 0.1])
@pytest.mark.parametrize("name", LINKS)
def test_the_margin_covers_a_curve_that_meets_a_floor(name, precision, ends_at_once):
    rng, covered, read = np.random.default_rng(0), {}, 0
    for share, step in itertools.product((0.3, 0.6, 0.9, 0.95), (1, 2, 3, 5)):
        for _ in range(12):
            target = rng.choice([3e-2, 1e-3, 1e-5])
            floor = share * target

            def ber_at(snr_db, floor=floor):
                return floor + (1 - 2 * floor) * LINKS[name][3](snr_db)

            def measured(snr_db):
                return ber_at(snr_db) * (1 + precision / 1.96 * rng.normal())

            truth, after = solve(ber_at, target), 1 if ends_at_once else rng.integers(2, 5)
            powers = truth + step * (np.arange(-rng.integers(2, 5), after) + rng.uniform())
            found = exact(measured, powers, precision).crossing(target)
            for group in (f"floor {share}", f"step {step}"):
                covered.setdefault(group, []).append(found.low_dbm <= truth <= found.high_dbm)
            read += math.isfinite(found.power_dbm)
    assert min(map(np.mean, covered.values())) >= 0.85 and read >= 100
    assert np.mean(list(covered.values())) >= 0.94


def test_a_floor_that_may_lie_over_the_target_gives_the_bracket():
    curve = exact(lambda snr_db: 0.95e-3 + bpsk_over_awgn(snr_db), [0, 5, 10, 15], 0.1)
    assert curve.crossing(1e-3)[2:4] == (5, math.inf)


@pytest.mark.parametrize(
    ("name", "most_db"), [("AWGN, BPSK", 0.13), ("Rayleigh, 4 antennas", 0.25)]
)
def test_a_curve_without_a_floor_keeps_a_narrow_margin(name, most_db):
    truth = solve(LINKS[name][3], 1e-3)
    for offset in (0.2, 0.5, 0.8):
        powers = truth + 2 * (np.arange(-3, 2) + offset)
        assert exact(LINKS[name][3], powers, 0.1).crossing(1e-3).margin_db < most_db


def test_a_coarse_waterfall():
    found = run("AWGN, 16-QAM", "0:5:20").crossing(1e-3)
    assert solve(qam16_over_awgn, 1e-3) == pytest.approx(16.54, abs=0.005)
    assert found.power_dbm == pytest.approx(16.54, abs=0.15) and found.needs_finer_step


@pytest.mark.parametrize("powers", [range(0, 45, 5), range(20, 35, 5), range(10, 30, 5)])
def test_a_smooth_curve_keeps_the_margin_of_its_intervals(powers):
    """The BER falls a decade in 10 dB, so an interval that ends 10% lower is worth 0.46 dB."""
    found = exact(LINKS["Rayleigh"][3], powers, 0.1).crossing(1e-3)
    assert found.margin_db == pytest.approx(-10 * math.log10(0.9), rel=0.1)
    assert not found.needs_finer_step


def test_a_fall_to_no_errors_gives_the_bracket():
    curve = run("AWGN, BPSK", [0, 5, 15, 20], stop=Stop(max_trials=1e5))
    assert curve.crossing(1e-3)[2:] == (5, 15, True) and math.isnan(curve.power_at(1e-3))
    assert curve.crossing(0.3)[2:] == (-math.inf, 0, False)
    assert curve.crossing(1e-9)[2:] == (5, math.inf, False)


def test_no_crossing_is_read_from_a_point_that_the_floor_ended():
    curve = run("Rayleigh", [10, 20, 28], stop=Stop(ber_floor=7e-4))
    assert curve.stopped_by[2] == "ber_floor" and curve.bit_errors[2] > 0
    assert curve.upper_limit.tolist() == [0, 0, 1]
    assert math.isnan(curve.power_at(1e-3)) and curve.crossing(1e-3)[2:4] == (20, 28)
    assert f"< {curve.ber_high[2]:.2e}" in repr(curve) and f"{curve.ber[2]:.3e}" not in repr(curve)


def test_rows_may_repeat_a_power():
    rows = [(0, 0.1), (5, 1e-2), (5, 2e-2), (10, 1e-4)]
    assert 5 <= Curve({"power_dbm": p, "ber": ber} for p, ber in rows).power_at(1e-3) <= 10
