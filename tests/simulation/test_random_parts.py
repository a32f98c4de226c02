"""A user's part may draw random numbers, and the counts must still depend on the seed alone."""

import random

import numpy as np
import pytest
import torch

import paim_torch as pt

SCHEME = pt.Scheme(n_t=2, m=2)


def guessing(draw, thread_safe=False):
    class Guess(pt.Detector):
        def forward(self, y, h, noise_var):
            return (torch.as_tensor(draw(len(y) * 2)) < 0.5).long().view(-1, 2)

    Guess.thread_safe = thread_safe
    return Guess(SCHEME)


def errors(detector, seed=0, **parts):
    channel, stop = pt.RayleighChannel(SCHEME), pt.Stop(0, max_trials=3000)
    curve = pt.simulate(SCHEME, channel, detector, [0, 5], stop=stop, seed=seed, **parts)
    return curve.bit_errors.tolist()


@pytest.mark.parametrize(
    "draw", [torch.rand, np.random.rand, lambda count: [random.random() for _ in range(count)]]
)
@pytest.mark.parametrize("thread_safe", [False, True])
def test_a_detector_that_uses_a_global_generator_is_repeated(draw, thread_safe):
    state = torch.get_rng_state()
    first = errors(guessing(draw, thread_safe))
    assert torch.equal(state, torch.get_rng_state())
    draw(5)
    assert first == errors(guessing(draw, thread_safe)) != errors(guessing(draw), seed=1)


def test_a_random_precoder_is_repeated_and_has_new_draws_in_each_batch():
    seen = []

    def phases(h, noise_var):
        seen.append((turns := torch.rand(len(h), 2))[0, 0].item())
        return torch.exp(2j * torch.pi * turns)

    first = errors(pt.ML(SCHEME), precoder=phases)
    assert len(set(seen[-6:])) == 3  # two powers share each batch
    assert first == errors(pt.ML(SCHEME), precoder=phases)


def test_a_generator_that_the_simulator_cannot_seed_is_refused():
    with pytest.raises(pt.InputError, match=r"could not be repeated.*call torch\.rand"):
        errors(guessing(np.random.default_rng(0).random))
