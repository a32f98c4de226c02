"""The room against its formulas, written out again in NumPy."""

import math

import numpy as np
import pytest
import torch
from helpers import job_for, reference, seeded, standard_error
from scipy.integrate import quad

from paim_torch import (
    BOSD,
    LMMSE,
    ML,
    AWGNChannel,
    InputError,
    NeuralDetector,
    PlainNetwork,
    ResultWarning,
    RiemannianPrecoder,
    RoomArrayChannel,
    RoomChannel,
    Scheme,
    Stop,
    UnfoldedNetwork,
    channel_bound,
    check_channel,
    conditional_bound,
    ergodic_rate,
    exact_detector,
    mutual_information,
    simulate,
)

WAVELENGTH = 299_792_458 / 28e9
ONE = Scheme(1, 1, 1, 2)


def ber(channel, power_dbm, detector=None, **options):
    detector = detector or exact_detector(channel.scheme)
    return simulate(channel.scheme, channel, detector, power_dbm, **options)


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("room.csv"))
def test_reference_values(row):
    channel = job_for(row["overrides"]).link.channel
    if row["column"] == "ber":
        curve = ber(channel, row["power_dbm"], stop=Stop(0.02, max_trials=2e6))
        value, error = curve.ber[0], standard_error(curve)[0]
    else:
        found = ergodic_rate(channel.scheme, channel, row["power_dbm"], draws=2**18)
        value, error = found.rate, found.rate_se
        if row["column"] == "outage":
            value, error = found.outage, (found.outage_high - found.outage_low) / (2 * 1.96)
    assert abs(value - row["value"]) < 4 * math.hypot(error, row["standard_error"])


def test_gains_equal_the_formula():
    room = RoomChannel(Scheme(3, 2), 2, room_m=(12, 8), waveguide_loss_db_per_m=0.08)
    users = room.users(5, seeded())
    x = 12 * torch.rand(5, 6, dtype=torch.float64, generator=seeded(1))
    for user, places, h in zip(users.numpy(), x.numpy(), room.gains(users, x), strict=True):
        tx = np.stack([places, np.repeat([-2, 2], 3), np.full(6, 3)], 1)
        rx = user + np.outer([-0.25, 0.25], [WAVELENGTH, 0, 0])
        d = np.linalg.norm(rx[:, None] - tx, axis=2)
        turn = np.exp(-2j * np.pi * (d + 1.4 * places) / WAVELENGTH)
        expected = WAVELENGTH / (4 * np.pi * d) * turn * 10 ** (-0.08 * places / 20)
        np.testing.assert_allclose(h, expected, rtol=1e-9)


def test_gains_are_differentiable():
    room = RoomChannel(Scheme(2, 2), 2, waveguide_loss_db_per_m=0.1)
    users = room.users(3, seeded())
    x = room.place(users).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: 1e4 * room.gains(users, x), x, eps=1e-7, atol=1e-3)


def test_draws_are_the_gains_of_their_users():
    for room in (RoomChannel(Scheme(), placement="aligned"), RoomArrayChannel(Scheme())):
        users = room.users(50, seeded())
        h = room.sample(50, seeded(), torch.complex128)
        torch.testing.assert_close(h, room.gains(users, room.place(users)), rtol=1e-12, atol=0)


def test_a_subclasss_own_gains_take_effect():
    class Dim(RoomChannel):
        def gains(self, users, x):
            return super().gains(users, x) / 2

    dim, plain = (kind(Scheme()).sample(9, seeded()) for kind in (Dim, RoomChannel))
    torch.testing.assert_close(2 * dim, plain, rtol=2e-6, atol=0)


def test_one_coordinate_can_be_fixed():
    users = RoomChannel(ONE, rx_x_m=2.5, rx_z_m=1).users(20_000, seeded())
    assert (users[:, 0] == 2.5).all() and (users[:, 2] == 1).all()
    assert users[:, 1].std() == pytest.approx(10 / 12**0.5, rel=0.02)
    room = RoomChannel(ONE, rx_position_m=(1, 2, 0), rx_y_m=-3)
    assert room.users(1).tolist() == [[1, -3, 0]] and room.fixed_state


def lemma_1(side, power_dbm, pinches=1):
    """Ding, Schober and Poor's ergodic rate of one pinch that follows the user, 3 m up."""
    a = math.sqrt(9 + pinches * (WAVELENGTH / 4 / math.pi) ** 2 * 10 ** ((power_dbm + 90) / 10))
    arcs = a * math.atan(side / 2 / a) - 3 * math.atan(side / 6)
    return math.log2((side**2 / 4 + a**2) / (side**2 / 4 + 9)) + 4 / side / math.log(2) * arcs


