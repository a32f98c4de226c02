"""Detectors at the sizes of detection papers, against closed forms and published values."""

import math

import pytest
import torch
from helpers import SCHEMES, gaussian, qam16_over_awgn, seeded, standard_error, transmit
from scipy import integrate, stats

import paim_torch as pt
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.runs.job import assemble


def simulated_ser(detector, n_r, snr_db, trials):
    """Return the symbol error rate on Rayleigh fading, and its standard error."""
    scheme, stop = detector.scheme, pt.Stop(0, max_trials=trials)
    curve = pt.simulate(scheme, pt.RayleighChannel(scheme, n_r), detector, snr_db, stop=stop)
    return curve.ser, standard_error(curve, "ser")


def streams(count):
    return pt.Scheme(1, count, 1, 16)


def untrained(network, scheme, n_r, **sizes):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return pt.NeuralDetector(scheme, n_r, network(scheme, n_r, **sizes)).eval()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "n_r", "snr_db", "trials"),
    [(8, 8, 5, 4000), (8, 8, 25, 30_000), (16, 64, 9, 2500), (32, 40, 18, 1000), (64, 80, 16, 400)],
)
def test_zero_forcing_meets_its_closed_form(count, n_r, snr_db, trials):
    """Each stream's SNR is its share of the power times a Gamma variable."""

    def integrand(gain):
        snr = 10 ** (snr_db / 10) / count * gain
        return qam16_over_awgn(snr) * stats.gamma.pdf(gain, n_r - count + 1)

    expected = integrate.quad(integrand, 0, 2 * n_r + 30, points=[0.1, 1, n_r - count + 2])[0]
    ser, error = simulated_ser(pt.ZF(streams(count)), n_r, snr_db, trials)
    assert abs(ser - expected) < 4 * error < 0.2 * expected


@pytest.mark.parametrize("scheme", [streams(3), *SCHEMES.values()], ids=repr)
def test_zero_forcing_is_ml_once_the_others_are_projected_out(scheme):
    n_t, n_r = scheme.n_t, scheme.num_positions + 1
    h = gaussian(32, n_r, scheme.num_positions, generator=seeded())
    _, y = transmit(scheme, h, 0.5, seeded(1))
    others = h[..., n_t:]
    null = torch.eye(n_r) - others @ torch.linalg.pinv(others)
    alone = pt.ML(pt.Scheme(**scheme.arguments() | {"n_wg": 1}))
    inputs = (null @ y[..., None])[..., 0], null @ h[..., :n_t], 0.5
    own = scheme.word_bits
    torch.testing.assert_close(pt.ZF(scheme).llr(y, h, 0.5)[:, :own], alone.llr(*inputs))
    assert torch.equal(pt.ZF(scheme)(y, h, 0.5)[:, :own], alone(*inputs))


def test_zero_forcing_keeps_the_contract_and_its_limit(cli):
    pt.check_detector(pt.ZF, n_r=8)
    assert "4 positions, but channel.n_r=2" in cli("detector=zf", code=2)
    h = gaussian(50, 4, 3, generator=seeded())
    h[..., 1], h[:5] = 0, 0  # blocked streams say nothing, and spoil no other
    bits, y = transmit(streams(3), h, 1e-6, seeded(1))
    llr = pt.ZF(streams(3)).llr(y, h, 1e-6).view(50, 3, 4)
    assert llr[:5].abs().max() < 1e-6 and llr[:, 1].abs().max() < 1e-6
    assert torch.equal(llr[5:, ::2] > 0, bits.view(50, 3, 4)[5:, ::2] == 1)


@pytest.mark.slow
def test_ep_is_near_the_value_of_kosasih_and_others():
    ser, error = simulated_ser(pt.EP(streams(8)), 8, 20, 40_000)
    assert abs(ser - 2.07e-2) < 0.25 * 2.07e-2 + 2 * error


@pytest.mark.slow
def test_oamp_is_near_the_values_of_pratik_and_others():
    ser, _ = simulated_ser(untrained(pt.OAMPNetwork, streams(16), 64), 64, [9, 11], 8000)
    assert ser == pytest.approx([2.42e-2, 3.31e-3], rel=0.2)


