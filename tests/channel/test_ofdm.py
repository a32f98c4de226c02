"""`channel=ofdm`, and what works on it or is refused."""

import math

import numpy as np
import pytest
import torch
from helpers import bpsk_over_rayleigh, counts, job_for, read_csv, seeded, standard_error
from scipy import special

import paim_torch as pt

IM = pt.Scheme(4, 1, 2, 4, kind="gsm")
PLAIN = pt.Scheme(4, 1, 4, 2, kind="gsm")
KEYS = "channel=ofdm scheme.kind=gsm scheme.n_a=2"
LONG = "scheme.n_t=8 scheme.n_a=4 scheme.m=16"


def gains_of(h):
    """`[B, antennas, n_t]`, after a check that all else is zero."""
    blocks = h.unflatten(1, (-1, h.shape[2]))
    gains = blocks.diagonal(dim1=2, dim2=3)
    assert torch.equal(blocks, torch.diag_embed(gains))
    return gains


def covariance_of_taps(taps, subcarriers, chosen):
    dft = np.fft.fft(np.eye(taps), subcarriers)[:, chosen] / math.sqrt(taps)
    return torch.from_numpy(dft.T @ dft.conj())


def assert_ber(curve, truth):
    assert abs(curve.ber[0] - truth) < 4 * standard_error(curve)[0]


@pytest.mark.parametrize(
    ("taps", "subcarriers", "interleaved", "chosen"),
    [(10, 128, False, [0, 1, 2, 3]), (3, 14, True, [0, 3, 6, 9]), (1, 4, False, [0, 1, 2, 3])],
)
def test_the_gains_are_the_dft_of_the_taps(taps, subcarriers, interleaved, chosen):
    options = {"taps": taps, "subcarriers": subcarriers, "interleaved": interleaved}
    channel, rows = pt.OFDMChannel(IM, antennas=2, **options), 20_000
    early, late = channel.sample_with_delay(rows, seeded(), torch.complex128, 0.1, seeded(1))
    both = torch.cat([gains_of(early).flatten(1), gains_of(late).flatten(1)], 1)
    in_time = torch.tensor([[1, special.j0(0.2 * math.pi)], [special.j0(0.2 * math.pi), 1]])
    in_frequency = covariance_of_taps(taps, subcarriers, chosen)
    expected = torch.kron(torch.kron(in_time, torch.eye(2)), in_frequency)
    assert (both.T @ both.conj() / rows - expected).abs().max() < 4 / math.sqrt(rows)
    pt.check_channel(channel, IM)


@pytest.mark.parametrize("antennas", [1, 2])
def test_plain_ofdm_has_the_ber_of_rayleigh_fading(antennas):
    channel, detector = pt.OFDMChannel(PLAIN, antennas=antennas), pt.exact_detector(PLAIN)
    curve = pt.simulate(PLAIN, channel, detector, ebn0_db=5, stop=pt.Stop(0.03))
    assert_ber(curve, bpsk_over_rayleigh(5, antennas))
    assert curve.n_r[0] == antennas


def test_pilots_measure_each_subcarrier_alone():
    """With BPSK, a noisy reference turns `sqrt(s / (1 + s))` into a product of two such roots."""
    link = PLAIN, pt.OFDMChannel(PLAIN), pt.ML(PLAIN)
    curve, snr = pt.simulate(*link, ebn0_db=5, pilots=2, stop=pt.Stop(0.02)), 10**0.5
    assert_ber(curve, (1 - math.sqrt(snr / (1 + snr) * 2 * snr / (1 + 2 * snr))) / 2)


def test_a_users_estimator_gets_and_gives_only_the_diagonals():
    def smearing(h, error_var):
        return h + 0.01 * gains_of(h).mean()

    class KnownPower(pt.Metric):
        def value(self, batch):
            return gains_of(batch.known_h).abs().square().mean((1, 2)) / 5000

    options = {"pilots": 1, "channel_estimator": smearing, "metrics": [KnownPower()], "ber": False}
    curve = pt.simulate(IM, pt.OFDMChannel(IM), None, 40, **options, metrics_draws=512)
    assert abs(curve["known_power"][0] - 1) < 4 * curve["known_power_se"][0]


@pytest.mark.parametrize("taps", [None, 3])
def test_bayes_is_the_lmmse_estimate_across_the_subcarriers(taps):
    channel = pt.OFDMChannel(IM, antennas=2, **({"taps": 3, "subcarriers": 16} if taps else {}))
    rough = pt.OFDMChannel(IM, antennas=2).sample(5, seeded(), torch.complex128)
    identity = torch.eye(4, dtype=rough.dtype)
    covariance = covariance_of_taps(taps, 16, [0, 1, 2, 3]) if taps else identity
    expected = gains_of(rough) @ (covariance @ torch.linalg.inv(covariance + 0.3 * identity)).T
    torch.testing.assert_close(gains_of(pt.BayesEstimator(channel)(rough, 0.3)), expected)