@pytest.mark.parametrize(("side", "power_dbm"), [(10, 10), (30, -10)])
def test_the_rate_of_one_pinch(side, power_dbm):
    assert lemma_1(10, 10) == pytest.approx(8.8432, abs=1e-4)
    found = ergodic_rate(ONE, RoomChannel(ONE, 1, room_m=(side, side)), power_dbm)
    assert abs(found.rate - lemma_1(side, power_dbm)) < 4 * found.rate_se


@pytest.mark.parametrize("where", [{}, {"rx_x_m": 0}, {"rx_x_m": 10}, {"rx_x_m": 0.004}])
def test_four_aligned_pinches_give_four_times_the_snr(where):
    scheme = Scheme(4, 1, 4, 2)
    found = ergodic_rate(scheme, RoomChannel(scheme, 1, placement="aligned", **where), 10)
    assert abs(found.rate - lemma_1(10, 10, 4)) < 4 * found.rate_se < 0.05


def test_outage_levels_off_at_the_chance_of_blockage():
    floor = 1 - quad(lambda y: math.exp(-0.1 * math.hypot(y, 3)), -2.5, 2.5)[0] / 5
    assert floor == pytest.approx(0.2821, abs=1e-4)
    found = ergodic_rate(ONE, RoomChannel(ONE, 1, room_m=(20, 5), blockage=0.1), 60)
    assert abs(found.outage - floor) < 4 * math.sqrt(floor * (1 - floor) / 2**16)


def test_each_waveguide_is_blocked_apart_and_the_array_as_one():
    options = {"blockage": 0.1, "rx_position_m": (5, 0, 0)}
    for kind, together in ((RoomChannel, 0), (RoomArrayChannel, 1)):
        clear = (kind(Scheme(2, 2), 1, **options).sample(40_000, seeded())[:, 0] != 0).double()
        correlation = clear.T.corrcoef()
        assert correlation[0, 1] > 0.99
        assert correlation[0, 2] == pytest.approx(together, abs=4 / 200)


def test_single_precision_gives_the_ber_of_double():
    room = RoomChannel(Scheme(), 2, room_m=(100, 100), carrier_hz=140e9, placement="aligned")
    single, double = (room.sample(2000, seeded(), d) for d in (torch.complex64, torch.complex128))
    torch.testing.assert_close(single.to(double), double, rtol=2e-6, atol=0)
    room = RoomChannel(Scheme(), 2, room_m=(100, 100), carrier_hz=140e9)
    a, b = (ber(room, [25, 32], precision=p, stop=Stop(0.02)) for p in ("single", "double"))
    assert (abs(a.ber - b.ber) < 4 * np.hypot(standard_error(a), standard_error(b))).all()


SMALL = Scheme(2, 2, 1, 2)
RECEIVERS = {
    "auto": {},
    "ml": {"detector": ML(SMALL)},
    "bosd": {"detector": BOSD(SMALL)},
    "bosd in torch": {"detector": BOSD(SMALL, backend="torch")},
    "lmmse": {"detector": LMMSE(SMALL)},
    "unfolded": {"detector": NeuralDetector(SMALL, 2, UnfoldedNetwork(SMALL, 2))},
    "plain": {"detector": NeuralDetector(SMALL, 2, PlainNetwork(SMALL, 2))},
    "pilots": {"pilots": 1},
    "precoder": {"precoder": RiemannianPrecoder(SMALL)},
    "autograd precoder": {"precoder": RiemannianPrecoder(SMALL, "per_position", backend="torch")},
    "importance": {"estimator": "importance"},
}


@pytest.mark.parametrize("options", RECEIVERS.values(), ids=RECEIVERS)
def test_a_blocked_draw_is_a_coin_toss(options):
    with pytest.warns(ResultWarning, match="SNR"):
        curve = ber(RoomChannel(SMALL, blockage=1e3), 10, stop=Stop(0, max_trials=2000), **options)
    assert curve.ber[0] == pytest.approx(0.5, abs=4 * 0.5 / math.sqrt(4 * 2000))


def test_a_blocked_draw_carries_nothing():
    room, precoder = RoomChannel(SMALL, blockage=1e3), RiemannianPrecoder(SMALL)
    found = ergodic_rate(SMALL, room, 10, draws=64, precoder=precoder)
    assert (found.rate, found.outage) == (0, 1)
    assert mutual_information(SMALL, room, 10, draws=64).bits == pytest.approx(0, abs=1e-12)
    assert channel_bound(ONE, RoomChannel(ONE, blockage=1e3), 10).bound == pytest.approx(0.5, 0.01)


