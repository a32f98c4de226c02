"""Max-log LLRs of the compiled searches, against float64 brute force."""

import math

import pytest
import torch
from hard_cases import KINDS, hard_inputs
from helpers import SCHEMES, all_bits, distances, gaussian, seeded, transmit

from paim_torch import BOSD, ML, InputError, Scheme, exact_detector
from paim_torch.detection.search import compiled_llr


@pytest.fixture(params=["enumeration", "tree"])
def either_method(request, monkeypatch):
    def wins(tables, *_):
        return request.param == "tree" and tables.shape == "qam"

    monkeypatch.setattr(compiled_llr, "tree_wins", wins)


def assert_max_log(scheme, y, h, noise_var, clip):
    llr = exact_detector(scheme).llr(y, h, noise_var, max_log=True, clip=clip)
    assert llr.dtype == y.real.dtype and llr.isfinite().all()
    every, ones = distances(scheme, y, h)[:, None], all_bits(scheme).T.bool()
    zero, one = (every.masked_fill(side, math.inf).amin(2) for side in (ones, ~ones))
    energy = y.abs().double().square().sum(1) + h.abs().double().square().sum((1, 2))
    slack = 1e-13 * (torch.maximum(zero, one) * energy[:, None]).sqrt() + 1e-26 * energy[:, None]
    largest = clip or torch.finfo(llr.dtype).max
    low, high = (
        ((zero - one + side * slack) / (noise_var or 1.5e-154)).clamp(-largest, largest)
        for side in (-1, 1)
    )
    rounding = (2e-7 if noise_var else 0.01) * llr.abs().double()
    assert ((low - rounding <= llr) & (llr <= high + rounding)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_llrs_equal_brute_force(either_method, kind):
    for inputs in hard_inputs(kind):
        for clip in (None, 6.0):
            assert_max_log(*inputs, clip)


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_every_kind_of_scheme(either_method, scheme):
    for n_r, clip in ((1, None), (2, 3.0), (4, None), (4, 3.0)):
        h = gaussian(150, n_r, scheme.num_positions, generator=seeded())
        assert_max_log(scheme, transmit(scheme, h, 0.2, seeded(1))[1], h, 0.2, clip)


def test_a_noise_variance_for_each_row_and_any_layout(either_method):
    scheme = Scheme(4, 2, 1, 16)
    h = gaussian(8, 3, 1200, generator=seeded()).permute(2, 1, 0)[::2].conj()
    y, noise = transmit(scheme, h, 0.1, seeded(1))[1], torch.logspace(-3, 1, 600)
    for some in (slice(None), slice(1), slice(0)):
        inputs = y[some], h[some], noise[some]
        expected = ML(scheme).llr(*inputs, max_log=True).clamp(-9, 9)
        torch.testing.assert_close(BOSD(scheme, clip=9).llr(*inputs, max_log=True), expected)
        torch.testing.assert_close(ML(scheme).llr(*inputs, max_log=True, clip=9), expected)


def test_past_24_bits_two_separate_halves_give_their_own_llrs():
    half, whole = Scheme(8, 2, 1, 16), Scheme(8, 4, 1, 16)
    parts = gaussian(2, 12, 4, 16, generator=seeded())
    h = torch.stack([torch.block_diag(*pair) for pair in zip(*parts, strict=True)])
    y = transmit(whole, h, 0.05, seeded(1))[1]
    halves = zip(y.split(4, 1), parts, strict=True)
    expected = torch.cat([ML(half).llr(*own, 0.05, max_log=True, clip=20) for own in halves], 1)
    torch.testing.assert_close(BOSD(whole).llr(y, h, 0.05, max_log=True, clip=20), expected)
    assert (expected.abs() < 20).any()
    with pytest.raises(InputError, match="max_log=True"):
        BOSD(whole).llr(y, h, 0.05)


def test_exact_llrs_and_gradients_still_come_from_every_codeword():
    scheme = Scheme(2, 2, 1, 4)
    h = gaussian(3, 2, 4, generator=seeded())
    y = transmit(scheme, h, 0.5, seeded(1))[1].requires_grad_()
    detector = exact_detector(scheme)
    assert torch.equal(detector.llr(y, h, 0.5), ML(scheme).llr(y, h, 0.5))
    assert torch.autograd.gradcheck(lambda y: detector.llr(y, h, 0.5, max_log=True), y)


@pytest.mark.parametrize("clip", [0, -1, math.nan, "8"])
def test_a_bad_clip_is_refused(clip):
    with pytest.raises(InputError, match=r"detector\.clip"):
        exact_detector(Scheme(), clip=clip)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(4, 8), (16, 6)])
def test_more_patterns_than_are_held_at_once(sizes):
    """Separate pairs of waveguides are decided as each pair is alone, here up to 24 index bits."""
    pair, whole, pairs = Scheme(sizes[0], 2, 1, 4), Scheme(*sizes, 1, 4), sizes[1] // 2
    parts = gaussian(pairs, 8, 4, 2 * sizes[0], generator=seeded())
    h = torch.stack([torch.block_diag(*blocks) for blocks in zip(*parts, strict=True)])
    y = transmit(whole, h, 0.15, seeded(1))[1]
    alone = [ML(pair)(*own, 0.15) for own in zip(y.split(4, 1), parts, strict=True)]
    assert torch.equal(exact_detector(whole)(y, h, 0.15), torch.cat(alone, 1))
