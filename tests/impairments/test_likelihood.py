"""The true likelihood against plain formulas, and the network that learns it."""

import itertools

import numpy as np
import pytest
import torch
from helpers import all_bits, codebook, gaussian, seeded, transmit
from scipy import special, stats

import paim_torch as pt
from paim_torch.link.link import Link

SCHEME = pt.Scheme(2, 2, 1, 16)
KINDS = {"amplifier": pt.Amplifier(1), "impulses": pt.ImpulsiveNoise(0.1, 15)}
CASES = [
    [*(KINDS[name] for name in names), *adc]
    for count in range(3)
    for names in itertools.combinations(KINDS, count)
    for adc in ([], [pt.ADC(1)], [pt.ADC(3)])
]


def observed(impairments, power_dbm, size):
    channel = pt.RayleighChannel(SCHEME, 3)
    link = Link(SCHEME, channel, dtype=torch.complex128, impairments=impairments)
    batch = pt.Batch(link, link.draw(size, 0), link.amplitude(power_dbm), ())
    return batch.y, batch.known_h, batch.bits


def plain_probabilities(impairments, y, h, known=None):
    """Return `p(y | x)` `[B, codewords]`, in noise of power 1."""
    kinds, x = {type(one): one for one in impairments}, codebook(SCHEME).numpy()
    sigma = ((np.mean(abs(h @ x.T) ** 2, 2, keepdims=True) + 1) / 2) ** 0.5
    if pt.Amplifier in kinds:
        x = x / (1 + (abs(x) ** 2 / 10**0.1) ** 2) ** 0.25
    signals, y, total = (h if known is None else known) @ x.T, y[..., None], 0
    for share, variance in (
        [(0.9, 1), (0.1, 1 + 10**1.5)] if pt.ImpulsiveNoise in kinds else [(1, 1)]
    ):
        term = share
        for level, mean in ((y.real, signals.real), (y.imag, signals.imag)):
            normal = stats.norm(mean, (variance / 2) ** 0.5)
            if adc := kinds.get(pt.ADC):
                step = adc.step * 2**0.5 * sigma
                last = (2 ** (adc.bits - 1) - 0.75) * step
                low = np.where(level < -last, -np.inf, level - step / 2)
                high = np.where(level > last, np.inf, level + step / 2)
                cell = normal.cdf(high) - normal.cdf(low), normal.sf(low) - normal.sf(high)
                term = term * np.where(level < mean, *cell)
            else:
                term = term * normal.pdf(level)
        total = total + term
    return total.prod(1)


@pytest.mark.parametrize("impairments", CASES, ids=lambda case: str([i.setting for i in case]))
def test_decisions_and_llrs_are_those_of_the_plain_formulas(impairments):
    y, h, _ = observed(impairments, 8, 12)
    detector, bits = pt.LikelihoodDetector(SCHEME).for_impairments(impairments), all_bits(SCHEME)
    p = plain_probabilities(impairments, y.numpy(), h.numpy())
    assert torch.equal(detector(y, h, 1.0), bits[p.argmax(1)])
    expected = np.log(p @ bits.numpy()) - np.log(p @ (1 - bits.numpy()))
    np.testing.assert_allclose(detector.llr(y, h, 1.0), expected, atol=1e-8)
    torch.testing.assert_close(detector.llr(y * 1e-6, h * 1e-6, 1e-12), detector.llr(y, h, 1.0))


@pytest.mark.parametrize("bits", [1, 2, 16])
def test_llrs_stay_finite_at_any_snr(bits):
    impairments = [pt.ImpulsiveNoise(1.0, 0), pt.ADC(bits)]
    detector = pt.LikelihoodDetector(SCHEME).for_impairments(impairments)
    for power_dbm, noise_var in ((-60, 1.0), (120, 0.0), (120, 1.0)):
        y, h, sent = observed(impairments, power_dbm, 8)
        assert detector.llr(y, h, noise_var).isfinite().all()
    assert bits < 16 or torch.equal(detector(y, h, 1.0), sent)


def test_a_channel_estimate_does_not_move_the_cells_of_the_adc():
    adc, bits = [pt.ADC(2)], all_bits(SCHEME).numpy()
    y, h, _ = observed(adc, 8, 12)
    p = plain_probabilities(adc, y.numpy(), h.numpy(), known=1.2 * h.numpy())
    llr = pt.LikelihoodDetector(SCHEME).for_impairments(adc).llr(y, 1.2 * h, 1.0)
    np.testing.assert_allclose(llr, np.log(p @ bits) - np.log(p @ (1 - bits)), atol=1e-8)


