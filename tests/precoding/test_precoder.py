import math

import pytest
import torch
from helpers import codebook, gaussian, pair_table, seeded

from paim_torch import InputError, PinchingChannel, RiemannianPrecoder, Scheme
from paim_torch.precoding.objective import LogUnionBound
from paim_torch.precoding.sphere import inner, project, retract

CASES = [
    ((4, 2, 1, 2), "per_waveguide"),
    ((2, 3, 1, 2), "per_waveguide"),
    ((4, 1, 2, 4), "per_position"),
    ((3, 2, 1, 1), "per_position"),
]


def log_f(scheme, h, noise_var):
    """Over every ordered pair, with nothing merged or skipped."""
    d, weight = pair_table(scheme)
    q = (h @ d.T).abs().square().sum(-2) / (4 * noise_var)
    return torch.cat([(weight / 12).log() - q, (weight / 4).log() - 4 * q / 3], -1).logsumexp(-1)


def test_gradient_equals_the_closed_form_and_finite_differences():
    scheme, generator, noise = (
        Scheme(4, 2, 1, 2),
        seeded(),
        torch.tensor([0.2], dtype=torch.float64),
    )
    h, w = gaussian(1, 2, 8, generator=generator), gaussian(2, generator=generator).requires_grad_()

    def cost(w):
        return LogUnionBound(scheme)(h * w.repeat_interleave(4), noise)[0]

    d, weight = pair_table(scheme)
    a = (h * d[:, None]).unflatten(2, (2, 4)).sum(3)  # H D_ij, with D_ij block-diagonal
    q = (a @ w).abs().square().sum(1)
    slow, fast = weight * (-q / 0.8).exp() / 12, weight * (-q / 0.6).exp() / 4
    closed = -2 * ((slow / 0.8 + fast / 0.6)[:, None] * (a.mH @ a @ w)).sum(0) / (slow + fast).sum()
    torch.testing.assert_close(torch.autograd.grad(cost(w), w)[0], closed)
    assert torch.autograd.gradcheck(cost, w)


def test_projection_and_retraction():
    point, vector = gaussian(2, 9, 3, generator=seeded())
    point = point / point.norm(dim=1, keepdim=True)
    tangent = project(point, vector)
    assert inner(point, tangent).abs().max() < 1e-14
    assert (retract(point, tangent).norm(dim=1) - 1).abs().max() < 1e-14
    torch.testing.assert_close(
        (retract(point, 1e-7 * tangent) - point) / 1e-7, tangent, atol=1e-5, rtol=0
    )


@pytest.mark.parametrize(("sizes", "weights"), CASES)
def test_compiled_steps_equal_autograd_steps(sizes, weights):
    scheme = Scheme(*sizes)
    h = gaussian(30, 2, scheme.num_positions, generator=seeded())
    noise_var = torch.logspace(-3, 1, 30, dtype=torch.float64)
    fast, general = (
        RiemannianPrecoder(scheme, weights, max_iterations=3, backend=backend).optimise(
            h, noise_var
        )
        for backend in ("auto", "torch")
    )
    torch.testing.assert_close(fast.history, general.history)
    torch.testing.assert_close(fast.weights, general.weights)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize(("sizes", "weights"), CASES)
@pytest.mark.parametrize("power_dbm", [0, 35, 90])
def test_power_holds_and_the_bound_never_rises(sizes, weights, backend, power_dbm):
    scheme = Scheme(*sizes)
    channel = PinchingChannel(scheme, 1, waveguide_spacing_m=1.0)
    h = channel.sample(12, seeded(), torch.complex128) * scheme.position_power(power_dbm) ** 0.5
    precoder = RiemannianPrecoder(scheme, weights, backend=backend, max_iterations=15, candidates=4)
    found = precoder.optimise(h, 1e-9)
    power = (codebook(scheme) * found.weights[:, None]).abs().square().sum(2).mean(1)
    assert power.tolist() == pytest.approx([scheme.n_wg * scheme.n_a] * 12)
    after = log_f(scheme, h * found.weights[:, None], 1e-9)
    torch.testing.assert_close(found.objective, after)
    assert (after < log_f(scheme, h, 1e-9)).all()
    assert (found.history.diff(dim=1) <= 0).all()


@pytest.mark.slow
def test_restarts_reach_the_optimum_of_a_dense_grid():
    scheme, h = Scheme(2, 2, 1, 2), gaussian(12, 1, 4, generator=seeded())
    split = torch.linspace(0, math.pi / 2, 100, dtype=torch.float64)[:, None]
    turn = torch.exp(2j * math.pi * torch.arange(100) / 100)
    grid = torch.stack(torch.broadcast_tensors(split.cos() + 0j, split.sin() * turn), 2) * 2**0.5
    w = grid.flatten(0, 1).repeat_interleave(2, 1)[:, None]
    best = torch.stack([log_f(scheme, one * w, 0.02).min() for one in h])
    found = RiemannianPrecoder(scheme, restarts=16, candidates=8, tolerance=1e-9).optimise(h, 0.02)
    assert (found.objective <= best + 1e-6).all()


def test_weights_depend_on_their_own_channel_alone():
    precoder, h = RiemannianPrecoder(Scheme(4, 2, 1, 2)), gaussian(40, 1, 8, generator=seeded())
    with torch.inference_mode():
        assert torch.equal(precoder(h, 0.01)[7:8], precoder(h[7:8], 0.01))
        assert precoder(h[:0].to(torch.complex64), 0.01).dtype == torch.complex64


def test_unused_positions_and_a_single_waveguide_keep_weight_one():
    h = gaussian(5, 1, 3, generator=seeded())
    assert (RiemannianPrecoder(Scheme(3), "per_position")(h, 0.1)[:, 2] == 1).all()
    torch.testing.assert_close(RiemannianPrecoder(Scheme(3))(h, 0.1), torch.ones_like(h[:, 0]))


def test_a_negligible_bound_stops_at_once():
    h = gaussian(5, 2, 8, generator=seeded())
    found = RiemannianPrecoder(Scheme(4, 2, 1, 2), stop_below=1e-8).optimise(h, 1e-8)
    assert found.stopped_by == ["negligible"] * 5 and not found.iterations.any()


def test_a_users_objective():
    """Most received energy means all the power on the stronger waveguide."""
    h = torch.tensor([[[1, 1, 3, 3]], [[2, 2, 1, 1]]], dtype=torch.complex128)

    def energy(precoded, noise_var):
        return -precoded.abs().square().sum((1, 2))

    w = RiemannianPrecoder(Scheme(2, 2), objective=energy, tolerance=1e-12)(h, 1.0)
    assert w.abs().square().flatten().tolist() == pytest.approx([0, 0, 2, 2, 2, 2, 0, 0], abs=1e-6)


def test_bad_inputs():
    with pytest.raises(InputError, match=r"precoder\.weights"):
        RiemannianPrecoder(Scheme(), "per_antenna")
    with pytest.raises(InputError, match="h holds NaN"):
        RiemannianPrecoder(Scheme())(torch.full((1, 1, 4), torch.nan + 0j), 1.0)
