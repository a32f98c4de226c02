"""Optimised beams, power control and the required power, against independent solutions."""

import math
import warnings

import numpy as np
import pytest
import torch
from helpers import gaussian, job_for, reference, seeded
from scipy import optimize

import paim_torch as pt
from paim_torch.access.base import gaussian_rates, through_beams
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.link.link import Link
from paim_torch.runs.job import assemble
from paim_torch.runs.layout import lay_out
from paim_torch.statistics.sums import Sums

ignore_advice = pytest.mark.filterwarnings("ignore::paim_torch.ResultWarning")
SIZES = [(1, 3), (3, 3), (2, 6), (4, 2)]  # users and waveguides
BALANCED = {"power_control": "max_min"}


def gains(users, waveguides, snr_db=10, draws=12):
    """In units of the noise, and with users whose strengths differ by up to 20 dB."""
    g = gaussian(draws, users, waveguides, generator=seeded(users))
    return g * 10 ** (snr_db / 20 - torch.rand(draws, users, 1, generator=seeded()))


def rates(access, g, noise_var=1.0):
    beams = access.beams(g, noise_var)
    return gaussian_rates(access, through_beams(access, g, beams), g, noise_var)


def batch_of(access, users, waveguides, pilots=0, draws=40):
    scheme = pt.Scheme(1, waveguides)
    channel = pt.RayleighChannel(scheme, 1, n_users=users)
    link = Link(scheme, channel, access=access, pilots=pilots, dtype=torch.complex128)
    drawn = link.draw(draws, 0)
    return lambda power_dbm=0: pt.Batch(
        link,
        drawn,
        link.amplitude(0) * 10 ** (torch.as_tensor(power_dbm).view(-1, 1, 1, 1) / 20),
        (),
    )


def measured(job, power_dbm, metric, draws):
    link = job.link
    options = {"ber": False, "access": link.access, "metrics": [metric], "metrics_draws": draws}
    return pt.simulate(link.scheme, link.channel, None, power_dbm, **options)


@ignore_advice
@pytest.mark.parametrize("row", reference("beams.csv"))
def test_reference_values(row):
    job, column = job_for(f"{row['overrides']} ber=false rate=true"), row["column"]
    metric = job.simulation.metrics[-1][0]
    curve = measured(job, row["power_dbm"], metric, 8192)
    margin = 4 * math.hypot(curve[f"{column}_se"][0], row["standard_error"])
    assert curve[column][0] == pytest.approx(row["value"], abs=margin)


@pytest.mark.parametrize(("users", "waveguides"), SIZES)
def test_wmmse_ends_at_a_maximum_of_the_sum_rate(users, waveguides):
    g, access = gains(users, waveguides), pt.Access.named("wmmse", iterations=3000)
    beams = access.beams(g, 1.0).clone().requires_grad_()
    assert torch.allclose(beams.norm(dim=(1, 2)), torch.ones(12).double())
    scaled = beams / beams.norm(dim=(1, 2), keepdim=True)
    found = gaussian_rates(access, through_beams(access, g, scaled), g, 1.0).sum(1)
    found.sum().backward()
    assert beams.grad.abs().max() < 1e-4
    assert (found >= rates(pt.Access.named("mmse"), g).sum(1) - 1e-9).all()
    short = pt.Access.named("wmmse", iterations=5)  # a gradient takes the torch version
    assert torch.allclose(short.beams(g, 0.5), short.beams(g.clone().requires_grad_(), 0.5))


@pytest.mark.parametrize(("users", "waveguides"), SIZES)
def test_no_beams_reach_the_max_min_rate_with_less_power(users, waveguides):
    g, access = gains(users, waveguides), pt.Access.named("max_min")
    assert torch.allclose(access.beams(g, 1.0).norm(dim=(1, 2)), torch.ones(12).double())
    found = rates(access, g)
    assert torch.allclose(found.amin(1), found.amax(1))
    # The least uplink powers are the fixed point of Rashid-Farrokhi, Liu and Tassiulas.
    g, sinr, q = g.numpy(), 2 ** found.numpy() - 1, np.zeros((12, users))
    for _ in range(3000):
        inverse = np.linalg.inv(np.eye(waveguides) + (g.conj().mT * q[:, None]) @ g)
        q = sinr / (1 + sinr) / np.einsum("bki,bij,bkj->bk", g, inverse, g.conj()).real
    assert q.sum(1) == pytest.approx(1, rel=5e-8)