@pytest.mark.parametrize("options", [{}, {"taps": 8, "interleaved": True}])
def test_the_bound_for_two_subcarriers_and_no_symbols(options):
    """The two words differ on both subcarriers, as in BPSK on two branches at 1/4 the power."""
    scheme = pt.Scheme(2, m=1)
    bound = pt.channel_bound(scheme, pt.OFDMChannel(scheme, **options), 20).bound.item()
    assert bound == pytest.approx(bpsk_over_rayleigh(20 - 10 * math.log10(4), 2))


def test_long_words_are_counted_on_the_link():
    scheme = pt.Scheme(24, 1, 24, 2, kind="gsm")
    link = scheme, pt.OFDMChannel(scheme), pt.exact_detector(scheme)
    assert_ber(pt.simulate(*link, ebn0_db=5, stop=pt.Stop(0.03)), bpsk_over_rayleigh(5, 1))
    with pytest.raises(pt.InputError, match="word_table needs a list"):
        scheme.word_table(torch.ones(1))
    with pytest.warns(pt.ResultWarning, match=r"changes the mean transmit power by \+6.0 dB"):
        doubled = {"precoder": lambda h, noise_var: 2 * torch.ones_like(h[:, 0])}
        pt.simulate(*link, 10, **doubled, stop=pt.Stop(max_trials=16))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("adc.bits=3", "adc.bits=3: .* time domain"),
        ("amplifier.backoff_db=3", "amplifier.backoff_db=3.*: .* time domain"),
        ("impulses.rate=0.1", "impulses.rate=0.1.*: .* time domain"),
        ("channel.taps=10 bound=true", "bound=true is not supported .* channel.taps"),
        ("channel.taps=10 estimator=importance", "importance is not supported .* channel.taps"),
        ("channel.n_r=2", "set channel.antennas=2"),
        ("channel.n_users=2", "channel.n_users=2 is not supported"),
        ("access=mrt", "cannot form a beam"),
        ("scheme.n_wg=2", "Set scheme.n_wg=1"),
        ("channel.interleaved=true", "no effect without channel.taps"),
        ("channel.subcarriers=64", "no effect without channel.taps"),
        ("channel.taps=129", "channel.taps=129 is more than"),
        ("channel.taps=2 channel.subcarriers=3", "scheme.n_t=4 is more than"),
        ("scheme.kind=shared detector=greedy", "Set scheme.kind=gsm"),
        ("channel=rayleigh channel.n_r=4 detector=greedy", "Use channel=ofdm"),
        (f"{LONG} channel=rayleigh", "limited to 16 bits per waveguide, except on channel=ofdm"),
        (f"{LONG} scheme.m=128", "or 30 on channel=ofdm"),
        *((f"{LONG} detector={d}", f"detector={d}.* to 16 bits") for d in ("ml", "bosd", "lmmse")),
    ],
)
def test_refusals(keys, message):
    merged = dict(key.split("=") for key in f"{KEYS} {keys}".split())
    with pytest.raises(pt.InputError, match=message):
        job_for(" ".join(f"{key}={value}" for key, value in merged.items()))


def test_one_symbol_on_several_subcarriers_gets_a_warning():
    with pytest.warns(pt.ResultWarning, match="repeat one symbol"):
        job_for("channel=ofdm scheme.n_a=2")


@pytest.mark.slow
def test_the_experiment_runs_and_continues(cli):
    few = "stop.max_trials=512 trainer.max_epochs=1 train.steps_per_epoch=2 ebn0_db=10"
    cli("+experiment=ofdm_im", *few.split(), "train.validation_batches=1", "hydra.run.dir=a")
    first = counts("a")
    assert len(first) == 7 and {row["bits_per_use"] for row in read_csv("a/results.csv")} == {"4"}
    cli("a/config.yaml", "hydra.run.dir=a")
    assert counts("a") == first


@pytest.mark.slow
def test_trained_parts_and_a_code_get_the_channels_own_size(cli):
    pytest.importorskip("sionna")
    learned = "scheme.learned=true csi=pilots csi.estimator=neural train.enabled=true"
    few = "trainer.max_epochs=1 train.steps_per_epoch=2 train.validation_batches=1 power_dbm=20"
    keys = (
        f"{KEYS} {learned} {few} channel.antennas=2 phase_noise.deg=2 code=ldpc stop.max_trials=2e3"
    )
    cli(*keys.split(), "hydra.run.dir=a")
    (row,) = read_csv("a/results.csv")
    assert "2 receive antennas" in row["curve"] and float(row["fer"]) == 0
