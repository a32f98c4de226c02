"""The power for a target BER, against closed forms."""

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
@pytest.mark.parametrize("step", [2, 5, 10])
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
