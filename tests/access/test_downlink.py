"""Several users' rates and error rates, against closed forms and values from outside."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import bpsk_over_rayleigh, gaussian, job_for, reference, seeded, standard_error
from scipy import integrate, stats

import paim_torch as pt
from paim_torch.access.base import as_access
from paim_torch.statistics.interval import Sampling

ONE_PINCH = "channel=room channel.n_r=1 scheme.n_t=1 "
BEAMS = ("mrt", "zf", "mmse", "tdma")


def measure(overrides, power_dbm, *, ber=False, draws=2**15, **options):
    """Simulate what the command would build, and write no files."""
    job = job_for(overrides if ber else f"{overrides} ber=false rate=true")
    own = job.simulation
    return pt.simulate(
        *(own.scheme, own.channel, own.detector, power_dbm),
        **{"access": own.access, "ber": ber, "metrics": [] if ber else ["rate"]} | options,
        metrics_draws=draws,
    )


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("users.csv"))
def test_reference_values(row):
    column, stop = row["column"], pt.Stop(0.03)
    curve = measure(row["overrides"], row["power_dbm"], ber=column == "ber", stop=stop)
    error = standard_error(curve)[0] if column == "ber" else curve[f"{column}_se"][0]
    assert abs(curve[column][0] - row["value"]) < 4 * math.hypot(error, row["standard_error"])


def test_the_figures_of_ding_schober_and_poor():
    noma = measure(
        "channel=room channel.n_r=1 scheme.n_t=2 scheme.n_a=2 access=noma channel.n_users=2 "
        "channel.room_m=[100,170] channel.user_areas_m=[[94,96,79,81],[4,6,-1,1]]",
        [10, 20, 30],
    )
    assert noma.rate == pytest.approx([7.154, 11.337, 15.135], abs=0.05)
    assert noma.min_rate == pytest.approx([0.534, 1.408, 1.885], abs=0.05)
    zf = measure(
        f"{ONE_PINCH} scheme.n_wg=2 access=zf channel.n_users=2 channel.room_m=[20,26.667] "
        "channel.user_areas_m=[[0,20,-10,-6.667],[0,20,6.667,10]]",
        [13.01, 23.01, 33.01],
    )
    assert zf.min_rate == pytest.approx([8.96, 12.26, 15.60], abs=0.05)


@pytest.mark.parametrize(("n_wg", "n_users"), [(2, 2), (5, 3), (18, 16)])
def test_zero_forcing_on_rayleigh_has_a_gamma_sinr(n_wg, n_users):
    overrides = "channel=rayleigh channel.n_r=1 scheme.n_t=1 scheme.m=2 access=zf "
    overrides += f"scheme.n_wg={n_wg} channel.n_users={n_users}"
    shape, snr_db = n_wg - n_users + 1, 3
    power_dbm, sinr = snr_db + 10 * math.log10(n_users), stats.gamma(shape, scale=10**0.3)
    rate = integrate.quad(lambda s: math.log2(1 + s) * sinr.pdf(s), 0, np.inf)[0]
    curve = measure(overrides, power_dbm, draws=4096)
    assert abs(curve.rate[0] - n_users * rate) < 4 * curve.rate_se[0]
    assert abs(curve.rate_user2[0] - rate) < 4 * curve.rate_user2_se[0]
    assert abs(curve.outage[0] - sinr.cdf(3)) < 4 * curve.outage_se[0]
    curve = measure(overrides, power_dbm, ber=True, symbols_per_draw=4)
    for column in ("ber", "ber_user1", f"ber_user{n_users}"):
        error = standard_error(curve, column)[0]
        assert abs(curve[column][0] - bpsk_over_rayleigh(snr_db, shape)) < 4 * error


@pytest.mark.parametrize(("access", "n_users"), [("tdma", 3), ("mrt", 1)])
def test_a_matched_beam_has_the_diversity_of_its_waveguides(access, n_users):
    overrides = "channel=rayleigh channel.n_r=1 scheme.n_t=1 scheme.n_wg=2 scheme.m=2"
    curve = measure(f"{overrides} access={access} channel.n_users={n_users}", 5, ber=True)
    assert abs(curve.ber[0] - bpsk_over_rayleigh(5, 2)) < 4 * standard_error(curve)[0]
    assert (curve.bits_per_use[0], curve.ebn0_db[0]) == (1, 5)


def textbook_rates(access, g, noise_var):
    """One draw's rates, for `g` `[K, n_wg]` with the total power in it."""
    n_users, energy = len(g), (abs(g) ** 2).sum(1)
    if access == "tdma":
        return np.log2(1 + energy / noise_var) / n_users
    if access == "noma":
        rank, shares = energy.argsort().argsort(), np.arange(2 * n_users - 1, 0, -2) / n_users**2
        later = np.array([shares[r + 1 :].sum() for r in rank])
        return np.log2(1 + shares[rank] * energy / (later * energy + noise_var))
    gram = g @ g.conj().T + (access == "mmse") * n_users * noise_var * np.eye(n_users)
    beams = g.conj().T if access == "mrt" else g.conj().T @ np.linalg.inv(gram)
    power = abs(g @ (beams / np.linalg.norm(beams, axis=0))) ** 2 / n_users
    return np.log2(1 + power.diagonal() / (power.sum(1) - power.diagonal() + noise_var))