@pytest.mark.parametrize(("scheme", "n_r"), [(streams(4), 6), (pt.Scheme(2, 3), 4)], ids=repr)
def test_oamp_follows_the_equations_of_its_paper(scheme, n_r):
    network, n = pt.OAMPNetwork(scheme, n_r, layers=3).double(), scheme.num_positions
    network.gamma.data, network.theta.data = 0.5 + torch.rand(2, 3, generator=seeded()).double()
    h = gaussian(6, n_r, n, generator=seeded())
    _, y = transmit(scheme, h, 0.4, seeded(1))
    vectors, bits = scheme.word_table(h)
    for a, b, found in zip(h, y, network(y, h, torch.full((6,), 0.4).double()), strict=True):
        x = torch.zeros(n, dtype=h.dtype)
        for gamma, theta in zip(network.gamma, network.theta, strict=True):
            v = (((b - a @ x).norm() ** 2 - n_r * 0.4) / a.norm() ** 2).clamp(min=1e-9)
            w = v * a.mH @ (v * a @ a.mH + 0.4 * torch.eye(n_r).double()).inverse()
            w = n * w / (w @ a).trace()
            r = x + gamma * w @ (b - a @ x)
            tau = v * (torch.eye(n) - theta * w @ a).norm() ** 2 + 0.4 * (theta * w.norm()) ** 2
            scores = -((r.view(scheme.n_wg, 1, -1) - vectors).norm(dim=2) ** 2) / (tau / n)
            x = (scores.softmax(1).to(vectors) @ vectors).flatten()
        one, zero = ((scores[..., None] + side.log()).logsumexp(1) for side in (bits, 1 - bits))
        torch.testing.assert_close(found, (one - zero).flatten(), rtol=1e-5, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("network", [pt.OAMPNetwork, pt.LearnedEPNetwork])
@pytest.mark.parametrize("name", ["psk", "gsm on two", "qsm on two", "vectors", "points"])
def test_networks_work_with_index_bits(network, name):
    scheme = SCHEMES[name]
    detector = untrained(network, scheme, 12)
    h = gaussian(64, 12, scheme.num_positions, generator=seeded()).to(torch.complex64)
    h[0] = 0
    bits, y = transmit(scheme, h, 1e-3, seeded(1))
    assert torch.equal(detector(y, h, 1e-3)[1:], bits[1:])
    for noise_var in (0.0, 1.0):
        detector.train().loss(y, h, torch.full((64,), noise_var), bits).backward()
        assert all(weight.grad.isfinite().all() for weight in detector.parameters())


@pytest.mark.parametrize("network", [pt.OAMPNetwork, pt.LearnedEPNetwork])
def test_networks_keep_the_contract(network):
    pt.check_detector(untrained(network, pt.Scheme(n_wg=2), 4, layers=3))


def test_learned_ep_treats_all_streams_alike_and_passes_messages_between_them():
    scheme, order = streams(4), [2, 0, 3, 1]
    detector = untrained(pt.LearnedEPNetwork, scheme, 4, layers=3).double()
    last = detector.network.steering[-1]
    last.weight.data = torch.randn(last.weight.shape, generator=seeded()).double()
    h = gaussian(16, 4, 4, generator=seeded())
    _, y = transmit(scheme, h, 0.1, seeded(1))
    llr = detector.llr(y, h, 0.1).view(16, 4, 4)
    torch.testing.assert_close(detector.llr(y, h[..., order], 0.1).view(16, 4, 4), llr[:, order])
    # These weights take in the messages of the other streams.
    detector.network.memory.weight_ih.data[:, detector.network.width :] = 0
    assert not torch.allclose(detector.llr(y, h, 0.1).view(16, 4, 4), llr, rtol=1e-3)


def test_learned_ep_trains_on_the_trials_where_ep_goes_astray():
    scheme, noise_var = streams(8), torch.full((4000,), 8 / 10**2.5)
    h = gaussian(4000, 8, 8, generator=seeded(3)).to(torch.complex64)
    bits, y = transmit(scheme, h, noise_var[0].item(), seeded(4))
    wrong = (pt.EP(scheme)(y, h, noise_var) != bits).any(1)
    rows = pt.LearnedEPNetwork(scheme, 8).training_rows(y, h, noise_var)
    assert len(rows) == 1000 and wrong[rows].sum() > 0.8 * wrong.sum() > 0


@pytest.mark.thorough
def test_training_puts_learned_ep_ahead_of_ep_and_of_its_own_start(workdir):
    link = "channel=rayleigh", "scheme.n_t=1", "scheme.n_wg=4", "scheme.m=16", "channel.n_r=4"
    keys = *link, "network=learned_ep", "network.layers=4", "power_dbm=22"
    brief = "train.steps_per_epoch=80", "train.validation_batches=1"
    h = gaussian(10_000, 4, 4, generator=seeded(3)).to(torch.complex64)
    noise_var = 4 / 10**2
    bits, y = transmit(streams(4), h, noise_var, seeded(4))

    @torch.no_grad()
    def errors(detector):
        return (detector(y, h, noise_var) != bits).sum(1).float()

    before, after = (
        errors(pt.train(*keys, *brief, f"trainer.max_epochs={n}", folder=f"{n}", progress=False))
        for n in (0, 1)
    )
    for gain in (before - after, errors(pt.EP(streams(4), iterations=4)) - after):
        assert gain.mean() > 4 * gain.std() / math.sqrt(len(gain))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "m"), [(17, 16), (32, 16), (64, 4), (64, 1024)])
