"""The detectors for a diagonal channel, against brute force."""

import itertools

import pytest
import torch
from helpers import APSK, all_bits, distances, seeded, transmit
from stand_in import DEVICE, standing_in

import paim_torch as pt

SCHEMES = [
    pt.Scheme(4, 1, 1, 16),
    pt.Scheme(4, 1, 2, 4, kind="gsm"),
    pt.Scheme(5, 1, 2, 8, kind="gsm", pattern_table=[[3, 4], [0, 4], [0, 1], [1, 2]]),
    pt.Scheme(4, 1, 3, 8, kind="gsm", modulation="psk"),
    pt.Scheme(3, 1, 2, 8, kind="gsm", modulation=APSK),
    pt.Scheme(6, 1, 3, 1, kind="gsm"),
    pt.Scheme(3, 1, 3, 2, kind="gsm"),
]
LONG = [pt.Scheme(8, 1, 4, 64, kind="gsm"), pt.Scheme(16, 1, 8, 4, kind="gsm")]


def subblocks(scheme, rows, noise_var, antennas=1, dtype=torch.complex128):
    h = pt.OFDMChannel(scheme, antennas=antennas).sample(rows, seeded(), dtype)
    return *transmit(scheme, h, noise_var, seeded(1)), h


def number(bits):
    return bits @ 2 ** torch.arange(bits.shape[1]).flip(0)


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_decisions_and_llrs_are_those_of_brute_force(scheme, antennas):
    _, y, h = subblocks(scheme, 300, 0.4, antennas, torch.complex64)
    detector, distance = pt.exact_detector(scheme), distances(scheme, y, h)
    assert torch.equal(number(detector(y, h, 0.4)), distance.argmin(1))
    assert torch.equal(detector(y, h, 0.4), pt.ML(scheme)(y, h, 0.4))
    for max_log, combine in ((True, torch.amax), (False, torch.logsumexp)):
        sides = [
            combine(-distance[:, bit == 1] / 0.4, 1) - combine(-distance[:, bit == 0] / 0.4, 1)
            for bit in all_bits(scheme).T
        ]
        llr = detector.llr(y, h, 0.4, max_log=max_log)
        torch.testing.assert_close(llr, torch.stack(sides, 1).float())
    assert pt.exact_detector(scheme, clip=2).llr(y, h, 0.4).abs().max() == 2


def test_a_weak_subcarrier_is_decided_beside_a_strong_one_and_a_dead_one():
    scheme = SCHEMES[1]
    h = subblocks(scheme, 200, 0)[2] * torch.tensor([1, 1e-10, 1e-10, 0])
    _, y = transmit(scheme, h, 1e-24, seeded(1))
    detector, distance = pt.exact_detector(scheme), distances(scheme, y, h)
    chosen = distance.gather(1, number(detector(y, h, 0))[:, None])[:, 0]
    torch.testing.assert_close(chosen, distance.amin(1), rtol=1e-3, atol=0)
    assert detector.llr(y, h, 0).isfinite().all()
    assert detector(y[:0], h[:0], 0).shape == detector.llr(y[:0], h[:0], 0).shape == (0, 6)


@pytest.mark.parametrize("leak", [0.9, -0.9, 0.9j])
def test_one_entry_off_the_diagonal_is_not_overlooked(leak):
    scheme = SCHEMES[1]
    _, y, h = subblocks(scheme, 100, 0.1, antennas=2)
    h[1:, 6, 1] = leak
    decided = pt.exact_detector(scheme)(y, h, 0.1)
    assert torch.equal(number(decided), distances(scheme, y, h).argmin(1))
    with pytest.raises(pt.InputError, match="not diagonal"):
        pt.exact_detector(LONG[0])(y, torch.cat([h, h], 2), 0.1)


@pytest.mark.parametrize("scheme", LONG, ids=repr)
def test_long_words_against_the_best_symbols_of_every_pattern(scheme):
    bits, y, h = subblocks(scheme, 24, 0.02)
    # The index bits come first, and then the label of each active subcarrier's symbol.
    patterns, points = scheme.patterns, scheme.constellation
    labels = number(bits[:, scheme.index_bits :].reshape(24 * scheme.n_a, -1)).view(24, -1)
    x = torch.zeros_like(y).scatter(
        1, patterns[number(bits[:, : scheme.index_bits])], points[labels]
    )
    assert torch.equal(scheme.modulate(bits, x.dtype), x)

    gains = h.diagonal(dim1=1, dim2=2)
    best = points[(y[..., None] - gains[..., None] * points).abs().argmin(2)]
    is_active = torch.zeros(len(patterns), scheme.n_t).scatter(1, patterns, 1)
    candidates = best[:, None] * is_active
    nearest = (y[:, None] - gains[:, None] * candidates).norm(dim=2).argmin(1)
    detector = pt.exact_detector(scheme)
    decided = detector(y, h, 0.02)
    assert torch.equal(scheme.modulate(decided, x.dtype), candidates[range(24), nearest])
    assert torch.equal(detector.llr(y, h, 0.02, max_log=True) > 0, decided == 1)
    assert (decided != bits).any()


@pytest.mark.parametrize("scheme", SCHEMES[:4], ids=repr)
def test_greedy_takes_the_pattern_with_the_most_energy(scheme):
    _, y, h = subblocks(scheme, 60, 0.5, antennas=2)
    decided = scheme.modulate(pt.GreedyDetector(scheme)(y, h, 0.5), y.dtype)
    for received, matrix, x in zip(y, h, decided, strict=True):
        energy = received.view(2, -1).abs().square().sum(0)
        pattern = max(scheme.patterns, key=lambda active: energy[active].sum())
        choices = itertools.product(scheme.constellation.tolist(), repeat=scheme.n_a)
        symbols = torch.tensor(list(choices), dtype=y.dtype)
        best = symbols[(received - symbols @ matrix[:, pattern].T).norm(dim=1).argmin()]
        torch.testing.assert_close(x, torch.zeros_like(x).scatter(0, pattern, best))


@pytest.mark.parametrize("scheme", [SCHEMES[2], LONG[0]], ids=repr)
def test_another_device_decides_as_the_cpu_does(scheme):
    _, y, h = subblocks(scheme, 50, 0.3, antennas=2)
    exact = pt.exact_detector(scheme)
    for call in (exact, exact.llr, pt.GreedyDetector(scheme)):
        expected = call(y, h, 0.3)
        with standing_in():
            found = call(y.to(DEVICE), h.to(DEVICE), 0.3)
            assert found.device == DEVICE
            torch.testing.assert_close(found.cpu(), expected)


def test_llrs_have_the_gradient_of_ml():
    scheme = SCHEMES[1]
    _, y, h = subblocks(scheme, 8, 0.3)
    for varied in (0, 1):
        inputs = [y.clone(), h.clone()]
        inputs[varied].requires_grad_()
        ours, expected = (
            torch.autograd.grad(kind(scheme).llr(*inputs, 0.3).sin().sum(), inputs[varied])
            for kind in (pt.exact_detector, pt.ML)
        )
        torch.testing.assert_close(ours, expected)
