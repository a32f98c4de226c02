"""Correlated and Rician fading, against covariances and determinants worked out directly."""

import math

import numpy as np
import pytest
import torch
from helpers import pair_table, seeded, standard_error
from scipy import integrate, linalg

import paim_torch as pt

SCHEME = pt.Scheme(n_t=2, n_wg=2, m=2)
OPTIONS = {"tx_correlation": 0.7, "rx_correlation": 0.4, "rician_k_db": 3}
K = 10**0.3
R_T, R_R = linalg.toeplitz(0.7 ** np.arange(4)), linalg.toeplitz(0.4 ** np.arange(3))


def test_draws_have_the_stated_mean_and_covariance():
    channel, draws = pt.RayleighChannel(SCHEME, 3, **OPTIONS), 100_000
    scatter = channel.sample(draws, seeded()).flatten(1).numpy() - math.sqrt(K / (K + 1))
    assert abs(scatter.mean(0)).max() < 4 / math.sqrt(draws * (K + 1))
    covariance = scatter.T @ scatter.conj() * (K + 1) / draws
    assert abs(covariance - np.kron(R_R, R_T)).max() < 4 / math.sqrt(draws)
    pt.check_channel(channel)
    with pytest.raises(pt.InputError, match="correlated"):
        channel.moments()


def test_the_bound_is_craigs_integral_of_the_gaussian_quadratic_form():
    t, total = SCHEME.position_power(12) / 4, 0.0
    for d, weight in zip(*(part.numpy() for part in pair_table(SCHEME)), strict=True):
        mean = np.full(3, d.sum() * math.sqrt(K / (K + 1)))
        covariance = R_R * (d.conj() @ R_T @ d).real / (K + 1)

        def mgf(angle, mean=mean, covariance=covariance):
            rate = t / math.sin(angle) ** 2
            spread = np.eye(3) + rate * covariance
            form = (mean.conj() @ np.linalg.solve(spread, mean)).real
            return math.exp(-rate * form) / np.linalg.det(spread)

        total += weight * integrate.quad(mgf, 0, math.pi / 2)[0] / math.pi
    found = pt.channel_bound(SCHEME, pt.RayleighChannel(SCHEME, 3, **OPTIONS), 12)
    assert found.bound.item() == pytest.approx(total, rel=1e-6)


def test_importance_sampling_agrees_with_plain_trials():
    link = SCHEME, pt.RayleighChannel(SCHEME, 3, **OPTIONS), pt.exact_detector(SCHEME), [10, 18]
    a, b = (pt.simulate(*link, estimator=e, stop=pt.Stop(0.04)) for e in ("plain", "importance"))
    assert (abs(a.ber - b.ber) < 4 * np.hypot(standard_error(a), standard_error(b))).all()


def test_full_correlation_and_bad_values():
    h = pt.RayleighChannel(SCHEME, tx_correlation=1).sample(5, seeded(), torch.complex128)
    assert torch.allclose(h, h[..., :1])
    with pytest.raises(pt.InputError, match=r"channel\.rx_correlation"):
        pt.RayleighChannel(SCHEME, rx_correlation=1.1)


def test_a_subclass_keeps_its_own_attributes_of_the_options_names():
    class Own(pt.RayleighChannel):
        def __init__(self, scheme, rician_k_db):
            self.rician_k_db = rician_k_db
            super().__init__(scheme)

        def sample(self, batch, generator):
            return super().sample(batch, generator) + self.rician_k_db

    plain = pt.RayleighChannel(SCHEME)
    assert torch.equal(Own(SCHEME, 3).sample(4, seeded()), plain.sample(4, seeded()) + 3)
    with pytest.raises(pt.InputError, match="cannot be changed"):
        plain.rician_k_db = 3