@pytest.mark.parametrize("snr_db", [-40, 10, 90])
@pytest.mark.parametrize("name", ["mrt", "zf", "mmse", "tdma", "noma"])
def test_power_control_keeps_the_directions_and_makes_the_rates_equal(name, snr_db):
    g = gains(2 if snr_db == 90 else 3, 1 if name == "noma" else 3, snr_db)
    access = pt.Access.named(name, **BALANCED)
    beams, plain = access.beams(g, 1.0), pt.Access.named(name).beams(g, 1.0)
    assert torch.allclose(*(one / one.norm(dim=1, keepdim=True) for one in (beams, plain)))
    assert torch.allclose(beams.norm(dim=(1, 2)), plain.norm(dim=(1, 2)))
    found = rates(access, g)
    assert torch.allclose(found.amin(1), found.amax(1), atol=0)
    assert access.diagonal_loading is None  # the compiled search assumes equal powers


@pytest.mark.parametrize(("name", "options"), [("wmmse", {}), ("max_min", {}), ("zf", BALANCED)])
def test_blocked_users_get_no_power_and_extreme_levels_stay_finite(name, options):
    access, g = pt.Access.named(name, **options), gains(3, 3)
    g[0], g[1:, 0] = 0, 0
    assert not access.beams(g, 1.0)[:, :, 0].any() and (rates(access, g)[1:, 1:].sum(1) > 0).all()
    assert all(rates(access, g, noise_var).isfinite().all() for noise_var in (1e-40, 1e30))


@pytest.mark.parametrize("name", ["wmmse", "max_min"])
def test_the_gradient_of_the_optimised_rate(name):
    access, g = pt.Access.named(name), gains(2, 4, 5, 3).requires_grad_()
    step = 1e-5 * gaussian(*g.shape, generator=seeded(9))
    rates(access, g).sum().backward()
    above, below = (rates(access, g.detach() + sign * step).sum() for sign in (1, -1))
    assert torch.allclose((g.grad.conj() * step).real.sum(), (above - below) / 2, 1e-4, 0)


def test_the_zero_forcing_detector_is_no_access_scheme():
    with pytest.raises(pt.InputError, match=r"ZF is a detector.*Access\.named"):
        batch_of(pt.ZF, 2, 2)


