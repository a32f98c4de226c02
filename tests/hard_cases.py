"""Sizes, channels and SNRs on which an exact search is most likely to go wrong."""

import random

import torch
from helpers import gaussian, seeded, transmit

from paim_torch import PinchingChannel, Scheme

KINDS = ("rayleigh", "duplicate", "zero", "los", "parallel", "apart", "tiny", "all zero")
SNRS_DB = (-20, 5, 25, 80, 200, None)


def random_size(rng):
    while True:
        n_t, m = rng.choice([1, 2, 3, 4, 6]), rng.choice([1, 2, 4, 8, 16, 64])
        n_wg, n_a = rng.randint(1, 4), rng.randint(1, n_t)
        if (m > 1 or n_a < n_t) and (scheme := Scheme(n_t, n_wg, n_a, m)).num_bits <= 12:
            return scheme, rng.randint(1, 5)


def channels(kind, scheme, n_r, generator):
    h = gaussian(24, n_r, scheme.num_positions, generator=generator)
    if kind == "duplicate":
        h[..., -1] = h[..., 0]
    elif kind == "zero":
        h[..., 0] = 0
    elif kind == "los":
        site = {"los": "always", "waveguide_spacing_m": 1.0, "rician_k_db": 60}
        h = PinchingChannel(scheme, n_r, **site).sample(24, generator, h.dtype)
    elif kind == "parallel":
        h = h[..., :1] + 1e-9 * h
    elif kind == "apart":
        h[..., : scheme.n_t] *= 10 ** (-50 / 20)
    return h * {"tiny": 1e-6, "all zero": 0}.get(kind, 1)


def hard_inputs(kind):
    """A scheme, `y`, `h` and the noise variance, for each SNR and precision."""
    rng, generator = random.Random(kind), seeded(len(kind))
    for snr_db in SNRS_DB * 2:
        for dtype in (torch.complex64, torch.complex128):
            scheme, n_r = random_size(rng)
            h = channels(kind, scheme, n_r, generator).to(dtype)
            power = h.abs().square().mean().item() or 1.0
            noise_var = 0.0 if snr_db is None else power * 10 ** (-snr_db / 10)
            yield scheme, transmit(scheme, h, noise_var, generator)[1], h, noise_var
