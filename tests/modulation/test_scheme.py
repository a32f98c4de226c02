import itertools
import math
import random

import numpy as np
import pytest
import torch
from helpers import codebook

from paim_torch import InputError, Scheme


def spelt_out(scheme, bits):
    """The mapping of docs/model.md, one waveguide and one bit string at a time."""
    q = int(math.log2(scheme.m))
    real_bits = math.ceil(q / 2)

    def level(label, width):
        k = next(k for k in range(2**width) if k ^ (k >> 1) == label)
        return 2**width - 1 - 2 * k

    def point(label):
        high, low = divmod(label, 2 ** (q - real_bits))
        return complex(level(high, real_bits), level(low, q - real_bits)) if q else 1

    energy = np.mean([abs(point(label)) ** 2 for label in range(scheme.m)])
    subsets = list(itertools.combinations(range(scheme.n_t), scheme.n_a))
    x = np.zeros((scheme.n_wg, scheme.n_t), complex)
    for k, word in enumerate(np.split(np.array(bits), scheme.n_wg)):
        pattern, label = divmod(int("".join(map(str, word)), 2), scheme.m)
        x[k, list(subsets[pattern])] = point(label) / energy**0.5
    return x.ravel()


@pytest.mark.parametrize("seed", range(22))
def test_modulate_follows_the_convention(seed):
    rng = random.Random(seed)
    n_t = rng.randint(2, 9)
    scheme = Scheme(n_t, rng.randint(1, 3), rng.randint(1, n_t - 1), 2 ** (seed % 11))
    assert scheme.index_bits == math.floor(math.log2(math.comb(scheme.n_t, scheme.n_a)))
    for _ in range(4):
        bits = [rng.randint(0, 1) for _ in range(scheme.num_bits)]
        x = scheme.modulate(torch.tensor([bits]), torch.complex128)[0]
        np.testing.assert_allclose(x, spelt_out(scheme, bits), atol=1e-12)


@pytest.mark.parametrize("m", [2**k for k in range(1, 11)])
def test_qam_is_gray_with_unit_energy(m):
    points = Scheme(m=m).constellation
    assert points.abs().square().mean().item() == pytest.approx(1)
    gaps = (points[:, None] - points).abs().fill_diagonal_(math.inf)
    first, second = (gaps < gaps.min() * 1.001).nonzero().numpy().T
    assert (np.bitwise_count(first ^ second) == 1).all()


@pytest.mark.parametrize("sizes", [(1, 2, 1, 4), (3, 1, 3, 2), (5, 2, 2, 1), (4, 1, 2, 8)])
def test_codewords_are_distinct_and_send_the_stated_power(sizes):
    scheme = Scheme(*sizes)
    x = codebook(scheme)
    assert len(torch.view_as_real(x).unique(dim=0)) == 2**scheme.num_bits
    assert x.abs().square().sum(1).mean() * scheme.position_power(20) == pytest.approx(100)


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"n_a": 5}, "scheme.n_a"),
        ({"m": 3}, "scheme.m"),
        ({"m": 2048}, "scheme.m"),
        ({"n_wg": 0}, "scheme.n_wg"),
        ({"n_t": 2.5}, "scheme.n_t"),
        ({"n_t": 64, "n_a": 32}, "scheme.n_a"),
        ({"n_t": 1, "m": 1}, "no bits"),
    ],
)
def test_impossible_schemes(options, key):
    with pytest.raises(InputError, match=key):
        Scheme(**options)


@pytest.mark.parametrize("bits", [torch.zeros(2, 3), torch.full((2, 4), 2), [[0, 1, 0, 1]]])
def test_bad_bits(bits):
    with pytest.raises(InputError, match="bits"):
        Scheme().modulate(bits)