def test_noma_with_a_residual():
    g = torch.tensor([[[3.0 + 0j], [1.0]]])
    found = rates(pt.NOMA([0.8, 0.2], residual=0.1), g, 0.5)[0]
    assert (2**found - 1).tolist() == pytest.approx([1.8 / (0.72 + 0.5), 0.8 / (0.2 + 0.5)])
    with pytest.raises(pt.InputError, match=r"leave out access\.shares"):
        pt.NOMA([0.8, 0.2], **BALANCED)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("access.shares=[0.8,0.2] scheme.m=16", "error floor"),
        ("access.shares=[0.5,0.5]", "error floor"),
        ("access.shares=[0.51,0.49]", "costs up to 34 dB"),
        ("access.residual=0.1", "not to the error rates"),
        ("access.shares=[0.8,0.2]", None),
        ("access.shares=[0.941,0.059] scheme.m=16", None),
        ("access.shares=[0.8,0.2] scheme.m=16 ber=false rate=true", None),
    ],
)
def test_noma_warns_of_shares_that_overlap(keys, advice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job_for(f"channel=rayleigh channel.n_users=2 channel.n_r=1 scheme.n_t=1 access=noma {keys}")
    assert [advice in str(one.message) for one in caught] == ([True] if advice else [])


def test_the_required_power_has_the_closed_forms():
    def check(name, waveguides, power_of, **options):
        batch = batch_of(pt.Access.named(name, **options), 2, waveguides)()
        expected = power_of(batch.gains[:, :, 0])
        assert torch.allclose(10 ** (batch.required_power(2) / 10), expected, rtol=1e-5)

    def zf(g):
        return 3 * torch.linalg.inv(g @ g.mH).diagonal(dim1=1, dim2=2).real

    def noma(g):
        weak, strong = g[:, :, 0].abs().square().sort().values.T
        return 3 / strong + 3 * (3 / strong + 1 / weak)

    check("zf", 3, lambda g: zf(g).sum(1), **BALANCED)
    check("zf", 3, lambda g: 2 * zf(g).amax(1))
    check("tdma", 3, lambda g: (15 / g.norm(dim=2).square()).mean(1), **BALANCED)
    check("noma", 1, noma, **BALANCED)


@pytest.mark.parametrize(
    ("name", "pilots"), [("mrt", 0), ("mmse", 2), ("max_min", 2), ("wmmse", 0)]
)
def test_the_required_power_is_just_enough_or_none_is(name, pilots):
    at = batch_of(name, 3, 3, pilots)
    power = at().required_power(1)
    feasible = power.isfinite()
    assert feasible.all() == (name != "mrt") and feasible.any()
    above, below = (at(power.clamp(max=120) + step).rates.amin(1) for step in (1e-4, -1e-4))
    assert torch.equal(above >= 1, feasible) and (below < 1).all()


def test_infeasible_draws_are_counted_and_left_out(tmp_path):
    h = gaussian(200, 1, 1, generator=seeded()).numpy()
    h[:50] = 0
    np.save(tmp_path / "h.npy", h)
    scheme = pt.Scheme(n_t=1)
    options = {"ber": False, "noise_dbm": 0, "metrics": [pt.RequiredPower(1)]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        channel = pt.FileChannel(scheme, 1, path=tmp_path / "h.npy")
        first, second = pt.simulate(scheme, channel, None, [0, 20], **options).rows
    assert any("in 25% of the draws, no power" in str(one.message) for one in caught)
    assert any("dominate required_power_mw" in str(one.message) for one in caught)
    dbm = -20 * np.log10(np.abs(h[50:]))
    assert first["required_power_infeasible"] == 0.25
    assert first["required_power_dbm"] == second["required_power_dbm"] == pytest.approx(dbm.mean())
    assert first["required_power_dbm_se"] == pytest.approx(dbm.std(ddof=1) / 150**0.5)
    assert first["required_power_mw"] == pytest.approx((10 ** (dbm / 10)).mean())
    assert first["required_power_dbm_note"] == "50 of 200 draws left out"


def test_leaving_draws_out_of_grouped_sums():
    rng = np.random.default_rng(0)
    values, unwanted, units = 5 + rng.normal(size=900), rng.random(900) < 0.3, np.arange(900)
    kept = Sums.of(np.stack([values * ~unwanted, unwanted]), units).without(1)
    expected = Sums.of(values[None, ~unwanted], units[~unwanted])
    assert kept.standard_error(0) == pytest.approx(expected.standard_error(0))


def test_the_experiment_and_the_powers_of_ding_and_poor():
    plan = make_plan(Command.parse(["+experiment=beams"]))
    # Building a curve places the pinches of a few draws, which need not be placed well here.
    quick = make_plan(Command.parse(["+experiment=beams", "placement.sweeps=0"]))
    jobs = {curve.label: assemble(curve, {}) for curve in quick.curves}
    planned = {curve.label: curve for curve in plan.curves}
    assert not plan.notes and len(lay_out(list(jobs.values()))) == 38
    assert {job.link.scheme.num_positions for job in jobs.values()} == {1, 16}
    # Their TDMA curve adds the powers of both slots.
    for label, published in ("NOMA", 1.403), ("TDMA", 4.325 / 2):
        job = assemble(planned[f"{label} [target_bits=2.164]"], {})
        curve = measured(job, 0, job.simulation.metrics[0][0], 4096)
        margin = 0.03 * published + 3 * curve["required_power_mw_se"][0]
        assert curve["required_power_mw"][0] == pytest.approx(published, abs=margin)


@pytest.mark.parametrize(("name", "options"), [("tdma", {}), ("noma", {"residual": 0.02})])
def test_the_search_finds_the_pinch_that_needs_the_least_power(name, options):
    scheme, access = pt.Scheme(n_t=1), pt.Access.named(name, **BALANCED, **options)
    placement = pt.OptimisedPlacement(objective=pt.RequiredPower(1.5))
    room = pt.RoomChannel(scheme, 1, n_users=2, room_m=(40, 10), placement=placement)
    users = room.users(8, seeded())
    found = room.designed_for(access, 0).place(users)[:, 0]
    sinr = 2**1.5 - 1

    def power(x, pair):
        near, far = sorted(((pair - pair.new_tensor([x, 0, 3])) ** 2).sum(1).tolist())
        if name == "tdma":
            return near + far
        return np.linalg.solve([[1 / sinr, -0.02], [-1, 1 / sinr]], [near, far]).sum()

    for x, pair in zip(found.tolist(), users, strict=True):
        best = optimize.brute(lambda x, pair=pair: power(x[0], pair), [(0, 40)], Ns=200)[0]
        assert power(x, pair) < 1.01 * power(best, pair)


@pytest.mark.renders
def test_whole_room_sizes_make_a_readable_axis(cli, drawn):
    sweep = ("sweep.channel.room_m=[[5,5],[20,7.5]]", "plot.x=channel.room_m")
    cli("channel=room", "ber=false", "required_power=true", "required_power_draws=16", *sweep)
    axes = drawn[0].axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["5 × 5", "20 × 7.5"]
    assert axes.get_xlabel() == "Room length × width (m)"
    assert len(axes.containers) == 1 and "dBm" not in axes.get_title()  # all powers give one line