def test_every_detector_gets_back_more_than_64_bits(count, m):
    scheme, n_r = pt.Scheme(1, count, 1, m), 2 * count
    h = gaussian(3, n_r, count, generator=seeded()).to(torch.complex64)
    bits, y = transmit(scheme, h, 1e-4, seeded(1))
    exact = [pt.exact_detector(scheme), pt.BOSD(scheme), pt.BOSD(scheme, backend="torch")]
    networks = [untrained(kind, scheme, n_r) for kind in (pt.OAMPNetwork, pt.LearnedEPNetwork)]
    for detector in (*exact, pt.LMMSE(scheme), pt.ZF(scheme), pt.EP(scheme), *networks):
        assert torch.equal(detector(y, h, 1e-4), bits)
    assert torch.equal(exact[0].llr(y, h, 1e-4, max_log=True, clip=5), 5.0 * (2 * bits - 1))


def test_counts_of_words_past_64_bits(cli):
    class Flips(pt.ZF):
        def forward(self, y, h, noise_var):
            bits = super().forward(y, h, noise_var)
            bits[:, [0, 1, 200, 383]] ^= 1
            return bits

    scheme, stop = pt.Scheme(2, 64, 1, 32), pt.Stop(0, max_trials=16)
    (row,) = pt.simulate(scheme, pt.RayleighChannel(scheme, 200), Flips(scheme), 80, stop=stop)
    assert (row["ber"], row["ser"], row["index_ber"]) == (4 / 384, 3 / 64, 1 / 64)
    sizes = "channel=rayleigh", "channel.n_r=128", "scheme.n_wg=64"
    assert "128 index bits, past exact search's limit" in cli(*sizes, code=2)
    assert "limited to 24 bits" in cli(*sizes, "detector=ml", code=2)
    assert "past the limit of 256" in cli("scheme.n_wg=257", code=2)


def test_spatial_modulation_beats_qam_at_the_size_of_narasimhan_and_others(workdir, undrawn):
    curves = pt.run("+experiment=massive_sm", "stop.max_trials=4", folder="run", progress=False)
    assert len(curves) == 5
    planned = make_plan(Command.parse(["+experiment=massive_sm"])).curves
    links = {curve.label: assemble(curve, {}).link for curve in planned}
    qam, index = (
        pt.simulate(link.scheme, link.channel, link.detector, 3, stop=pt.Stop(max_trials=256))
        for link in (links["16-QAM, EP"], links["4 positions and 4-QAM, EP"])
    )
    assert index.ber_high < qam.ber_low