@pytest.mark.parametrize("access", [*BEAMS, "noma"])
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_each_draws_rates_are_the_textbooks(access, scale):
    scheme = pt.Scheme(2, 1 if access == "noma" else 4, 2)
    h = scale * gaussian(20, 3, 1, scheme.num_positions, generator=seeded())
    g = h[:, :, 0].unflatten(2, (-1, 2)).sum(3).numpy() * scheme.n_wg**0.5
    expected = [textbook_rates(access, one, 0.3 * scale**2) for one in g]
    assert as_access(access).rates(scheme, h, 0.3 * scale**2).numpy() == pytest.approx(
        np.array(expected), rel=1e-8
    )


def test_a_waveguides_rate_is_that_of_mmse_combining_over_all_patterns():
    scheme, h = pt.Scheme(2, 3), gaussian(1, 3, 2, 6, generator=seeded())
    expected = np.zeros(3)
    for pattern, k in itertools.product(itertools.product((0, 1), repeat=3), range(3)):
        g = h[0, k].numpy()[:, np.add(pattern, [0, 2, 4])]
        others = np.delete(g, k, 1)
        sinr = g[:, k].conj() @ np.linalg.solve(others @ others.conj().T + np.eye(2), g[:, k])
        expected[k] += np.log2(1 + sinr.real) / 8
    assert as_access("waveguide").rates(scheme, h, 1.0)[0].numpy() == pytest.approx(expected)


@pytest.mark.parametrize("access", [*BEAMS, "waveguide"])
def test_two_users_in_one_spot_get_a_low_rate(access):
    overrides = f"{ONE_PINCH} scheme.n_wg=3 channel.n_users=3 access={access} "
    overrides += "channel.user_areas_m=[[2,2,1,1],[2,2,1,1],[8,8,-3,-3]]"
    curve = measure(overrides, [20, 200], draws=4)
    shared = curve.rate_user1 if access == "tdma" else 1
    assert (curve.min_rate >= 0).all() and (curve.min_rate <= shared + 1e-9).all()
    if access == "zf":
        assert curve.rate_user1[0] == 0 and curve.rate_user3[0] > 5
    assert 0 <= measure(overrides, 20, ber=True, stop=pt.Stop(max_trials=512)).ber[0] < 0.5


@pytest.mark.parametrize("access", BEAMS)
def test_users_who_are_blocked_give_no_nan(access):
    overrides = f"{ONE_PINCH} scheme.n_wg=2 channel.n_users=2 channel.blockage=0.3 access={access}"
    curve = measure(overrides, 10, draws=256)
    assert 0 < curve.rate[0] < 20 and curve.outage[0] > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["auto", "ml", "lmmse", "ep", "bosd"])
