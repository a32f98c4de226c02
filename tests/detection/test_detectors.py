import pytest
import torch
from helpers import all_bits, distances, gaussian, seeded, transmit

from paim_torch import (
    BOSD,
    LMMSE,
    ML,
    Detector,
    InputError,
    RayleighChannel,
    Scheme,
    Stop,
    check_detector,
    simulate,
)


@pytest.mark.parametrize("sizes", [(4, 1, 2, 4), (2, 3, 1, 2), (4, 2, 1, 32)])
@pytest.mark.parametrize("max_log", [False, True])
def test_llrs_equal_brute_force(sizes, max_log):
    scheme, generator = Scheme(*sizes), seeded()
    h = gaussian(5, 2, scheme.num_positions, generator=generator)
    noise_var = torch.logspace(-4, 1, 5, dtype=torch.float64)
    y = transmit(scheme, h, 0.1, generator)[1]
    score = -distances(scheme, y, h) / noise_var[:, None]
    reduce = torch.amax if max_log else torch.logsumexp
    expected = [
        reduce(score[:, b == 1], 1) - reduce(score[:, b == 0], 1) for b in all_bits(scheme).T
    ]
    got = ML(scheme).llr(y, h, noise_var, max_log=max_log)
    torch.testing.assert_close(got, torch.stack(expected, 1))


def test_llrs_without_noise_are_finite_and_right():
    scheme, generator = Scheme(), seeded()
    h = gaussian(50, 2, 4, generator=generator).to(torch.complex64)
    bits, y = transmit(scheme, h, 0.0, generator)
    llr = ML(scheme).llr(y, h, 0.0)
    assert llr.dtype == torch.float32 and llr.isfinite().all()
    assert torch.equal((llr > 0).long(), bits)


def test_lmmse_is_the_textbook_one_without_index_bits():
    scheme, generator = Scheme(1, 3, 1, 16), seeded()
    h = gaussian(500, 4, 3, generator=generator)
    y = transmit(scheme, h, 0.3, generator)[1]
    filters = torch.linalg.solve(h.mH @ h + 0.3 * torch.eye(3), h.mH)
    unbiased = (filters @ y[..., None])[..., 0] / (filters @ h).diagonal(dim1=1, dim2=2)
    nearest = (unbiased[..., None] - scheme.constellation).abs().argmin(2)
    decided = scheme.modulate(LMMSE(scheme)(y, h, 0.3), h.dtype)
    torch.testing.assert_close(decided, scheme.constellation[nearest])


@pytest.mark.parametrize("sizes", [(4, 2, 2, 4), (3, 1, 1, 1)])
def test_lmmse_is_right_with_enough_antennas_and_no_noise(sizes):
    scheme, generator = Scheme(*sizes), seeded()
    h = 1e-6 * gaussian(100, 10, scheme.num_positions, generator=generator)
    bits, y = transmit(scheme, h, 0.0, generator)
    assert torch.equal(LMMSE(scheme)(y, h, 0.0), bits)


def work(detector, n_r, snr_db=10):
    channel = RayleighChannel(detector.scheme, n_r)
    return simulate(detector.scheme, channel, detector, snr_db, stop=Stop(0, max_trials=512))


def test_counted_work():
    assert work(ML(Scheme(4, 2, 1, 4)), 2).nodes_per_decision[0] == 256
    small, large = (work(BOSD(Scheme(m=m)), 2) for m in (4, 1024))
    assert small.flops_per_decision[0] == large.flops_per_decision[0] > 0
    boxed, plain = (work(BOSD(Scheme(1, 6, 1, 16), box_bounds=b), 6, 0) for b in (True, False))
    assert boxed.bit_errors[0] == plain.bit_errors[0]
    assert boxed.nodes_per_decision[0] < plain.nodes_per_decision[0]


def test_28_bits_need_bosd():
    scheme, generator = Scheme(8, 4, 1, 16), seeded()
    with pytest.raises(InputError, match="bosd"):
        ML(scheme)
    h = gaussian(50, 8, 32, generator=generator)
    bits, y = transmit(scheme, h, 0.01, generator)
    assert torch.equal(BOSD(scheme)(y, h, 0.01), bits)


@pytest.mark.parametrize(
    ("forward", "complaint"),
    [
        (lambda ml, y, h, n: ml(y, h, n)[:, 1:], "shape"),
        (lambda ml, y, h, n: ml.llr(y, h, n), "only 0 and 1"),
        (lambda ml, y, h, n: ml(y + 0.01, h, n), "scaled by 1e-6"),
        (lambda ml, y, h, n: ml(y, h, float(n)), "tensor"),
        (lambda ml, y, h, n: ml(y.mul_(2), h, n), "in place"),
        (lambda ml, y, h, n: ml(y + torch.randn_like(y), h, n), "second call"),
    ],
)
def test_the_checker_explains_what_is_wrong(forward, complaint):
    class Mine(Detector):
        def forward(self, y, h, noise_var):
            return forward(ML(self.scheme), y, h, noise_var)

    with pytest.raises(InputError, match=f"(?s)Mine.*{complaint}"):
        check_detector(Mine)


def test_the_checker_tests_promises():
    class Boastful(LMMSE):
        exact = True

    class Flipped(ML):
        def llr(self, y, h, noise_var):
            return -super().llr(y, h, noise_var)

    for kind, complaint in ((Boastful, "exact = True"), (Flipped, r"log P\(1\)")):
        with pytest.raises(InputError, match=complaint):
            check_detector(kind)
