"""A decision from one pilot on one thread: each receiver beside the unfolded detector network."""

from functools import partial

import torch
from inputs import observe
from timing import best_batch, race, verdict

import paim_torch as pt

SCHEME, N_R, MOST_MICROSECONDS = pt.Scheme(n_wg=2), 4, 20

if __name__ == "__main__":
    torch.set_num_threads(1)
    channel, search = (
        pt.PinchingChannel(SCHEME, N_R, waveguide_spacing_m=1.0),
        pt.exact_detector(SCHEME),
    )
    y, h, noise_var = observe(channel, 15, 2**13)
    amplitude = SCHEME.position_power(15) ** 0.5
    h = h + torch.randn_like(h) * noise_var**0.5

    def estimating(estimator: pt.BayesEstimator | pt.NeuralEstimator, size: int) -> None:
        found = estimator(h[:size] / amplitude, noise_var / amplitude**2)
        search(y[:size], found * amplitude, noise_var)

    # Weights do not change the time, so the networks are left untrained.
    network = pt.NeuralEstimator(SCHEME, N_R, pt.EstimatorNetwork(SCHEME, N_R)).eval()
    unfolded = pt.NeuralDetector(SCHEME, N_R, pt.UnfoldedNetwork(SCHEME, N_R)).eval()
    receivers = {
        "neural estimate and exact search": partial(estimating, network),
        "Bayes estimate and exact search": partial(estimating, pt.BayesEstimator(channel)),
        "unfolded detector network": lambda size: unfolded(y[:size], h[:size], noise_var),
    }
    with torch.inference_mode():
        sides = [best_batch(partial(partial, one), [512, 2048, 8192]) for one in receivers.values()]
        rates = race(*sides)
    for name, rate in zip(receivers, rates, strict=True):
        print(f"{name}: {1e6 / rate:.1f} µs a decision, {rate / rates[-1]:.1f}x the last")
    print(f"under {MOST_MICROSECONDS} µs: {verdict(1e6 / rates[0] < MOST_MICROSECONDS)}")
