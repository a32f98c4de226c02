"""Coded links, with codes so simple that their error rates have closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FIXTURES, bpsk_over_rayleigh, counts, gaussian, read_csv, seeded, standard_error
from scipy import integrate, special, stats

import paim_torch as pt
from paim_torch.coding.framing import Framing

BPSK = pt.Scheme(1, 1, 1, 2)
REPEAT = """
class Repeat:
    def __init__(self, k=8, times=2, sign=1):
        self.k, self.n, self.sign = k, k * times, sign

    def encode(self, bits):
        return bits.repeat(1, self.n // self.k)

    def decode(self, llr):
        return self.sign * llr.unflatten(1, (-1, self.k)).sum(1) > 0
"""
exec(REPEAT, scope := {})
Repeat = scope["Repeat"]
OWN = "code._target_=repeat.Repeat"


@pytest.fixture(autouse=True)
def own_code(workdir):
    Path("repeat.py").write_text(REPEAT)


def run(code, channel, trials, scheme=BPSK, **options):
    stop, detector = pt.Stop(0, max_trials=trials), pt.exact_detector(scheme)
    return pt.simulate(scheme, channel, detector, code=code, stop=stop, **options)


def assert_fer(curve, expected):
    assert abs(curve.fer - expected) < 4 * standard_error(curve, "fer")


def test_repetition_on_awgn_gains_nothing_in_ebn0():
    curve = run(Repeat(10, 3), pt.AWGNChannel(BPSK, 1), 600_000, ebn0_db=3)
    ber = special.ndtr(-math.sqrt(2 * 10**0.3))
    assert abs(curve.ber - ber) < 4 * standard_error(curve)
    assert_fer(curve, 1 - (1 - ber) ** 10)
    (row,) = curve
    assert row["frames"] == 20_000 and row["bit_errors"] == round(row["ber"] * 200_000)
    assert row["power_dbm"] == pytest.approx(3 - 10 * math.log10(3))
    exact = stats.binomtest(row["frame_errors"], row["frames"]).proportion_ci()
    assert (row["fer_low"], row["fer_high"]) == pytest.approx(exact)


@pytest.mark.parametrize(("symbols", "branches"), [(1, 2), (16, 1), (70, 1)])
def test_a_frame_has_the_diversity_of_its_draws(symbols, branches):
    channel = pt.RayleighChannel(BPSK, 1)
    curve = run(Repeat(), channel, 1_280_000, power_dbm=5, symbols_per_draw=symbols)
    snr_db = 5 + 10 * math.log10(2 / branches)
    assert abs(curve.ber - bpsk_over_rayleigh(snr_db, branches)) < 4 * standard_error(curve)
    assert curve.channel_draws == 1_280_000 // {1: 1, 16: 16, 70: 64}[symbols]


def test_the_fer_interval_covers_when_frames_share_a_draw():
    def wrong(gain):
        return (1 - special.ndtr(math.sqrt(4 * 10**0.5 * gain)) ** 8) * math.exp(-gain)

    truth, channel = integrate.quad(wrong, 0, 50)[0], pt.RayleighChannel(BPSK, 1)
    options = {"power_dbm": 5, "symbols_per_draw": 320}
    curves = [run(Repeat(), channel, 320 * 150, seed=seed, **options) for seed in range(100)]
    covered = sum(c.fer_low[0] <= truth <= c.fer_high[0] for c in curves)
    assert covered >= 95 - 4 * math.sqrt(100 * 0.95 * 0.05)
    widths = np.mean([c.fer_high - c.fer_low for c in curves])
    assert widths < 1.5 * 2 * 1.96 * np.std([c.fer for c in curves])


def test_padding_costs_energy_and_breaks_nothing():
    scheme = pt.Scheme(4, 1, 1, 8)  # 16 coded bits take four uses of 5
    options = {"ebn0_db": 50, "symbols_per_draw": 3, "pilots": 4}
    (row,) = run(Repeat(), pt.RayleighChannel(scheme, 4), 4001, scheme, **options)
    assert (row["trials"], row["frames"], row["channel_draws"]) == (4000, 1000, 2000)
    assert row["information_bits_per_use"] == 2 and row["fer"] == 0 and row["upper_limit"]


@pytest.mark.parametrize("seed", range(20))
def test_every_coded_bit_has_one_place_in_its_own_block(seed):
    n, bits, symbols, users = np.random.default_rng(seed).integers(1, [40, 7, 50, 4]).tolist()
    framing = Framing(1, n, bits, symbols, users)
    size = framing.block_draws * framing.draw_uses * users * bits
    places = framing.frames_in(torch.arange(3 * size)).view(3, users, -1, n)
    assert places.unique().numel() == places.numel() == 3 * users * framing.block_frames * n
    assert (places // size == torch.arange(3)[:, None, None, None]).all()
    assert (places // bits % users == torch.arange(users)[:, None, None]).all()
    assert (places[..., 0] % bits == 0).all() and framing.draw_uses <= symbols


def test_a_reused_file_cannot_narrow_the_interval():
    np.save("h.npy", gaussian(100, 1, 1, generator=seeded()).numpy())
    channel = pt.FileChannel(BPSK, 1, path="h.npy")
    options = {"power_dbm": 3, "noise_dbm": 0, "symbols_per_draw": 8}
    with pytest.warns(pt.ResultWarning, match="50 sets of 2 channels"):
        few, many = (run(Repeat(), channel, n, **options) for n in (160_000, 1_600_000))
    assert many.fer_high - many.fer_low > 0.8 * (few.fer_high - few.fer_low) > 0.05
    assert many.channel_draws == 100


@pytest.mark.parametrize("executor", ["local", pytest.param("dask", marks=pytest.mark.thorough)])
def test_resuming_and_the_stopping_rules(cli, executor):
    keys = OWN, "power_dbm=[-5,10]", "symbols_per_draw=3", "stop.precision=0", "stop.errors=300"
    cli(*keys, "hydra.run.dir=whole")
    assert all(int(row["frame_errors"]) >= 300 for row in read_csv("whole/results.csv"))
    assert Path("whole/fer.png").exists()
    cli(*keys, "stop.max_trials=1001", "hydra.run.dir=cut")
    cli(*keys, f"executor={executor}", "executor.workers=1", "hydra.run.dir=cut")
    assert read_csv("cut/results.csv") == read_csv("whole/results.csv")
    assert "code.times" in cli(*keys, "code.times=3", "hydra.run.dir=cut", code=2)


def test_a_neural_detector_feeds_a_code(cli):
    link = "scheme.n_wg=2", "channel.n_r=4", "channel.waveguide_spacing_m=1", "power_dbm=5"
    neural = "detector=neural", f"detector.checkpoint={FIXTURES / 'checkpoint_v1.ckpt'}"
    keys = *link, *neural, "stop.max_trials=2000"
    cli(*keys, OWN, "code.times=4", "hydra.run.dir=coded")
    cli(*keys, "hydra.run.dir=plain")
    assert float(counts("coded")[0][5]) < float(counts("plain")[0][5]) / 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("detector=lmmse", "detector LMMSE gives only hard bits"),
        ("code.sign=-1", "wrong sign"),
        ("code.times=0", "code.n"),
        ("estimator=importance", "does not apply with a code"),
        ("stop.max_trials=3", "4 channel uses that code.n takes"),
        ("code._target_=collections.Counter", "lacks k, n, encode, decode"),
        ("code._target_=null code=none plot.y=fer", "needs a code"),
        ("scheme.n_wg=7 channel.n_r=8 detector=bosd detector.backend=torch", "detector.backend"),
    ],
)
def test_mistakes_are_refused_at_the_start(cli, keys, message):
    assert message in cli(OWN, *keys.split(), "hydra.run.dir=run", code=2)
    assert not Path("run").exists()


def test_settings_that_do_nothing_are_named(cli):
    tiny = "power_dbm=0", "stop.max_trials=64"
    assert "it needs a code" in cli(*tiny, "detector.clip=8")
    assert "code=none does not use it" in cli(*tiny, "code.k=100")
    assert "does not apply with a code" in cli(*tiny, OWN, "bound=true")


def test_bitwise_information_of_bpsk_is_its_capacity():
    def loss(llr):
        return stats.norm.pdf(llr, 4, math.sqrt(8)) * np.logaddexp(0, -llr) / math.log(2)

    found = pt.bitwise_information(BPSK, pt.AWGNChannel(BPSK, 1), pt.exact_detector(BPSK), 0)
    assert abs(found.bits - 1 + integrate.quad(loss, -40, 40)[0]) < 4 * found.standard_error


def test_bitwise_information_ranks_receivers(cli):
    curves = (
        "curves=[{detector:ml,mutual_information:true},{},{detector.clip:1,label:c},{csi:pilots}]"
    )
    keys = "channel=rayleigh", "power_dbm=6", "bitwise_information=true", "stop.max_trials=64"
    cli(*keys, curves, "hydra.run.dir=run")
    rows = [curve.rows[0] for curve in pt.load_results("run").values()]
    exact, default, clipped, estimated = (row["bitwise_information"] for row in rows)
    assert rows[0]["mutual_information"] > exact > max(clipped, estimated)
    assert default == pytest.approx(exact)
    assert Path("run/bitwise_information.png").exists()
    assert "needs LLRs" in cli(*keys, "detector=lmmse", code=2)
