"""The headline numbers in the manual's tables agree with short simulations, within the margins."""

import math
import re

import pytest
from helpers import ROOT

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("workdir", "undrawn")

# Each side's 95% margin is two standard errors, so this allows about three.
SLACK = 1.5
ALL_ACTIVE = "scheme.n_a=4 scheme.m=16"
STEERED = "channel=room_array channel.steered=true"
FOUR_USERS = "channel.n_users=4 channel.n_r=1 scheme.n_wg=4 scheme.n_t=4 scheme.n_a=4"
LONG = "channel.room_m=[20,10]"
FOR_THE_CARRIER = "placement=optimised placement.narrowband=true channel.bandwidth_hz=1e8"
DIGITAL = "channel=room_array scheme.n_wg=16 scheme.n_t=1 scheme.n_a=1"


def stated(page, row, column):
    """Return a number, and any margin, from the one table row that starts with `row` and has it."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    rows = [line.split("|") for line in text.splitlines() if line.startswith(f"| {row} |")]
    cells = (
        re.fullmatch(r" ([-\d.e]+)(?: ± ([\d.]+))? ", cells[column + 1])
        for cells in rows
        if len(cells) > column + 2
    )
    (cell,) = filter(None, cells)
    return float(cell[1]), cell[2] and float(cell[2])


def simulated(keys):
    (curve,) = pt.run(*keys.split(), folder="run", progress=False).values()
    return curve


def assert_agree(value, margin, other_value, other_margin):
    assert value == pytest.approx(other_value, abs=SLACK * math.hypot(margin, other_margin))


@pytest.mark.parametrize(
    ("page", "row", "column", "keys"),
    [
        ("placement.md", "four aligned pinches, 16-QAM", 1, f"placement=aligned {ALL_ACTIVE}"),
        ("placement.md", "PA-IM, `optimised`", 1, "placement=optimised symbols_per_draw=64"),
        ("placement.md", "PA-IM, `follow`", 1, ""),
        ("room.md", "hybrid array with one RF chain, 16-QAM", 1, f"{STEERED} {ALL_ACTIVE} {LONG}"),
        ("end-to-end.md", "room, `follow`, 2 antennas", 3, "scheme.n_t=1 scheme.m=16"),
    ],
)
def test_the_power_for_ber_1e_3_in_the_room(page, row, column, keys):
    power, margin = stated(page, row, column)
    around = f"power_dbm={power - 1.5}:1:{power + 1.5} stop.max_trials=3e5"
    crossing = simulated(f"channel=room {keys} {around}").crossing(1e-3)
    assert crossing.margin_db < 0.6
    assert_agree(power, margin or 0.1, crossing.power_dbm, crossing.margin_db)


def test_the_gain_over_the_papers_fixed_array():
    gain, margin = stated("paper.md", "as printed", 1)
    sweep = "sweep.channel=[fixed_array,pinching] power_dbm=auto target_ber=0.1"
    curves = pt.run(*sweep.split(), folder="run", progress=False).values()
    array, pinches = (curve.crossing(0.1) for curve in curves)
    own_margin = math.hypot(array.margin_db, pinches.margin_db)
    assert own_margin < 1.5
    assert_agree(gain, margin, array.power_dbm - pinches.power_dbm, own_margin)


@pytest.mark.parametrize(
    ("page", "row", "column", "keys"),
    [
        ("beams.md", "hybrid array | 4", 2, STEERED),
        ("beams.md", "digital array | 16", 2, DIGITAL),
        ("beams.md", "pinches, `aligned`", 2, "placement=aligned"),
        ("beams.md", "pinches, `optimised`", 2, "placement=optimised access=mmse"),
        ("bandwidth.md", "`optimised` for the carrier", 4, f"{FOR_THE_CARRIER} access=mmse"),
    ],
)
def test_the_sum_rate_of_four_users(page, row, column, keys):
    rate, margin = stated(page, row, column)
    asked = "access=wmmse power_dbm=10 ber=false rate=true rate_draws=256"
    curve = simulated(f"channel=room {FOUR_USERS} {asked} {keys}")
    assert_agree(rate, margin or 0.3, curve.rate[0], 1.96 * curve.rate_se[0])


@pytest.mark.parametrize(("detector", "column"), [("auto", 3), ("likelihood", 4)])
@pytest.mark.parametrize(
    ("row", "keys"),
    [
        ("impulses, 0.05 at 20 dB", "impulses.rate=0.05 channel.n_r=4"),
        ("1-bit ADC", "adc.bits=1 channel.n_r=8"),
    ],
)
def test_the_ber_under_impairments(row, keys, detector, column):
    snr_db, ber = (stated("impairments.md", row, at)[0] for at in (2, column))
    curve = simulated(f"channel=rayleigh {keys} detector={detector} power_dbm={snr_db}")
    assert_agree(ber, 0.1 * ber, curve.ber[0], (curve.ber_high[0] - curve.ber_low[0]) / 2)
