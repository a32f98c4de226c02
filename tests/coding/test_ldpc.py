"""The 5G code through Sionna."""

import math
import pickle
import re
import sys
from pathlib import Path

import pytest
import torch
from helpers import seeded
from processes import Python

import paim_torch as pt
from paim_torch.coding.ldpc import _blocks

pytestmark = pytest.mark.usefixtures("undrawn")
pytest.importorskip("sionna")

UNTOUCHED = """
import torch, paim_torch as pt
torch.manual_seed(7)
before = torch.get_rng_state()
code = pt.LDPC(64, 128)
assert torch.equal(before, torch.get_rng_state())

import sionna.phy
sionna.phy.config._device = "cuda:0"  # as on a machine with a GPU
bits = torch.randint(2, (4, 32))
code = pt.LDPC(32, 96)
assert torch.equal(code.decode(torch.inf * (code.encode(bits) - 0.5)), bits)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ebn0_db", "fer", "frames"), [(1.0, 0.477, 400), (1.5, 0.0623, 1200)])
def test_aff3ct_reference_curve(ebn0_db, fer, frames):
    """AFF3CT's (1024, 512) code with BPSK and 20 iterations; each rests on 100 frame errors."""
    scheme = pt.Scheme(1, 1, 1, 2)
    link = scheme, pt.AWGNChannel(scheme, 1), pt.exact_detector(scheme)
    stop = pt.Stop(0, max_trials=1024 * frames)
    (row,) = pt.simulate(*link, ebn0_db=ebn0_db, code=pt.LDPC(512, 1024, 20), stop=stop)
    error = math.sqrt(fer * (1 - fer) * (fer / 100 + 1 / frames))
    assert row["frames"] == frames and abs(row["fer"] - fer) < 4 * error


def test_a_clip_at_the_decoders_own_limit_changes_nothing():
    scheme = pt.Scheme()
    options = {"ebn0_db": 4, "code": pt.LDPC(32, 64), "stop": pt.Stop(0, max_trials=8000)}
    detectors = (pt.exact_detector(scheme, clip=clip) for clip in (None, 20))
    free, clipped = (
        pt.simulate(scheme, pt.RayleighChannel(scheme), d, **options) for d in detectors
    )
    assert free.bit_errors == clipped.bit_errors > 0


def test_sionna_changes_neither_the_generator_nor_the_device(workdir):
    Path("untouched.py").write_text(UNTOUCHED)
    Python("untouched.py").finish()


def test_it_pickles_small():
    assert len(pickle.dumps(pt.LDPC())) < 200


@pytest.mark.parametrize("sizes", ["k=11", "k=1000", "k=100", "n=500", "k=9000 code.n=20000"])
def test_an_impossible_size_is_refused_by_key(cli, sizes):
    text = cli("code=ldpc", *f"code.{sizes}".split(), code=2)
    assert "code.k=" in text and "code.n=" in text


def test_the_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    assert "code=ldpc needs the fec extra" in cli("code=ldpc", code=2)


def test_the_experiment_compares_one_information_rate(cli):
    text = cli("+experiment=coded", "ebn0_db=[0,4]", "stop.max_trials=1024", "hydra.run.dir=run")
    rates = {row["information_bits_per_use"] for c in pt.load_results("run").values() for row in c}
    assert len(rates) == 1 and "like for like" not in text


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ((95, 100), "too few parity bits"),
        ((12, 13), "too few parity bits"),
        ((20, 21), "from 22 to 100"),
        ((3830, 15000), "to 11490 or from 15320"),
        ((95, 103, 1), "code.iterations=1 is too few"),
    ],
)
def test_a_refusal_names_the_cause_and_a_size_that_works(sizes, cause):
    with pytest.raises(pt.InputError, match=cause) as caught:
        pt.LDPC(*sizes)
    advice = re.findall(r"code\.(\w+)=(\d+)", str(caught.value).partition("; try")[2])
    code = pt.LDPC(**{"k": sizes[0], "n": sizes[1]} | {name: int(value) for name, value in advice})
    bits = torch.randint(2, (4, code.k), generator=seeded())
    assert torch.equal(code.decode(20 * (code.encode(bits) - 0.5)), bits)


def test_the_rate_is_set_by_the_sizes(cli):
    assert "code.k / code.n" in cli("code=ldpc", "code.rate=0.5", code=2)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "n", "snr_db"), [(64, 128, 2), (100, 450, -3), (400, 500, 4.5)])
def test_stopping_early_decodes_the_frames_that_sionna_does(k, n, snr_db):
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    (encoder, decoder), code = _blocks(k, n, "cpu"), pt.LDPC(k, n)
    bits, snr = torch.randint(2, (200, k), generator=seeded()), 10 ** (snr_db / 10)
    llr = 2 * snr * (2 * code.encode(bits) - 1 + torch.randn(200, n, generator=seeded()) / snr**0.5)
    stepped = decoder.stepped(decoder.of_all_bits(llr), 20)[:, :k]
    in_full = LDPC5GDecoder(encoder, num_iter=20, device="cpu")(llr)
    right = (in_full == bits).all(1)
    assert 20 < right.sum() < 195
    for found in (code.decode(llr), stepped):  # rounding may tip a frame that is on the edge
        assert ((found == bits).all(1) != right).sum() <= 2
