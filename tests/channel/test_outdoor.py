import math

import numpy as np
import pytest
import torch
from helpers import gaussian, seeded

from paim_torch import FixedArrayChannel, InputError, PinchingChannel, Scheme

WAVELENGTH = 299_792_458 / 3e9
DRAWS = 100_000


def geometry(n_t, n_wg, n_r, spacing):
    """Guided lengths `[positions]` and distances `[n_r, positions]`, from docs/model.md."""
    x = 400 + (np.arange(n_t) - (n_t - 1) / 2) * WAVELENGTH / 2
    tx = np.array([(at, k * spacing, 12.5) for k in range(n_wg) for at in x])
    rx = np.array([(400 + (i - (n_r - 1) / 2) * WAVELENGTH / 2, 50, 1.5) for i in range(n_r)])
    return tx[:, 0], np.linalg.norm(rx[:, None] - tx, axis=2)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(("phase", "loss"), [("unity", 0), ("geometric", 0.08)])
def test_line_of_sight_moments(phase, loss, dtype):
    options = {"los_phase": phase, "waveguide_loss_db_per_m": loss}
    channel = PinchingChannel(Scheme(3, 2), 2, los="always", shadowing_db=0, **options)
    length, d = geometry(3, 2, 2, 250)
    gain, k = 10 ** ((-30.18 - 26 * np.log10(d) - loss * length) / 10), 10 ** (1.3 - 0.003 * d)
    cycles = (1.4 * length + d * (phase == "geometric")) / WAVELENGTH
    mean, variance = np.sqrt(gain * k / (k + 1)) * np.exp(-2j * np.pi * cycles), gain / (k + 1)
    for got, expected in zip(channel.moments(), (mean, variance), strict=True):
        np.testing.assert_allclose(got, expected, rtol=1e-9)
    h = channel.sample(DRAWS, seeded(), dtype)
    assert h.dtype == dtype
    z = (h.numpy() - mean) / np.sqrt(variance)
    assert np.abs(z.mean(0)).max() < 4 / math.sqrt(DRAWS)
    assert np.abs(np.mean(np.abs(z) ** 2, 0, float) - 1).max() < 4 / math.sqrt(DRAWS)


def test_the_fixed_array_sits_in_the_middle():
    mean, variance = FixedArrayChannel(Scheme(1, 1), 1, los="never", shadowing_db=0).moments()
    d = math.dist((250, 250, 12.5), (400, 50, 1.5))
    assert mean.item() == 0
    assert 10 * math.log10(variance) == pytest.approx(-34.53 - 38 * math.log10(d))


@pytest.mark.parametrize("mode", ["per_link", "per_waveguide"])
def test_line_of_sight_probability(mode):
    """With no gain otherwise, an entry is large exactly when it has line of sight."""
    channel = PinchingChannel(Scheme(2, 2), 1, los=mode, shadowing_db=0, nlos_gain_db=-200)
    seen = (channel.sample(DRAWS, seeded())[:, 0].abs() > 1e-10).double().numpy()
    p = 1 - geometry(2, 2, 1, 250)[1][0] / 300
    assert (np.abs(seen.mean(0) - p) < 4 * np.sqrt(p * (1 - p) / DRAWS)).all()
    correlation, noise = np.corrcoef(seen.T), 4 / math.sqrt(DRAWS)
    assert correlation[0, 1] == pytest.approx(float(mode == "per_waveguide"), abs=noise)
    assert abs(correlation[0, 2]) < noise


def test_shadowing_covariance():
    """A huge Rician factor leaves only the shadowing in the level."""
    channel = PinchingChannel(Scheme(1, 2), 1, los="always", rician_k_db=150)
    level = 20 * channel.sample(DRAWS, seeded())[:, 0].abs().double().log10()
    across = 32 + 32 * 2 ** (-250 / 100)
    expected = [[64, across], [across, 64]]
    np.testing.assert_allclose(level.T.cov(), expected, atol=4 * 64 * math.sqrt(2 / DRAWS))


def test_a_frozen_state_comes_from_the_seed():
    first, same, other = (
        PinchingChannel(Scheme(), large_scale="frozen", seed=seed) for seed in (1, 1, 2)
    )
    mean, variance = first.moments()
    assert torch.equal(variance, same.moments()[1])
    assert not torch.equal(variance, other.moments()[1])
    z = (first.sample(DRAWS, seeded(), torch.complex128) - mean) / variance.sqrt()
    assert (z.abs().square().mean(0) - 1).abs().max() < 4 / math.sqrt(DRAWS)


def test_sampling_leaves_the_global_generator_alone():
    before, channel = torch.get_rng_state(), PinchingChannel(Scheme())
    assert torch.equal(channel.sample(8, seeded()), channel.sample(8, seeded()))
    assert channel.sample(0, seeded()).shape == (0, 2, 4)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    "options",
    [{"n_r": 0}, {"los": "often"}, {"carrier_hz": 0}, {"rx_position_m": (1, 2)}, {"height": 3}],
)
def test_bad_options_name_the_key(options):
    with pytest.raises(InputError, match=f"channel.{next(iter(options))}"):
        PinchingChannel(Scheme(), **options)


@pytest.mark.parametrize(("n_t", "n_r", "batch"), [(4, 2, 700), (3, 1, 1), (64, 9, 5), (2, 2, 0)])
def test_the_compiled_draw_is_the_mean_plus_the_scatter(n_t, n_r, batch):
    links = PinchingChannel(Scheme(n_t), n_r, los_phase="geometric")._model.links
    uniform = torch.rand(batch, n_r, n_t, dtype=torch.float64, generator=seeded())
    white = torch.randn(batch, n_r + n_t, dtype=torch.float64, generator=seeded(1))
    scatter = gaussian(batch, n_r, n_t, generator=seeded(2))
    mean, std = links.mean_and_std(*links.state(uniform, white))
    found = links.apply_compiled(scatter.clone(), uniform, white)
    torch.testing.assert_close(found, mean + std * scatter, rtol=1e-12, atol=0)
