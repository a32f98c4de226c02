import math
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import counts, gaussian, read_csv, seeded

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("undrawn")

SCHEME = pt.Scheme(n_wg=2)
TINY = "csi=pilots", "power_dbm=5", "stop.max_trials=600"
OWN = """
import torch

class Scaled:
    def __init__(self, factor: float = 1.0):
        self.factor = factor

    def __call__(self, h, error_var):
        return self.factor * h

class Real:
    def __call__(self, h, error_var):
        return h.real

class Random:
    def __call__(self, h, error_var):
        return h * torch.rand(())

class Watching(torch.nn.Module):
    def forward(self, h, noise_var):
        assert len(h) <= 128 or (h == h[0, 0, 0]).all()  # the start-up checks give it true draws
        return torch.ones_like(h[:, 0])

class Constant:
    def __call__(self, h, error_var):
        return torch.full_like(h, 1e-4)
"""


def seen(channel, snr_db, draws=4000):
    h = channel.sample(draws, seeded(), torch.complex128)
    error_var = h.abs().square().mean().item() * 10 ** (-snr_db / 10)
    return h, h + gaussian(*h.shape, generator=seeded(1)) * error_var**0.5, error_var


@pytest.mark.parametrize(
    "options", [{}, {"tx_correlation": 0.7, "rx_correlation": -0.4, "rician_k_db": 3}]
)
def test_under_fading_it_is_the_linear_mmse_estimate(options):
    channel = pt.RayleighChannel(SCHEME, 3, **options)
    _, rough, error_var = seen(channel, 3, 50)
    k = 10 ** (options.get("rician_k_db", -math.inf) / 10)
    rx, tx = (
        options.get(f"{end}_correlation", 0.0) ** np.abs(np.arange(n)[:, None] - np.arange(n))
        for end, n in (("rx", 3), ("tx", 8))
    )
    covariance, mean = np.kron(rx, tx) / (k + 1), math.sqrt(k / (k + 1))
    gain = covariance @ np.linalg.inv(covariance + error_var * np.eye(24))
    expected = mean + (rough.flatten(1).numpy() - mean) @ gain.T
    np.testing.assert_allclose(pt.BayesEstimator(channel)(rough, error_var).flatten(1), expected)


@pytest.mark.slow
def test_outdoors_it_is_the_mean_of_the_draws_that_explain_the_pilots():
    scheme = pt.Scheme(n_t=2)
    channel = pt.PinchingChannel(scheme, 1, los_phase="geometric")
    _, rough, error_var = seen(channel, 6, 12)
    prior = channel.sample(400_000, seeded(2), torch.complex128).flatten(1)
    weight = (-(rough.flatten(1)[:, None] - prior).abs().square().sum(2) / error_var).softmax(1)
    expected = weight.to(prior) @ prior
    spread = (weight[..., None] ** 2 * (prior - expected[:, None]).abs().square()).sum(1).sqrt()
    found = pt.BayesEstimator(channel)(rough, error_var).flatten(1)
    assert ((found - expected).abs() < 4 * spread + 0.02 * error_var**0.5).all()  # and the grid


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"waveguide_spacing_m": 1.0, "los": "per_waveguide"},
        {"placement": "spread", "los_phase": "geometric"},
        {"los": "never", "shadowing_db": 20},
        {"los": "always", "shadowing_db": 0},
    ],
)
@pytest.mark.parametrize("snr_db", [-10, 10, 40, 100])
def test_it_is_never_worse_than_least_squares(options, snr_db):
    channel = pt.PinchingChannel(SCHEME, 2, **options)
    h, rough, error_var = seen(channel, snr_db, 1000)
    found = pt.BayesEstimator(channel)(rough.to(torch.complex64), error_var)
    gain = ((rough - h).abs().square() - (found - h).abs().square()).mean((1, 2)) / error_var
    assert gain.mean() > (0.1 if snr_db < 0 else -4 * gain.std() / math.sqrt(len(gain)))


def test_it_does_not_know_a_frozen_state():
    redrawn = pt.PinchingChannel(SCHEME, 2)
    _, rough, error_var = seen(redrawn, 5, 20)
    for seed in (0, 1):
        frozen = pt.PinchingChannel(SCHEME, 2, large_scale="frozen", seed=seed)
        found = pt.BayesEstimator(frozen)(rough, error_var)
        assert torch.equal(found, pt.BayesEstimator(redrawn)(rough, error_var))


@pytest.mark.parametrize(
    "keys",
    [
        "channel=room",
        "channel=room channel.rx_position_m=[1,1,0] channel.rician_k_db=3",
        "channel=file channel.path=h.npy",
    ],
)
def test_it_is_refused_without_a_law(cli, keys):
    np.save("h.npy", np.ones((5, 2, 4), complex))
    assert "csi.estimator=bayes needs" in cli(*TINY, "csi.estimator=bayes", *keys.split(), code=2)


def test_the_keys(cli):
    Path("own.py").write_text(OWN)
    cli(*TINY, "sweep.csi.estimator=[least_squares,Bayes,own.Scaled]", "hydra.run.dir=run")
    rows = read_csv("run/results.csv")
    assert [row["csi_estimator"] for row in rows] == ["least_squares", "bayes", "own.Scaled"]
    assert rows[0]["bit_errors"] == rows[2]["bit_errors"] != rows[1]["bit_errors"]
    cli("run/config.yaml", "hydra.run.dir=again")
    assert counts("again") == counts("run")
    for own in ("csi.estimator=own.Scaled", "csi._target_=own.Scaled"):
        assert "larger error than least squares" in cli(*TINY, own, "csi.factor=3", "csi.pilots=2")
    cli(*TINY, "csi.estimator=own.Constant", "precoder._target_=own.Watching")
    assert "csi=perfect does not use it" in cli(*TINY[1:], "csi.estimator=bayes")
    assert "bayes does not use it" in cli(*TINY, "csi.estimator=bayes", "csi.checkpoint=x")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("csi.estimator=mmse", "least_squares"),
        ("csi.estimator=neural", "csi.checkpoint=PATH"),
        ("csi.estimator=own.Real", "must be complex"),
        ("csi.estimator=own.Random", "a second call"),
        ("csi.pilots=0", "csi.pilots"),
    ],
)
def test_mistakes(cli, key, message):
    Path("own.py").write_text(OWN)
    assert message in cli(*TINY, key, code=2)


def test_an_estimator_needs_pilots():
    channel = pt.RayleighChannel(SCHEME)
    with pytest.raises(pt.InputError, match="needs pilots"):
        pt.simulate(SCHEME, channel, pt.ML(SCHEME), 0, channel_estimator=pt.BayesEstimator(channel))
