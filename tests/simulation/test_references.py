import math

import pytest
from helpers import bpsk_over_rayleigh, job_for, reference, standard_error

from paim_torch import RayleighChannel, Scheme, Stop, exact_detector, simulate


def run(overrides, power_dbm, **options):
    job = job_for(overrides)
    parts = job.link.scheme, job.link.channel, job.simulation.detector
    return simulate(*parts, power_dbm, **options)


def assert_agrees(curve, ber, error=0.0):
    assert abs(curve.ber[0] - ber) < 4 * math.hypot(standard_error(curve)[0], error)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("ber.csv"))
def test_reference_ber(row):
    curve = run(row["overrides"], row["power_dbm"], stop=Stop(0.02, max_trials=2e6))
    assert_agrees(curve, row["ber"], row["standard_error"])


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("schemes.csv") + reference("ofdm.csv"))
def test_reference_schemes(row):
    curve = run(row["overrides"], row["power_dbm"], stop=Stop(0.02, max_trials=8e5))
    assert_agrees(curve, row["value"], row["standard_error"])


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("rare_ber.csv"))
def test_reference_rare_ber(row):
    curve = run(row["overrides"], row["power_dbm"], estimator="importance")
    assert curve.stopped_by[0] == "precision"
    assert_agrees(curve, row["ber"], row["standard_error"])


@pytest.mark.parametrize(
    ("snr_db", "ber"), [(0, 0.3393), (10, 0.1166), (20, 0.01582), (30, 0.001645)]
)
def test_imtoolkit_ber(snr_db, ber):
    """Values from the tests of IMToolkit (Ishikawa, MIT licence)."""
    assert_agrees(run("channel=rayleigh scheme.n_t=2 channel.n_r=1", snr_db, stop=Stop(0.02)), ber)


@pytest.mark.slow
def test_imtoolkits_curve_for_ofdm_im():
    """The curve stored in IMToolkit (Ishikawa, MIT licence), for 1 of 4 subcarriers with QPSK.

    Its last point, 2.316e-6, is 7% too low. Half of the bits are QPSK on a Rayleigh channel, and
    the index bits have almost no errors at 50 dB. So that point is checked with the closed form.
    """
    stored = [3.382e-1, 1.931e-1, 6.606e-2, 1.528e-2, 3.406e-3, 8.877e-4, 2.584e-4, 7.901e-5]
    stored += [2.485e-5, 7.772e-6, bpsk_over_rayleigh(50 - 10 * math.log10(2), 1) / 2]
    curve = run("channel=ofdm", "0:5:50", estimator="importance", stop=Stop(0.03))
    assert (abs(curve.ber - stored) < 4 * standard_error(curve)).all()


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("branches", "snr_db"), [(1, 114), (2, 56.4), (4, 27.8)])
def test_importance_sampling_meets_the_closed_form_at_1e_12(branches, snr_db, precision):
    scheme, truth = Scheme(1, 1, 1, 2), bpsk_over_rayleigh(snr_db, branches)
    assert truth == pytest.approx(1e-12, rel=0.1, abs=0)
    link = (scheme, RayleighChannel(scheme, branches), exact_detector(scheme))
    curve = simulate(*link, snr_db, estimator="importance", precision=precision, stop=Stop(0.02))
    assert_agrees(curve, truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "power_dbm"),
    [
        ("channel.los=per_waveguide scheme.n_a=2", 25),
        ("channel=fixed_array scheme.m=1", 55),
        ("channel.large_scale=frozen channel.los_phase=geometric", 5),
        ("scheme.n_wg=2 scheme.n_t=2 scheme.m=2 channel.n_r=1", 55),
        ("channel=rayleigh scheme.m=16", -10),
    ],
)
def test_importance_sampling_agrees_with_plain(overrides, power_dbm):
    plain = run(overrides, power_dbm, stop=Stop(0.02))
    weighted = run(overrides, power_dbm, estimator="importance", stop=Stop(0.03))
    assert_agrees(weighted, plain.ber[0], standard_error(plain)[0])


@pytest.mark.parametrize("pilots", [1, 4])
def test_pilots_meet_the_closed_form(pilots):
    """BPSK on one Rayleigh branch errs with (1 - c) / 2; c correlates `y` and the estimate."""
    c = 1 / math.sqrt((1 + 0.1) * (1 + 0.1 / pilots))
    overrides = "channel=rayleigh scheme.n_t=1 scheme.m=2 channel.n_r=1"
    assert_agrees(run(overrides, 10, pilots=pilots, stop=Stop(0.01)), (1 - c) / 2)
