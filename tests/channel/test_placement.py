import random

import pytest
import torch
from helpers import seeded

from paim_torch import (
    InputError,
    PinchingChannel,
    Placement,
    ResultWarning,
    RoomChannel,
    Scheme,
    exact_detector,
    simulate,
)

WAVELENGTH = 299_792_458 / 28e9
USERS = torch.tensor([[3.0, 1, 0], [0, -5, 0], [10, 5, 1]], dtype=torch.float64)


def test_the_simple_rules():
    def places(placement):
        return RoomChannel(Scheme(2, 2), placement=placement).place(USERS)

    gap = WAVELENGTH / 2
    expected = {
        "follow": [[3 - gap / 2, 3 + gap / 2], [0, gap], [10 - gap, 10]],
        "Centre": [[5 - gap / 2, 5 + gap / 2]] * 3,
        "spread": [[2.5, 7.5]] * 3,
    }
    for name, x in expected.items():
        torch.testing.assert_close(places(name), torch.tensor(x, dtype=torch.float64).repeat(1, 2))
    assert places([1, 4]).tolist() == [[1, 4, 1, 4]] * 3
    assert places([[1, 4], [0, 10]]).tolist() == [[1, 4, 0, 10]] * 3


@pytest.mark.parametrize("seed", range(20))
def test_aligned_pinches_are_in_phase_and_near(seed):
    rng = random.Random(seed)
    scheme, n_eff = Scheme(rng.choice([2, 4, 16]), rng.randint(1, 3)), rng.choice([1, 1.4, 2, 3.5])
    options = {"n_eff": n_eff, "carrier_hz": rng.choice([6e9, 28e9, 140e9])}
    room = RoomChannel(scheme, 1, placement="aligned", tx_height_m=rng.uniform(1.5, 5), **options)
    users = torch.cat([USERS, room.users(200, seeded(seed))])
    x = room.place(users)
    phases = room.gains(users, x)[:, 0].sgn()
    torch.testing.assert_close(phases, phases[:, :1].expand_as(phases), atol=1e-7, rtol=0)
    gaps = x.unflatten(1, (scheme.n_wg, -1)).diff() / room.wavelength_m
    assert gaps.min() >= 0.5 - 1e-9 and x.min() >= 0 and x.max() <= 10
    if n_eff == 1.4:  # no solution is skipped, and away from the walls they straddle the user
        inside = (users[:, 0] - 5).abs() < 4
        offset = (x.unflatten(1, (scheme.n_wg, -1)).mean(2) - users[:, :1])[inside]
        assert gaps[inside].max() < 1 and offset.abs().max() < room.wavelength_m


def test_outdoors_the_rules_use_the_areas_side():
    def places(placement):
        return PinchingChannel(Scheme(2), placement=placement).tx_positions_m[:, 0].tolist()

    assert places("spread") == [125, 375] and places([10, 20]) == [10, 20]
    assert sum(places("centre")) == pytest.approx(500)
    assert sum(places("follow")) == pytest.approx(800)
    options = {"los": "always", "los_phase": "geometric", "shadowing_db": 0}
    site = PinchingChannel(Scheme(), 1, placement="aligned", **options)
    mean, user = site.moments()[0][0], torch.tensor([site.rx_position_m])
    torch.testing.assert_close(mean.sgn(), torch.ones_like(mean), atol=1e-8, rtol=0)
    clear = site.gains(user, site.place(user))[0, 0]
    torch.testing.assert_close(
        clear.abs() ** 2, mean.abs() ** 2 + site.moments()[1][0], rtol=1e-9, atol=0
    )


class Behind(Placement):
    def __call__(self, channel, users):
        return users[:, :1] - torch.tensor([0.02, 0.01])


def test_a_users_rule_is_checked_on_every_batch():
    scheme = Scheme(2)
    room = RoomChannel(scheme, placement=Behind())
    assert room.place(USERS[:1])[0].tolist() == pytest.approx([2.98, 2.99])
    with pytest.raises(InputError, match=r"placement Behind .*off the waveguide"):
        simulate(scheme, room, exact_detector(scheme), 10)
    as_function = RoomChannel(scheme, placement=lambda channel, users: torch.tensor([1.0, 2]))
    assert as_function.place(USERS).tolist() == [[1, 2]] * 3


@pytest.mark.parametrize("kind", [RoomChannel, PinchingChannel])
@pytest.mark.parametrize(
    ("placement", "named"),
    [
        ([1, 600], "placement.x_m .*600 m, off the waveguide"),
        ([-1, 2], "placement.x_m .*-1 m, off the waveguide"),
        ([2, 1], "placement.x_m .*out of order"),
        ([1, 1.004], "placement.x_m .*too close"),
        ([1, float("nan")], "placement.x_m"),
        ([1, 2, 3], "placement.x_m must hold scheme.n_t=2"),
        ([[1, 2], [3]], "placement.x_m must be a list"),
        ("fixed", "needs placement.x_m"),
        ("near", "placement must be one of follow"),
        (Behind, r"pass Behind\(...\)"),
        (lambda channel, users: users, "must return metres of shape"),
    ],
)
def test_what_cannot_be_built_is_refused(kind, placement, named):
    with pytest.raises(InputError, match=named):
        kind(Scheme(2), placement=placement)


def test_a_spacing_that_the_rule_ignores_is_reported():
    with pytest.warns(ResultWarning, match="tx_spacing_wavelengths has no effect"):
        RoomChannel(Scheme(), placement="spread", tx_spacing_wavelengths=2)