def test_it_keeps_the_contract_and_refuses_what_it_cannot_model():
    pt.check_detector(pt.LikelihoodDetector)
    with pytest.raises(pt.InputError, match="limited to 16 bits"):
        pt.LikelihoodDetector(pt.Scheme(4, 3, 1, 16))

    class Softer(pt.Amplifier):
        def transmit(self, signal, generator):
            return signal / 2

    y, h, _ = observed([], 0, 2)
    adc, impulses = pt.ADC(2), pt.ImpulsiveNoise(0.1)
    for unknown in ([Softer(0)], [adc, impulses], [adc, adc], [pt.PhaseNoise(1)]):
        with pytest.raises(pt.InputError, match="cannot model"):
            pt.LikelihoodDetector(SCHEME).for_impairments(unknown)(y, h, 1.0)
    with pytest.raises(pt.InputError, match="kind=shared"):
        pt.LikelihoodDetector(pt.Scheme(kind="qsm")).for_impairments([pt.Amplifier(0)])(y, h, 1.0)


def test_its_llrs_carry_the_mutual_information_of_a_one_bit_channel():
    """BPSK behind a 1-bit ADC is a binary symmetric channel, here with a closed form."""
    bpsk = pt.Scheme(1, m=2)
    link = bpsk, pt.AWGNChannel(bpsk, 1), pt.LikelihoodDetector(bpsk), 0
    impairments = [pt.ImpulsiveNoise(0.25, 10), pt.ADC(1)]
    curve = pt.simulate(*link, impairments=impairments, metrics=["bitwise_information"])
    p = 0.75 * special.ndtr(-(2**0.5)) + 0.25 * special.ndtr(-((2 / 11) ** 0.5))
    capacity = 1 - stats.entropy([p, 1 - p], base=2)
    assert abs(curve.bitwise_information[0] - capacity) < 4 * curve.bitwise_information_se[0]


@pytest.mark.usefixtures("undrawn")
def test_a_short_training_beats_gaussian_ml_at_other_numbers_of_antennas(cli):
    link = "channel=rayleigh", "impulses.rate=0.05", "power_dbm=10", "stop.max_trials=2e4"
    short = "trainer.max_epochs=1", "train.steps_per_epoch=150", "train.validation_batches=1"
    training = "detector=neural", "network=likelihood", "train.enabled=true", "channel.n_r=3"
    text = cli(*link, *training, *short, "label=n", "hydra.run.dir=r")
    assert "validation_ber/gaussian_ml" in text and "exact" not in text
    scheme, path = pt.Scheme(), "r/checkpoints/n/best.ckpt"
    detectors = pt.NeuralDetector.load(path, scheme, 6), pt.ML(scheme)
    channel, options = pt.RayleighChannel(scheme, 6), {"impairments": [pt.ImpulsiveNoise(0.05)]}
    network, ml = (pt.simulate(scheme, channel, d, 6, **options) for d in detectors)
    assert network.ber_high < ml.ber_low / 4
    pt.check_detector(detectors[0])
    text = cli(*link, "detector=neural", f"detector.checkpoint={path}", "adc.bits=4")
    assert "was trained with impulses.rate=0.05 impulses.power_db=20, but" in " ".join(text.split())


class Sized(pt.OAMPNetwork):
    def forward(self, y, h, noise_var):
        return super().forward(y, h, noise_var)


@pytest.mark.parametrize(
    "kind", [pt.LikelihoodNetwork, pt.OAMPNetwork, pt.LearnedEPNetwork, pt.PlainNetwork, Sized]
)
def test_only_a_network_that_declares_it_loads_at_another_n_r(tmp_path, kind):
    scheme, path = pt.Scheme(2, 2), tmp_path / "n.ckpt"
    detector = pt.NeuralDetector(scheme, 2, kind(scheme, 2)).eval()
    detector.save(path)
    if kind in (pt.PlainNetwork, Sized):
        with pytest.raises(pt.InputError, match=r"channel.n_r=2 \(not 5\)"):
            pt.NeuralDetector.load(path, scheme, 5)
        return
    h = gaussian(4, 5, 4, generator=seeded())
    _, y = transmit(scheme, h, 0.1, seeded())
    loaded = pt.NeuralDetector.load(path, scheme, 5)
    torch.testing.assert_close(loaded.llr(y, h, 0.1), detector.llr(y, h, 0.1))
