import math

import pytest
import torch
from helpers import SCHEMES, gaussian, seeded, transmit

from paim_torch import EP, LMMSE, ML, InputError, Scheme, check_detector, exact_detector


def errors(detector, y, h, noise_var, bits):
    return (detector(y, h, noise_var) != bits).sum(1).double()


def assert_no_more(these, those):
    """Errors per row on the same draws, within four standard errors."""
    assert (these - those).mean() < 4 * (these - those).std() / math.sqrt(len(these))


@pytest.mark.parametrize("scheme", [Scheme(), Scheme(n_wg=2), *SCHEMES.values()], ids=repr)
def test_every_kind_of_scheme(scheme):
    h = gaussian(64, 8, scheme.num_positions, generator=seeded())
    bits, y = transmit(scheme, h, 1e-6, seeded(1))
    assert (EP(scheme)(y, h, 1e-6) != bits).float().mean() < 0.01
    for scale in (0, 1):
        assert EP(scheme, damping=0).llr(y * scale, h * scale, 0.0).isfinite().all()
    if scheme.n_wg == 1:
        torch.testing.assert_close(EP(scheme).llr(y, h, 0.5), ML(scheme).llr(y, h, 0.5))


@pytest.mark.slow
def test_it_keeps_the_contract():
    check_detector(EP)


@pytest.mark.parametrize(("streams", "m", "noise_var"), [(4, 16, 0.06), (6, 4, 0.4)])
def test_it_agrees_with_sionna(streams, m, noise_var):
    phy = pytest.importorskip("sionna.phy")
    scheme = Scheme(1, streams, 1, m)
    h = gaussian(2000, streams, streams, generator=seeded()).to(torch.complex64)
    bits, y = transmit(scheme, h, noise_var, seeded(1))

    def peer(y, h, noise_var):
        noise = noise_var * torch.eye(streams, dtype=h.dtype).expand_as(h)
        own = phy.mimo.EPDetector("bit", scheme.symbol_bits, hard_out=True)(y, h, noise)
        points = phy.mapping.Mapper("qam", scheme.symbol_bits)(
            own.flatten(1)
        )  # it has other labels
        return scheme.tables.unpack((points[..., None] - scheme.constellation).abs().argmin(2))

    ours, theirs = (errors(detector, y, h, noise_var, bits) for detector in (EP(scheme), peer))
    assert theirs.sum() > 100 and (ours == theirs).double().mean() > 0.9
    assert_no_more(ours, theirs)


@pytest.mark.slow
def test_with_index_bits_it_lies_between_ml_and_lmmse():
    scheme = Scheme(4, 3, 1, 4)
    h = gaussian(1500, 5, 12, generator=seeded())
    bits, y = transmit(scheme, h, 0.25, seeded(1))
    kinds = exact_detector, EP, LMMSE
    ml, ep, lmmse = (errors(kind(scheme), y, h, 0.25, bits).sum() for kind in kinds)
    assert 0 < ml < ep < lmmse / 2


def test_it_goes_past_the_limits_of_exact_search():
    scheme = Scheme(8, 12, 1, 16)
    with pytest.raises(InputError, match="detector=ep"):
        exact_detector(scheme)
    h = gaussian(8, 40, 96, generator=seeded())
    bits, y = transmit(scheme, h, 0.01, seeded(1))
    assert torch.equal(EP(scheme)(y, h, 0.01), bits)


def textbook_llr(scheme, y, h, noise_var, iterations=10, damping=0.9):
    """One trial, with each waveguide's cavity solved on its own from the others' moments."""
    vectors, bits = scheme.word_table(h)
    x, identity = torch.cat([vectors.real, vectors.imag], 1), torch.eye(2 * scheme.n_t).double()
    blocks = [
        torch.cat([torch.cat([b.real, -b.imag], 1), torch.cat([b.imag, b.real], 1)])
        for b in h.split(scheme.n_t, 1)
    ]

    def moments(belief):
        mean = belief @ x
        return mean, (x - mean).T * belief @ (x - mean) + 1e-6 * identity

    mean, covariance = moments(torch.full((len(x),), 1 / len(x)).double())
    sites = [(covariance.inverse(), covariance.inverse() @ mean)] * scheme.n_wg
    for _ in range(iterations):
        moved, scores = [], []
        for k, own in enumerate(blocks):
            noise, rest = (
                noise_var / 2 * torch.eye(2 * len(y)).double(),
                torch.cat([y.real, y.imag]),
            )
            for j, (a, (precision, shift)) in enumerate(zip(blocks, sites, strict=True)):
                if j != k:
                    noise = noise + a @ precision.inverse() @ a.T
                    rest = rest - a @ precision.inverse() @ shift
            gram, match = own.T @ noise.inverse() @ own, own.T @ noise.inverse() @ rest
            scores.append(x @ match - (x @ gram * x).sum(1) / 2)
            mean, covariance = moments(scores[-1].softmax(0))
            values, basis = torch.linalg.eigh(covariance.inverse() - gram)
            precision = basis * values.clamp(min=1e-4) @ basis.T
            wanted = precision, (precision + gram) @ mean - match
            moved.append(
                [damping * a + (1 - damping) * b for a, b in zip(sites[k], wanted, strict=True)]
            )
        sites = moved
    sides = [torch.stack(scores)[..., None] + side.log() for side in (bits, 1 - bits)]
    return (sides[0].logsumexp(1) - sides[1].logsumexp(1)).flatten()