def test_noma_shows_the_near_and_the_far_user_apart(detector):
    """With BPSK the far user, who has most of the power, needs only the sign."""
    overrides = f"{ONE_PINCH} scheme.m=2 channel.n_users=2 access=noma access.shares=[0.9,0.1] "
    overrides += f"channel.user_areas_m=[[5,5,0,0],[5,5,4,4]] placement=centre detector={detector}"
    curve = measure(overrides, -12, ber=True, stop=pt.Stop(0, max_trials=20_000))
    amplitude = math.sqrt(2 * 10**7.8) * 299_792_458 / 28e9 / (4 * math.pi * 5)
    margins = amplitude * (0.9**0.5 + np.array([-1, 1]) * 0.1**0.5)
    far = stats.norm.sf(margins).mean()
    assert abs(curve.ber_user2[0] - far) < 4 * standard_error(curve, "ber_user2")[0]
    assert curve.ber_user1[0] > 2 * far
    assert curve.ber[0] == pytest.approx((curve.ber_user1[0] + curve.ber_user2[0]) / 2)


def test_the_draw_is_the_unit_of_the_intervals():
    class Twins(pt.Channel):
        """Both users have one fade, so they fail together."""

        downlink_users, noise_dbm = 2, 0

        def sample(self, batch, generator=None):
            fade = gaussian(batch, 1, 1, 1, generator=generator)
            return fade * torch.eye(2)[:, None]

    scheme = pt.Scheme(1, 2, 1, 2)
    options = {"metrics": ["rate"], "metrics_draws": 4096, "stop": pt.Stop(0, max_trials=64)}
    curve = pt.simulate(scheme, Twins(scheme, 1), pt.ML(scheme), 10, **options)
    share = curve.outage[0]
    of_draws = math.sqrt(share * (1 - share) / 4095)
    assert curve.outage_se[0] == pytest.approx(of_draws)
    assert standard_error(curve, "outage")[0] == pytest.approx(of_draws, rel=0.05)
    assert curve.rate_se[0] == pytest.approx(2 * curve.rate_user1_se[0])


@pytest.mark.parametrize(("chance", "together"), [(0.01, True), (0.01, False), (0.97, False)])
def test_the_interval_of_a_share_of_users_covers(chance, together):
    hits = np.random.default_rng(0).random((1000, 200, 1 if together else 4)) < chance
    covered = 0
    for shares in hits.mean(2):
        ends = Sampling(4, words=4).share_estimate(shares.mean(), 200 * shares.var(), 200)
        covered += ends[0] <= chance <= ends[1]
    assert covered / 1000 > 0.95 - 3 * math.sqrt(0.05 * 0.95 / 1000)


def test_users_are_numbered_by_y_and_fade_independently():
    options = {"n_users": 2, "rician_k_db": -200, "placement": "spread"}
    room = pt.RoomChannel(pt.Scheme(1, 2), 1, **options)
    users = room.users(4096, seeded())
    assert (users[:, 0, 1] <= users[:, 1, 1]).all()
    assert abs(users[:, 0, 1].mean() + 10 / 6) < 4 * users[:, 0, 1].std() / 64
    spot = replace(room, user_areas_m=[[5, 5, 0, 0]] * 2, blockage=0.2)
    h = spot.sample(4096, seeded())[:, :, 0, 0]
    for seen in (h.real, (h == 0).float()):
        assert abs(np.corrcoef(seen.T)[0, 1]) < 4 / 64


def test_one_user_in_an_area_is_the_room_with_that_user():
    scheme, at = pt.Scheme(), {"rician_k_db": 3}
    area = pt.RoomChannel(scheme, user_areas_m=[[2, 2, 3, 3]], **at)
    fixed = pt.RoomChannel(scheme, rx_position_m=[2, 3, 0], **at)
    assert torch.equal(area.sample(8, seeded()), fixed.sample(8, seeded())) and area.fixed_state
