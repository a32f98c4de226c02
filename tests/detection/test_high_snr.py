"""No detector gets worse as the noise vanishes, or else the run says so."""

import pytest
import torch
from helpers import gaussian, seeded, transmit

import paim_torch as pt
from paim_torch.support.seeds import seeded as seeded_globally

KINDS = {
    "shared": {"n_a": 2, "m": 4},
    "ssk": {"n_a": 1, "m": 1},
    "gsm": {"n_a": 2, "m": 2, "kind": "gsm"},
    "qsm": {"n_a": 1, "m": 4, "kind": "qsm"},
    "psk": {"n_a": 1, "m": 4, "modulation": "psk"},
}
NETWORKS = pt.LearnedEPNetwork, pt.OAMPNetwork, pt.UnfoldedNetwork, pt.PlainNetwork
ROWS, SNR_DB = 24, (40, 70, 100, 200)


def detectors(scheme, n_r):
    yield from (kind(scheme) for kind in (pt.ML, pt.EP, pt.LMMSE))
    yield pt.exact_detector(scheme)
    if n_r >= scheme.num_positions:
        yield pt.ZF(scheme)
    for network in NETWORKS:
        with seeded_globally(0):
            yield pt.NeuralDetector(scheme, n_r, network(scheme, n_r)).eval()


@torch.no_grad()
@pytest.mark.parametrize(("n_wg", "n_r"), [(1, 2), (2, 6), (2, 8)])
@pytest.mark.parametrize("kind", KINDS)
def test_no_detector_fails_as_the_noise_vanishes(kind, n_wg, n_r):
    scheme = pt.Scheme(4, n_wg, **KINDS[kind])
    h = gaussian(ROWS, n_r, scheme.num_positions, generator=seeded()).to(torch.complex64)
    noise = [10 ** (-snr_db / 10) for snr_db in SNR_DB]
    bits, y = map(torch.cat, zip(*(transmit(scheme, h, n, seeded(1)) for n in noise), strict=True))
    inputs = y, h.repeat(len(noise), 1, 1), torch.tensor(noise).repeat_interleave(ROWS)
    for detector in detectors(scheme, n_r):
        ber = (detector(*inputs) != bits).view(len(noise), -1).float().mean(1)
        network = getattr(detector, "network", detector)
        if isinstance(network, pt.ML | pt.EP | pt.LearnedEPNetwork):
            assert not ber.any(), network
        # Untrained, the plain network only guesses.
        slack = 0.15 if isinstance(network, pt.PlainNetwork) else 0.03
        assert ber.max() <= ber[0] + slack, network


def test_a_ber_that_rises_with_the_power_is_warned_of():
    scheme = pt.Scheme()
    link = scheme, pt.RoomChannel(scheme, 2)
    oamp = pt.NeuralDetector(scheme, 2, pt.OAMPNetwork(scheme, 2))
    with pytest.warns(pt.ResultWarning, match=r"rises with the power, .* at 5 dBm to .* at 30 dBm"):
        pt.simulate(*link, oamp, [5, 30], stop=pt.Stop(max_trials=512))
    pt.simulate(*link, pt.LMMSE(scheme), [60, 90, 120], stop=pt.Stop(max_trials=512))  # a floor
