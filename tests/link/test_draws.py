"""The link's random draws, which the test of pairs takes as given, and what a batch shows."""

from dataclasses import replace

import torch
from plain_link import tilt

import paim_torch as pt
from paim_torch.link.link import Link
from paim_torch.simulation.samplers.plain import ErrorSampler

SCHEME = pt.Scheme(1, 2)


def two_users(**options):
    return Link(SCHEME, pt.RayleighChannel(SCHEME, 1, n_users=2), noise_dbm=3, **options)


def test_all_draws_are_independent_and_have_their_variances():
    link, size, columns = two_users(pilots=4, symbols_per_draw=2), 20_000, []
    for batch in range(2):
        draws = link.draw(size, 0, batch)
        columns += [
            draws.h,
            draws.noise / link.noise_var**0.5,
            draws.estimate_error / (link.noise_var / 4) ** 0.5,
            SCHEME.tables.vectors(draws.words, torch.complex64),
        ]
    samples = torch.cat([column.flatten(1) for column in columns], 1)
    covariance = samples.mH @ samples / size
    assert (covariance - torch.eye(len(covariance))).abs().max() < 4.5 / size**0.5


def test_a_metric_sees_the_true_channel_with_weights_from_the_estimate():
    link = two_users(pilots=1, precoder=tilt)
    draws = link.draw(5, 0)
    weights = tilt((2 * draws.h + draws.estimate_error).flatten(1, 2), link.noise_var)
    assert torch.allclose(pt.Batch(link, draws, 2.0, ()).h, 2 * draws.h * weights[:, None, None])


def test_the_error_count_does_not_skip_an_impairment():
    scheme = pt.Scheme(1, m=2)
    link = Link(scheme, pt.AWGNChannel(scheme), detector=pt.exact_detector(scheme))
    sampler = ErrorSampler(replace(link, impairments=[lambda y, *_: -y]), 0, pt.Stop())
    (counts,) = sampler.prepare(0)([40.0], slice(0, 20))
    assert counts["bit_errors"] == 20
