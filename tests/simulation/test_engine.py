import math

import numpy as np
import pytest
import torch
from helpers import bpsk_over_rayleigh

from paim_torch import (
    BOSD,
    LMMSE,
    ML,
    Channel,
    Curve,
    Detector,
    InputError,
    PinchingChannel,
    RayleighChannel,
    ResultWarning,
    RiemannianPrecoder,
    Scheme,
    Stop,
    exact_detector,
    simulate,
)
from paim_torch.simulation.executors import Executor

BPSK = Scheme(1, 1, 1, 2)
FLAT = (BPSK, RayleighChannel(BPSK, 1), exact_detector(BPSK))
PINCHING = (Scheme(), PinchingChannel(Scheme()), exact_detector(Scheme()))


def outcome(curve):
    return [(row["trials"], row["bit_errors"], row["vector_errors"]) for row in curve.rows]


def coverage(snr_db, runs, **options):
    truth = bpsk_over_rayleigh(snr_db, 1)
    curves = (simulate(*FLAT, snr_db, seed=s, executor=Executor(), **options) for s in range(runs))
    return np.mean([curve.ber_low[0] <= truth <= curve.ber_high[0] for curve in curves])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "options"),
    [
        pytest.param(10, {"stop": Stop(0, max_trials=8000)}, marks=pytest.mark.thorough),
        (0, {"stop": Stop(0.1)}),
        (10, {"stop": Stop(0, max_trials=32 * 2000), "symbols_per_draw": 32}),
        (60, {"stop": Stop(0, max_trials=768), "estimator": "importance"}),
    ],
)
def test_the_interval_covers_about_95_percent(snr_db, options):
    runs = 500
    assert coverage(snr_db, runs, **options) == pytest.approx(
        0.95, abs=3 * math.sqrt(0.95 * 0.05 / runs)
    )


@pytest.mark.slow
def test_the_interval_covers_when_deep_fades_are_still_unseen():
    covered = coverage(28, 300, stop=Stop(0, max_trials=64 * 500), symbols_per_draw=64)
    assert covered > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 300)


def test_no_errors_give_an_upper_limit():
    curve = simulate(*FLAT, 100, stop=Stop(max_trials=1000))
    assert (curve.ber[0], curve.ber_low[0]) == (0, 0)
    assert (1 - curve.ber_high[0]) ** 1000 == pytest.approx(0.025)


def test_each_stopping_rule():
    def point(snr_db, **rules):
        return simulate(*FLAT, snr_db, stop=Stop(**rules)).rows[0]

    row = point(10, precision=0.05)
    assert row["stopped_by"] == "precision" and row["ber_high"] - row["ber_low"] <= 0.1 * row["ber"]
    row = point(10, precision=0, errors=50)
    assert row["stopped_by"] == "errors" and 50 <= row["vector_errors"] < 100
    row = point(10, max_trials=777)
    assert (row["stopped_by"], row["trials"]) == ("max_trials", 777)
    row = point(50, ber_floor=1e-3)
    assert row["stopped_by"] == "ber_floor" and row["ber_high"] < 1e-3
    assert point(100, max_trials=1e15, max_seconds=0.05)["stopped_by"] == "max_seconds"


def test_counts_depend_on_the_seed_and_not_on_threads_or_other_powers():
    together = outcome(simulate(*PINCHING, [0, 10, 20]))
    alone = [outcome(simulate(*PINCHING, power, executor=Executor()))[0] for power in (0, 10, 20)]
    assert together == alone
    assert together != outcome(simulate(*PINCHING, [0, 10, 20], seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(4, 1, 1, 16), (2, 2, 1, 4), (2, 3, 1, 4)])
@pytest.mark.parametrize("symbols", [1, 3])
def test_compared_curves_share_their_draws(sizes, symbols):
    scheme = Scheme(*sizes)

    class Mine(Detector):
        def forward(self, y, h, noise_var):
            return BOSD(scheme)(y, h, noise_var)

    def run(detector, **options):
        link, stop = (scheme, RayleighChannel(scheme, 3), detector), Stop(0, max_trials=3000)
        return outcome(simulate(*link, "0:2:20", stop=stop, symbols_per_draw=symbols, **options))

    expected = run(ML(scheme))
    for detector in (BOSD(scheme), exact_detector(scheme), Mine(scheme)):
        assert run(detector) == expected
    assert run(ML(scheme), precoder=lambda h, noise_var: torch.ones_like(h[:, 0])) == expected


def test_index_and_symbol_errors_are_told_apart():
    scheme = Scheme(4, 2, 1, 8)

    class FirstBitWrong(Detector):
        def forward(self, y, h, noise_var):
            return ML(scheme)(y, h, noise_var) ^ torch.eye(10, dtype=torch.int64)[0]

    link = (scheme, RayleighChannel(scheme, 4), FirstBitWrong(scheme))
    row = simulate(*link, 100, stop=Stop(0, max_trials=300)).rows[0]
    assert (row["ber"], row["index_ber"], row["symbol_ber"]) == (0.1, 0.25, 0)
    assert row["vector_errors"] == 300


class Unit(Channel):
    def sample(self, batch, generator):
        return torch.ones(batch, self.n_r, self.scheme.num_positions)


def test_a_users_channel_gives_the_awgn_curve():
    curve = simulate(BPSK, Unit(BPSK, 1), FLAT[2], 4, noise_dbm=0, stop=Stop(0, max_trials=2e5))
    truth = math.erfc(10**0.2) / 2
    assert curve.ber[0] == pytest.approx(truth, abs=4 * math.sqrt(truth / 2e5))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"precoder": RiemannianPrecoder(Scheme())}, "precoder"),
        ({"pilots": 2}, "pilots"),
        ({"symbols_per_draw": 2}, "symbols_per_draw"),
        ({"detector": LMMSE(Scheme())}, "LMMSE"),
        ({"channel": Unit(Scheme())}, "channel file or your own"),
    ],
)
def test_importance_sampling_refuses_by_name(change, cause):
    link = dict(zip(("scheme", "channel", "detector"), PINCHING, strict=True))
    with pytest.raises(InputError, match=f"estimator=importance.*{cause}"):
        simulate(**link | change, power_dbm=10, estimator="importance")


def test_importance_sampling_warns_when_few_weights_count():
    with pytest.warns(ResultWarning, match="few weights"):
        simulate(*PINCHING, 80, estimator="importance", stop=Stop(max_trials=500))


def test_power_at_interpolates_in_the_logarithm():
    curve = Curve([{"power_dbm": 10, "ber": 1e-2}, {"power_dbm": 20, "ber": 1e-4}])
    assert curve.power_at(1e-3) == pytest.approx(15)
    assert math.isnan(curve.power_at(1e-5))


@pytest.fixture
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


@pytest.mark.slow
def test_threads_change_nothing(three_threads):
    scheme = Scheme(2, 2, 1, 2)
    link = (scheme, RayleighChannel(scheme), BOSD(scheme), [0, 10])
    options = {"precoder": RiemannianPrecoder(scheme), "stop": Stop(0, max_trials=30_000)}
    # Whole batches side by side, and then each batch split between the threads.
    runs = [simulate(*link, **options, executor=executor) for executor in (None, Executor())]
    assert torch.get_num_threads() == 3
    torch.set_num_threads(1)
    assert outcome(runs[0]) == outcome(runs[1]) == outcome(simulate(*link, **options))
