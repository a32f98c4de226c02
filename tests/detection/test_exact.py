"""One contract over every exact detector and backend: the metric of float64 brute force."""

import random
from functools import partial

import pytest
import torch
from hard_cases import KINDS, SNRS_DB, channels, hard_inputs
from helpers import SCHEMES, codebook, distances, gaussian, seeded, transmit

from paim_torch import BOSD, ML, InputError, Scheme, check_detector, exact_detector

EXACT = {
    "ml": ML,
    "auto": exact_detector,
    "bosd numba": partial(BOSD, backend="numba"),
    "bosd torch": partial(BOSD, backend="torch"),
    "sd numba": partial(BOSD, backend="numba", box_bounds=False),
    "sd torch": partial(BOSD, backend="torch", box_bounds=False),
}
pytestmark = pytest.mark.parametrize("make", EXACT.values(), ids=EXACT)


def assert_ml(detector, y, h, noise_var):
    bits = detector(y, h, noise_var)
    assert bits.shape == (len(y), detector.scheme.num_bits) and bits.dtype == torch.int64
    every = distances(detector.scheme, y, h).sqrt()
    number = bits @ 2 ** torch.arange(bits.shape[1] - 1, -1, -1)
    rounding = 1e-13 * (y.abs().double().norm(dim=1) + h.abs().double().norm(dim=(1, 2)))
    assert (every.gather(1, number[:, None])[:, 0] <= every.amin(1) + rounding).all()


@pytest.mark.parametrize("kind", KINDS)
def test_metric_equals_brute_force(make, kind):
    for scheme, *inputs in hard_inputs(kind):
        assert_ml(make(scheme), *inputs)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_every_kind_of_scheme(make, scheme):
    detector, rng, generator = make(scheme), random.Random(0), seeded()
    for kind in KINDS:
        for dtype in (torch.complex64, torch.complex128):
            h, snr_db = channels(kind, scheme, rng.randint(1, 4), generator), rng.choice(SNRS_DB)
            power = h.abs().square().mean().item() or 1.0
            noise_var = 0.0 if snr_db is None else power * 10 ** (-snr_db / 10)
            y = transmit(scheme, h.to(dtype), noise_var, generator)[1]
            assert_ml(detector, y, h.to(dtype), noise_var)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "n_r", "rows"),
    [
        ((4, 2, 1, 4), 4, 700),
        ((1, 3, 1, 8), 1, 300),
        ((4, 2, 2, 64), 3, 6),
        ((2, 1, 1, 1024), 2, 300),
    ],
)
def test_batches_of_any_length_and_layout(make, sizes, n_r, rows):
    scheme, generator = Scheme(*sizes), seeded()
    h = gaussian(scheme.num_positions, n_r, 2 * rows, generator=generator).permute(2, 1, 0)[::2]
    y = transmit(scheme, h, 0.05, generator)[1].T.contiguous().T
    for some in (slice(None), slice(1), slice(0)):
        assert_ml(make(scheme), y[some].conj(), h[some].conj(), torch.full((rows,), 0.05)[some])


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize(
    "scheme",
    [
        *(Scheme(*sizes) for sizes in [(4, 1, 1, 4), (2, 1, 1, 256), (3, 1, 2, 8), (2, 2, 1, 2)]),
        *(SCHEMES[name] for name in ("psk", "lone coupled", "qsm")),
    ],
    ids=repr,
)
def test_near_ties_in_single_precision(make, scheme, scale):
    """Halfway between a codeword and its nearest rival, only the inputs' rounding decides."""
    generator = seeded()
    h = (scale * gaussian(200, 2, scheme.num_positions, generator=generator)).to(torch.complex64)
    sent = transmit(scheme, h.to(torch.complex128), 0.0, generator)[1]
    rival = codebook(scheme)[distances(scheme, sent, h).argsort(1)[:, 1]]
    y = (sent + (h.to(rival) @ rival[..., None])[..., 0]) / 2
    assert_ml(make(scheme), y.to(h), h, 1.0)


def test_it_passes_the_public_checker(make):
    detector = make(Scheme(n_wg=2))
    check_detector(detector)
    assert detector.exact


def test_bad_inputs_are_refused_by_name(make):
    detector = make(Scheme(n_wg=2))
    h = gaussian(3, 2, 8, generator=seeded())
    y = h[..., 0]
    cases = [
        ("y holds NaN", y * torch.nan, h, 1.0),
        ("h holds NaN", y, h * torch.inf, 1.0),
        ("noise_var holds NaN", y, h, torch.nan),
        ("noise_var must", y, h, -1.0),
        ("noise_var must", y, h, torch.ones(2)),
        ("h must have shape", y, h[..., :7], 1.0),
        ("h must have shape", y[:2], h, 1.0),
        ("y must have shape", y[0], h, 1.0),
        ("y must be complex", y.real, h, 1.0),
    ]
    for message, *inputs in cases:
        with pytest.raises(InputError, match=message):
            detector(*inputs)
