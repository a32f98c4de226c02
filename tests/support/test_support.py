import math

import numpy as np
import pytest
import torch
from helpers import seeded
from scipy import stats

from paim_torch import InputError, ResultWarning
from paim_torch.support.draw_kernels import fill_normal
from paim_torch.support.draws import complex_normal
from paim_torch.support.files import replacing, write_whole
from paim_torch.support.levels import parse_powers
from paim_torch.support.seeds import stream


def test_compiled_normals_equal_box_muller_on_splitmix64():
    state, expected = 1234567, []
    for _ in range(5000):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        z ^= z >> 31
        radius = 2 * math.sqrt(-math.log(((z >> 25) + 0.5) / 2**39))
        angle = math.pi * (z % 2**24 / 2**24 - 0.5)
        expected += [
            radius * math.cos(angle) * (1 if z >> 24 & 1 else -1),
            radius * math.sin(angle),
        ]
    out = np.empty(10_000, np.float32)
    fill_normal(out, 1234567, 2.0)
    # Rounding the uniform draw to float32 moves the smallest radii by up to 1e-5.
    np.testing.assert_allclose(out, expected, rtol=1e-6, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_normals_are_circular_gaussian_and_independent(dtype):
    n = 2_000_000
    z = complex_normal((n,), seeded(), dtype).numpy().astype(complex)
    assert stats.kstest(np.abs(z) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(z), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    for level in (1e-4, 9.0):  # both tails: deep fades and large noise
        p = 1 - math.exp(-level)
        assert abs((np.abs(z) ** 2 < level).mean() - p) < 4 * math.sqrt(p * (1 - p) / n)
    for lag in (1, 2, 8):
        assert abs(np.mean(z[lag:] * z[:-lag].conj())) < 4 / math.sqrt(n)


def test_seeds_that_share_their_low_bits_differ():
    draws = {torch.rand(1, generator=stream(seed, 0)).item() for seed in (1, 1 + 2**32, 1 + 2**64)}
    assert len(draws) == 3


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (5, [5]),
        ("10:5:20", [10, 15, 20]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("5:-5:-5", [5, 0, -5]),
        (np.array([1, 1, 2]), [1, 2]),
    ],
)
def test_powers(given, expected):
    assert parse_powers(given) == expected


@pytest.mark.parametrize(
    "given", [[], [math.nan], "0:0:5", "5:1:0", "0:1e-9:100", "1:2", 1e9, None]
)
def test_bad_powers_name_the_key(given):
    with pytest.raises(InputError, match="power_dbm"):
        parse_powers(given)
    with pytest.raises(InputError, match=r"^train\.power_dbm"):
        parse_powers(given, "train.power_dbm")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    write_whole(path, "old")
    with pytest.raises(OSError, match=r"kept\.txt"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("kept.txt", "old")]


@pytest.mark.parametrize("text", ["0:30:5", "5:30:5", "-20:10:2", "0:31:5"])
def test_a_range_in_pythons_order_is_questioned(text):
    start, stop, step = text.split(":")
    with pytest.warns(ResultWarning, match=f"Did you mean power_dbm={start}:{step}:{stop}"):
        parse_powers(text)
    with pytest.raises(InputError, match="Did you mean power_dbm=10:5:30"):
        parse_powers("10:30:5")
    assert parse_powers("0:4:10") == [0, 4, 8] and parse_powers("-24:5:1")[-1] == 1
