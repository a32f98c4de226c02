"""The uplink. tests/link/test_pairs.py has its pairs with pilots, codes and files."""

import math

import numpy as np
import pytest
import torch
from helpers import bpsk_over_rayleigh, gaussian, job_for, reference, seeded, standard_error

import paim_torch as pt
from paim_torch.link.batch import Batch
from paim_torch.link.link import Link

RECEIVERS = ("sic", "mmse", "zf", "mrc")
LINK = "channel=rayleigh channel.n_r=1 scheme.n_t=1 scheme.n_wg=3 channel.n_users=2 access=uplink"


def rates(receiver, g):
    """`g` `[B, K, n_wg]` has the power in it, and the noise is 1."""
    n_wg = g.shape[2]
    access = pt.Access.named("uplink", receiver=receiver)
    return access.rates(pt.Scheme(1, n_wg), g[:, :, None] / n_wg**0.5, 1.0)


@pytest.mark.parametrize("row", reference("uplink.csv"))
def test_reference_values(row):
    column = row["column"]
    link = job_for(f"{row['overrides']} ber=false rate=true").link
    detector = pt.exact_detector(link.streams.detected) if column == "ber" else None
    parts = link.scheme, link.channel, detector, row["power_dbm"]
    options = {"ber": column == "ber", "metrics": ["rate"], "metrics_draws": 16384}
    curve = pt.simulate(*parts, access=link.access, stop=pt.Stop(0.04), **options)
    error = standard_error(curve) if column == "ber" else curve[f"{column}_se"]
    assert abs(curve[column][0] - row["value"]) < 4 * math.hypot(error[0], row["standard_error"])


@pytest.mark.parametrize(("users", "waveguides"), [(1, 3), (3, 3), (2, 5), (4, 2)])
def test_the_receivers_meet_their_closed_forms(users, waveguides):
    g = 3 * gaussian(20, users, waveguides, generator=seeded(users))
    a, identity = g.conj() @ g.mT, torch.eye(users)

    def diagonal(matrix):
        return matrix.diagonal(dim1=1, dim2=2).real

    assert torch.allclose(rates("sic", g).sum(1), (identity + a).det().real.log2())
    assert torch.allclose(rates("mmse", g), -diagonal((identity + a).inverse()).log2())
    others = (a.abs().square().sum(2) - diagonal(a) ** 2) / diagonal(a)
    assert torch.allclose(rates("mrc", g), (1 + diagonal(a) / (others + 1)).log2())
    if users <= waveguides:
        assert torch.allclose(rates("zf", g), (1 + 1 / diagonal(a.inverse())).log2())
    weakest, last = diagonal(a).min(1, keepdim=True)
    assert torch.allclose(rates("sic", g).gather(1, last), (1 + weakest).log2())


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_blocked_user_gets_nothing_and_harms_nobody(receiver):
    g = gaussian(5, 3, 3, generator=seeded())
    g[:, 1] = 0
    found = rates(receiver, g)
    assert not found[:, 1].any()
    assert torch.allclose(found[:, ::2], rates(receiver, g[:, ::2]))


def test_a_pilot_and_eb_n0_have_the_power_of_one_user():
    """Several pinches add up to one Rayleigh branch. BPSK errs with (1 - c) / 2 on one branch."""
    scheme = pt.Scheme(4, 1, 4, 2)
    parts = scheme, pt.RayleighChannel(scheme, 1), pt.exact_detector(pt.Scheme(1, 1, 1, 2))
    curve = pt.simulate(*parts, 10, access="uplink", pilots=1, stop=pt.Stop(0.02))
    assert abs(curve.ber[0] - (1 - 1 / 1.1) / 2) < 4 * standard_error(curve)[0]
    # Zero forcing leaves each of 2 users with 3 - 2 + 1 branches.
    job = job_for(f"{LINK} scheme.m=2 detector=zf ebn0_db=5")
    assert job.simulation.powers == [5]
    parts = job.link.scheme, job.link.channel, job.link.detector
    curve = pt.simulate(*parts, 5, access="uplink", stop=pt.Stop(0.03))
    assert abs(curve.ber[0] - bpsk_over_rayleigh(5, 2)) < 4 * standard_error(curve)[0]
    assert curve["ebn0_db"][0] == 5 and curve["ber_user2"][0] > 0


def test_each_user_has_an_amplifier_and_each_waveguide_an_adc():
    scheme = pt.Scheme(1, 3, 1, 16)
    channel = pt.RayleighChannel(scheme, 1, n_users=2)
    impairments = pt.Amplifier(0), pt.ADC(2)
    link = Link(scheme, channel, access="uplink", impairments=impairments, dtype=torch.complex128)
    draws = link.draw(50, 0)
    batch = Batch(link, draws, link.amplitude(10), (0,))
    h = draws.h[:, :, 0].mT * 10**0.5
    symbols = pt.Scheme(1, 2, 1, 16).modulate(batch.bits, h.dtype)
    sent = symbols / (1 + symbols.abs() ** 4) ** 0.25
    y = (h @ sent[..., None])[..., 0] + draws.noise[:, 0, 0]
    rms = (h.abs().square().sum(2) + 1).sqrt()
    assert torch.allclose(batch.known_h, h) and torch.allclose(batch.h[:, 0], h)
    assert torch.allclose(batch.y, pt.ADC(2)(y / rms, 1.0, None) * rms)


def test_the_required_power_is_that_of_each_user():
    scheme = pt.Scheme(1, 3)
    access = pt.Access.named("uplink", receiver="zf")
    link = Link(scheme, pt.RayleighChannel(scheme, 1, n_users=2), access=access)
    draws = link.draw(20, 0)
    g = draws.h[:, :, 0].numpy().astype(complex)
    worst = np.linalg.inv(g.conj() @ g.transpose(0, 2, 1)).diagonal(0, 1, 2).real.max(1)
    found = Batch(link, draws, 1.0, (0,)).required_power(2)
    assert found.numpy() == pytest.approx(10 * np.log10(3 * worst), abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("channel.n_r=2", "access=uplink needs one antenna for each user"),
        ("access.receiver=ml", "access.receiver"),
        ("access.receiver=zf channel.n_users=4", "receiver=zf cannot separate"),
        ("detector=zf channel.n_users=4", "its antennas are the waveguides"),
        ("precoder=riemannian", "here they receive"),
    ],
)
def test_what_the_uplink_cannot_do_is_refused(overrides, message):
    with pytest.raises(pt.InputError, match=message):
        job_for(f"{LINK} {overrides}")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (f"{LINK} access.receiver=mrc", "sets only the rates"),
        (f"{LINK} detector=lmmse rate=true", "log-determinant.*access.receiver=mmse"),
        ("channel=rayleigh channel.n_r=4 detector=zf rate=true", "log-determinant"),
    ],
)
def test_a_run_says_which_receiver_a_result_is_for(overrides, message):
    with pytest.warns(pt.ResultWarning, match=message):
        job_for(overrides)