SCENES = [
    ({}, 4),
    ({"rician_k_db": 8, "placement": "spread"}, 3),
    ({"blockage": 2e-3, "waveguide_loss_db_per_m": 0.1}, 5),
    ({"rx_position_m": (3, 2, 1), "rician_k_db": 10}, 2),
]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "power_dbm"), SCENES)
def test_the_bound_is_the_mean_over_draws(options, power_dbm):
    room = RoomChannel(Scheme(), **options)
    h = room.sample(200_000, seeded(), torch.complex128) * 10 ** (power_dbm / 20)
    each, found = conditional_bound(Scheme(), h, 1e-9), channel_bound(Scheme(), room, power_dbm)
    error = math.hypot(each.std() / math.sqrt(len(h)), found.bound_se)
    assert abs(found.bound - each.mean()) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize(("options", "power_dbm"), SCENES)
def test_importance_sampling_agrees_with_plain(options, power_dbm):
    room = RoomChannel(Scheme(), **options)
    a, b = (ber(room, power_dbm, estimator=e, stop=Stop(0.04)) for e in ("plain", "importance"))
    assert abs(a.ber - b.ber) < 4 * np.hypot(standard_error(a), standard_error(b))


def test_a_rare_blockage_is_not_missed():
    room = RoomChannel(ONE, 1, blockage=1e-10, rx_position_m=(5, 4, 0))  # 5 m from its pinch
    curve, bound = ber(room, 30, estimator="importance"), channel_bound(ONE, room, 30)
    assert abs(curve.ber[0] - 2.5e-10) < 4 * standard_error(curve)[0]
    assert abs(bound.bound - 2.5e-10) < 4 * bound.bound_se


def test_a_bound_that_rests_on_few_users_says_so():
    with pytest.warns(ResultWarning, match="few states dominate the mean at 30 dBm"):
        channel_bound(Scheme(), RoomChannel(Scheme(), placement="spread"), [0, 30], draws=2000)


def test_the_new_channels_keep_the_contract():
    check_channel(AWGNChannel)
    check_channel(RoomArrayChannel)
    for options, _ in SCENES:
        check_channel(RoomChannel(Scheme(), **options))


def test_awgn_cannot_carry_index_bits():
    with pytest.warns(ResultWarning, match="scheme.n_t=1"):
        curve = ber(AWGNChannel(Scheme()), 30)
    assert curve.symbol_ber[0] == 0 and curve.ber_low[0] < 0.25 < curve.ber_high[0]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"rx_position_m": (11, 0, 0)}, "channel.rx_position_m .*outside the room: x = 11"),
        ({"rx_position_m": (1, 6, 0)}, "channel.rx_position_m .*y = 6"),
        ({"rx_position_m": (1, 0, 3)}, "channel.rx_position_m .*z = 3"),
        ({"rx_y_m": -5.1}, "channel.rx_y_m"),
        ({"room_m": 10}, "channel.room_m"),
        ({"room_m": (10, 0)}, "channel.room_m"),
        ({"blockage": -1}, "channel.blockage"),
        ({"blockage": 1, "blockage_exponent": 3}, "channel.blockage_exponent"),
        ({"waveguide_spacing_m": 11}, "channel.waveguide_spacing_m"),
        ({"tx_spacing_wavelengths": 0.4}, "channel.tx_spacing_wavelengths .*too close"),
        ({"tx_spacing_wavelengths": 400}, "channel.tx_spacing_wavelengths .*off the waveguide"),
        ({"los": "always"}, "channel.los is not an argument of RoomChannel"),
    ],
)
def test_bad_options_name_the_key(options, named):
    with pytest.raises(InputError, match=named):
        RoomChannel(Scheme(n_wg=2), **options)


def test_bad_tensors_are_refused():
    room = RoomChannel(Scheme())
    for named, call in {
        "a position outside the room": lambda: room.place(torch.tensor([[5.0, 7, 0]])),
        r"users must have shape \[B, 3\]": lambda: room.place(torch.zeros(3)),
        "users holds NaN": lambda: room.place(torch.full((1, 3), torch.nan)),
        r"x must have shape \[2, 4\]": lambda: room.gains(torch.zeros(2, 3), torch.zeros(2, 3)),
    }.items():
        with pytest.raises(InputError, match=named):
            call()
