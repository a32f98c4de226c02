import itertools
import math

import numpy as np
import pytest
import torch
from helpers import gaussian, seeded
from scipy.special import exp1

from paim_torch import (
    AWGNChannel,
    FileChannel,
    InputError,
    RayleighChannel,
    Scheme,
    ergodic_rate,
    save_channels,
)
from paim_torch.analysis.rate import rates


@pytest.mark.parametrize(
    ("sizes", "n_r"), [((4, 1, 2), 3), ((3, 2, 1), 1), ((2, 3, 1), 2), ((4, 3, 2), 4)]
)
def test_rates_equal_brute_force(sizes, n_r):
    scheme, snr = Scheme(*sizes), torch.tensor([1e-3, 1, 1e6], dtype=torch.float64)
    h = gaussian(5, n_r, scheme.num_positions, generator=seeded())
    each = []
    for patterns in itertools.product(scheme.patterns, repeat=scheme.n_wg):
        g = torch.stack([h[..., k * scheme.n_t + p].sum(2) for k, p in enumerate(patterns)], 2)
        each.append(
            torch.linalg.det(torch.eye(n_r) + snr[:, None, None, None] * (g @ g.mH)).real.log2()
        )
    torch.testing.assert_close(rates(scheme, h, snr), torch.stack(each).mean(0))


@pytest.mark.slow
def test_rayleigh_closed_forms_and_honest_errors():
    scheme, runs = Scheme(1, 1, 1, 2), 300
    rate, outage = math.exp(0.1) * exp1(0.1) / math.log(2), 1 - math.exp(-0.7)
    link = scheme, RayleighChannel(scheme, 1), 10
    found = [ergodic_rate(*link, outage_bits=3, draws=1000, seed=seed) for seed in range(runs)]
    by_rate = np.mean([abs(f.rate - rate) < 1.96 * f.rate_se for f in found])
    by_outage = np.mean([f.outage_low < outage < f.outage_high for f in found])
    for covered in (by_rate, by_outage):
        assert covered == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / runs))


def test_a_fixed_channel_has_no_spread_and_the_precoder_counts():
    scheme = Scheme(1, 1, 1, 2)
    link = scheme, AWGNChannel(scheme, 1), [0, 10]
    found = ergodic_rate(*link, precoder=lambda h, noise_var: 2 * torch.ones_like(h[:, 0]))
    assert found.rate.tolist() == pytest.approx([math.log2(5), math.log2(41)])
    assert found.rate_se.tolist() == [0, 0] and ergodic_rate(*link).outage.tolist() == [1, 0]


def test_each_matrix_of_a_file_counts_once(tmp_path):
    scheme, h = Scheme(1, 1, 1, 2), gaussian(50, 1, 1, generator=seeded())
    save_channels(tmp_path / "h.npy", h)
    found = ergodic_rate(scheme, FileChannel(scheme, 1, path=tmp_path / "h.npy"), 5, noise_dbm=0)
    each = torch.log2(1 + 10**0.5 * h.abs().flatten() ** 2)
    assert found.rate.item() == pytest.approx(each.mean().item())
    assert found.rate_se.item() == pytest.approx(each.std().item() / 50**0.5)
    assert found.outage == (each < 2).double().mean() and found.outage_high - found.outage_low > 0.2


def test_too_many_patterns_are_refused():
    scheme = Scheme(16, 4)
    with pytest.raises(InputError, match="rate=true is limited to 12 index bits"):
        ergodic_rate(scheme, RayleighChannel(scheme), 0)