@pytest.mark.slow
@pytest.mark.parametrize("gradient", [False, True], ids=["plain", "with a gradient"])
@pytest.mark.parametrize(
    ("scheme", "n_r"),
    [
        *((Scheme(1, 4, 1, 16), n_r) for n_r in (3, 4, 9)),
        *((Scheme(2, 3, 1, 4), n_r) for n_r in (4, 6, 9)),
        (Scheme(4, 2, 2, 4), 3),
        (SCHEMES["qsm on two"], 2),
        (Scheme(1, 3, 1, 2), 3),
        (Scheme(1, 3, 1, 8, modulation="psk"), 3),
        (SCHEMES["vectors"], 3),
        (SCHEMES["vectors"], 7),
    ],
    ids=repr,
)
def test_every_path_gives_the_llrs_of_the_plain_equations(scheme, n_r, gradient):
    h = gaussian(4, n_r, scheme.num_positions, generator=seeded())
    _, y = transmit(scheme, h, 0.3, seeded(1))
    expected = torch.stack([textbook_llr(scheme, *row, 0.3) for row in zip(y, h, strict=True)])
    found = EP(scheme).llr(y, h.requires_grad_(gradient), 0.3)
    assert found.requires_grad == gradient
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("n_t", "n_r"), [(1, 3), (1, 2), (2, 6), (2, 3)])
def test_gradients_are_those_of_finite_differences(n_t, n_r):
    scheme = Scheme(n_t, 3, 1, 4)
    h = gaussian(2, n_r, scheme.num_positions, generator=seeded())
    inputs = transmit(scheme, h, 0.5, seeded(1))[1], h, torch.full((2,), 0.5).double()
    leaves = [part.requires_grad_() for part in inputs]
    assert torch.autograd.gradcheck(EP(scheme, iterations=4).llr, leaves, fast_mode=True)


@pytest.mark.parametrize(("n_t", "n_wg", "n_r"), [(1, 8, 8), (1, 16, 64), (4, 3, 8), (2, 4, 12)])
@pytest.mark.parametrize("snr_db", [50, 80, 140])
def test_single_precision_at_a_high_snr(n_t, n_wg, n_r, snr_db):
    scheme, noise_var = Scheme(n_t, n_wg, 1, 16), 10 ** (-snr_db / 10)
    h = gaussian(32, n_r, scheme.num_positions, generator=seeded()).to(torch.complex64)
    bits, y = transmit(scheme, h, noise_var, seeded(1))
    assert torch.equal(EP(scheme)(y, h, noise_var), bits)
    llr = EP(scheme).llr(y.requires_grad_(), h.requires_grad_(), noise_var)
    assert torch.equal((llr > 0).long(), bits) and llr.dtype == torch.float32
    assert all(part.isfinite().all() for part in torch.autograd.grad(llr.asinh().sum(), (y, h)))


@pytest.mark.parametrize(("n_t", "n_r"), [(1, 4), (1, 2), (2, 8), (2, 4)])
def test_equal_and_empty_columns_give_finite_llrs(n_t, n_r):
    scheme = Scheme(n_t, 4, 1, 4)
    h = gaussian(200, n_r, scheme.num_positions, generator=seeded())
    h[:100, :, 1], h[100:, :, 2] = h[:100, :, 0], 0
    for noise_var, damping in (0, 0), (0, 0.9), (1e-4, 0.9):
        _, y = transmit(scheme, h, noise_var, seeded(1))
        assert EP(scheme, damping=damping).llr(y, h, noise_var).isfinite().all()


@pytest.mark.parametrize("noise_var", [10.0, 1e-2, 1e-6])
def test_the_kernel_for_words_agrees_with_torch_and_keeps_its_lanes_apart(noise_var):
    scheme = Scheme(4, 2, 1, 4)
    h = gaussian(43, 4, 8, generator=seeded())
    _, y = transmit(scheme, h, noise_var, seeded(1))
    found = EP(scheme).llr(y, h, noise_var)
    torch.testing.assert_close(
        EP(scheme).llr(y[5:], h[5:], noise_var), found[5:], rtol=1e-12, atol=0
    )
    in_torch = EP(scheme).llr(y, h.requires_grad_(), noise_var)
    torch.testing.assert_close(found, in_torch, rtol=1e-4, atol=1e-6)
