import math

import pytest
import torch
from helpers import bpsk_over_rayleigh, gaussian, job_for, pair_table, reference, seeded

from paim_torch import (
    InputError,
    PinchingChannel,
    RayleighChannel,
    Scheme,
    channel_bound,
    conditional_bound,
    mutual_information,
    union_bound,
)


@pytest.mark.parametrize("row", reference("bound.csv"))
def test_reference_bounds(row):
    link = job_for(row["overrides"]).link
    bounds = channel_bound(link.scheme, link.channel, row["power_dbm"])
    assert bounds.bound.item() == pytest.approx(row["bound"], rel=1e-4, abs=0)
    assert bounds.bound_approx.item() == pytest.approx(row["bound_approx"], rel=1e-4, abs=0)
    assert bounds.bound_se.item() == 0


@pytest.mark.slow
@pytest.mark.parametrize("row", reference("averaged_bound.csv"))
def test_reference_averaged_bounds(row):
    link = job_for(row["overrides"]).link
    bounds = channel_bound(link.scheme, link.channel, row["power_dbm"])
    error = abs(bounds.bound_approx.item() - row["bound_approx"])
    assert error < 0.1 * row["bound_approx"]
    assert error < 4 * math.hypot(bounds.bound_approx_se.item(), row["standard_error"])


@pytest.mark.parametrize("branches", [1, 4])
def test_one_pair_gives_the_closed_form(branches):
    scheme, snrs = Scheme(1, 1, 1, 2), [-20, 0, 30, 60]
    bound = channel_bound(scheme, RayleighChannel(scheme, branches), snrs).bound.tolist()
    assert bound == pytest.approx([bpsk_over_rayleigh(s, branches) for s in snrs], rel=1e-6, abs=0)


@pytest.mark.parametrize("sizes", [(4, 1, 2, 4), (2, 2, 1, 2), (3, 1, 1, 8), (4, 2, 1, 1)])
def test_per_antenna_form_equals_the_full_matrix_expression(sizes):
    scheme, generator, noise_var = Scheme(*sizes), seeded(), 0.3
    mean = gaussian(2, scheme.num_positions, generator=generator)
    variance = gaussian(2, scheme.num_positions, generator=generator).abs()
    m, covariance = mean.flatten(), variance.flatten().diag().to(mean)
    total = 0
    for d, weight in zip(*pair_table(scheme), strict=True):
        form = torch.kron(torch.eye(2), d.conj()[:, None] * d)
        for t, share in ((1 / (4 * noise_var), 1 / 12), (1 / (3 * noise_var), 1 / 4)):
            matrix = torch.eye(len(m)) + t * covariance @ form
            mgf = torch.exp(-t * m.conj() @ form @ matrix.inverse() @ m) / matrix.det()
            total += weight * share * mgf.real
    got = union_bound(scheme, mean, variance, noise_var, approximate=True)
    assert got.item() == pytest.approx(total.item(), rel=1e-10)


@pytest.mark.parametrize("sizes", [(4, 1, 2, 16), (3, 2, 1, 4), (5, 1, 3, 1), (1, 2, 1, 8)])
def test_conditional_bound_sums_every_pair(sizes):
    scheme = Scheme(*sizes)
    h, (d, weight) = gaussian(3, 2, scheme.num_positions, generator=seeded()), pair_table(scheme)
    expected = torch.special.ndtr(-(h @ d.T).norm(dim=1) / math.sqrt(2 * 0.1)) @ weight
    torch.testing.assert_close(conditional_bound(scheme, h, 0.1), expected)


def test_gradients_in_the_moments():
    mean = gaussian(2, 2, generator=seeded()).requires_grad_()
    variance = torch.full((2, 2), 0.4, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda m, v: union_bound(Scheme(2), m, v, 0.2), (mean, variance)
    )


def test_gradient_in_the_antenna_positions():
    scheme = Scheme(2, m=2)
    channel = PinchingChannel(scheme, 2, los="always", shadowing_db=0, los_phase="geometric")

    def log_bound(positions):
        return union_bound(scheme, *channel.moments(positions), 1e-8).log()

    positions = channel.tx_positions_m.clone().requires_grad_()
    assert torch.autograd.gradcheck(log_bound, positions, eps=1e-5, atol=1e-4)


def test_too_many_bits_are_refused():
    scheme = Scheme(8, m=1024)
    with pytest.raises(InputError, match="12 bits"):
        channel_bound(scheme, RayleighChannel(scheme), 0)


def test_mutual_information_matches_imtoolkit():
    """Values from the tests of IMToolkit (Ishikawa, MIT licence)."""
    scheme = Scheme(n_t=2)
    found = mutual_information(scheme, RayleighChannel(scheme, 1), [-10, 0, 10, 20])
    assert found.bits.tolist() == pytest.approx([0.135, 0.888, 2.321, 2.909], abs=0.02)


def test_mutual_information_reports_its_true_spread():
    scheme, seeds = Scheme(n_t=2), 60
    runs = [
        mutual_information(scheme, RayleighChannel(scheme, 1), 5, draws=512, seed=seed)
        for seed in range(seeds)
    ]
    bits, errors = (torch.cat(column) for column in zip(*runs, strict=True))
    assert bits.std() / errors.mean() == pytest.approx(1, abs=4 / math.sqrt(2 * seeds))
