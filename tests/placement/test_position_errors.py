"""Errors in the pinches' positions, and in the user's as the placement knows it."""

import math

import pytest
import torch
from helpers import seeded

import paim_torch as pt
from paim_torch import ResultWarning, RoomChannel, Scheme

DRAWS = 20_000
USER = {"rx_position_m": (5, 1, 0)}


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values))


def test_a_pinch_error_spreads_the_phase_as_its_closed_form_says():
    """Straight above the user a move of `e` turns the phase by `2 pi n_eff e / lambda`."""
    exact, shaky = (RoomChannel(Scheme(n_t=1), 1, pinch_error_m=e, **USER) for e in (0, 1e-3))
    ratio = shaky.sample(DRAWS, seeded(), torch.complex128) / exact.sample(1, seeded())
    spread = 2 * math.pi * 1.4 * 1e-3 / exact.wavelength_m
    assert_mean(ratio.real.flatten(), math.exp(-(spread**2) / 2))
    assert exact.fixed_state and not shaky.fixed_state


def test_the_rule_gets_a_wrong_user_and_the_channel_the_true_one():
    seen = []

    def rule(channel, users):
        seen.append(users)
        return users[:, :1]

    room = RoomChannel(Scheme(n_t=1), 1, placement=rule, user_error_m=0.5, **USER)
    h = room.sample(DRAWS, seeded(), torch.complex128)
    error = seen[-1] - torch.tensor(USER["rx_position_m"])
    for axis in range(2):
        assert_mean(error[:, axis] ** 2, 0.25)
    assert not error[:, 2].any()
    assert torch.allclose(h, room.gains(room.users(DRAWS), seen[-1][:, :1]))


def test_the_bound_averages_over_the_errors():
    scheme = Scheme(n_t=2, n_a=2, m=2)  # a single pair, so the bound is the BER
    room = RoomChannel(scheme, 1, placement="aligned", pinch_error_m=1e-3, user_error_m=0.1, **USER)
    bound, error, *_ = pt.channel_bound(scheme, room, -15)
    curve = pt.simulate(scheme, room, pt.exact_detector(scheme), -15, stop=pt.Stop(0.03))
    margin = math.hypot(error, (curve.ber_high - curve.ber_low)[0] / 3.92)
    assert abs(bound.item() - curve.ber[0]) < 4 * margin


def test_a_user_error_that_no_rule_would_see_is_reported():
    with pytest.warns(ResultWarning, match="user_error_m has no effect"):
        RoomChannel(Scheme(), placement="spread", user_error_m=0.1)
