"""The neural channel estimator, and training on a finite set of draws."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FIXTURES, counts, gaussian, read_csv, seeded

import paim_torch as pt
from paim_torch.channel.files.stored import DatasetSplit

pytestmark = pytest.mark.usefixtures("undrawn")

CHECKPOINT = FIXTURES / "checkpoint_v2.ckpt"
NEURAL = "csi=pilots", "csi.estimator=neural"
SHORT = (
    *("train.enabled=true", "train.steps_per_epoch=10", "train.validation_batches=1"),
    *("train.batch_size=64", "stop.max_trials=1000", "stop.precision=0"),
)
# Each matrix holds its own number, and the channel notes which ones are taken.
NUMBERED = """
import torch
from paim_torch import Channel

taken = []

class Numbered(Channel):
    noise_dbm = 30.0

    def __len__(self):
        return 50

    def take(self, rows, dtype):
        taken.append((len(rows), set(rows.tolist())))
        phases = torch.as_tensor(rows)[:, None, None] * torch.arange(8.0).view(2, 4)
        return (1j * phases).exp().to(dtype)

    def sample(self, batch, generator):
        return self.take(torch.randint(50, (batch,), generator=generator).numpy(), torch.complex64)
"""


@pytest.mark.slow
@pytest.mark.thorough
def test_both_estimators_gain_over_least_squares():
    scheme = pt.Scheme(n_wg=2)
    channel = pt.PinchingChannel(scheme, 4, waveguide_spacing_m=1.0)

    def ber(power_dbm, estimator):
        options = {"pilots": 1, "channel_estimator": estimator, "stop": pt.Stop(0, max_trials=1e5)}
        return pt.simulate(scheme, channel, pt.exact_detector(scheme), power_dbm, **options).ber

    plain = ber(14.5, None)
    for estimator in (pt.BayesEstimator(channel), pt.NeuralEstimator.load(CHECKPOINT)):
        assert ber(14.5 - 1.2, estimator) < plain


def test_scale_changes_nothing_and_a_checkpoint_saves_again(workdir):
    estimator, h = pt.NeuralEstimator.load(CHECKPOINT), gaussian(5, 4, 8, generator=seeded())
    torch.testing.assert_close(
        estimator(h * 1e-6, 1e-13), estimator(h, 0.1) * 1e-6, atol=1e-11, rtol=0
    )
    assert estimator(0 * h, 0.0).isfinite().all() and estimator(h[:0], 1.0).shape == (0, 4, 8)
    estimator.save("again.ckpt")
    assert torch.equal(pt.NeuralEstimator.load("again.ckpt")(h, 0.1), estimator(h, 0.1))


def test_checkpoints_are_matched_to_their_use(cli):
    link = "scheme.n_wg=2", "channel.n_r=4", "power_dbm=5", "stop.max_trials=200"
    cli(*link, *NEURAL, f"csi.checkpoint={CHECKPOINT}", "scheme.m=16")  # any symbols will do
    assert "csi.checkpoint" in cli(*link[1:], *NEURAL, f"csi.checkpoint={CHECKPOINT}", code=2)
    text = cli(*link, "detector=neural", f"detector.checkpoint={CHECKPOINT}", code=2)
    assert "holds a trained estimator" in text
    old = f"csi.checkpoint={FIXTURES / 'checkpoint_v1.ckpt'}"
    assert "holds a trained detector" in cli(*link, *NEURAL, old, code=2)
    assert "csi.width" in cli(*link, *NEURAL, "train.enabled=true", "csi.width=0", code=2)


def test_it_learns_the_room_and_resumes(cli):
    run = *NEURAL, *SHORT, "channel=room", "power_dbm=-22", "train.learning_rate=0.02"
    cli(*run, "trainer.max_epochs=3", "hydra.run.dir=run")
    text = cli(*run, "trainer.max_epochs=8", "hydra.run.dir=run")
    assert "epoch 3:" not in text and "starts again" in text
    assert float(text.split("loss/validation ")[-1].split()[0].strip(",")) < 0.8
    (best,) = Path("run").glob("checkpoints/*/best.ckpt")
    assert "epoch 1" not in cli(*run, f"csi.checkpoint={best}", "hydra.run.dir=reused")
    assert counts("reused") == counts("run")


def test_an_estimator_and_a_detector_train_in_turn(cli):
    run = *NEURAL, *SHORT, "detector=neural", "power_dbm=5", "trainer.max_epochs=1", "label=both"
    assert cli(*run, "hydra.run.dir=run").count("epoch 1:") == 2
    pt.NeuralEstimator.load("run/checkpoints/both/csi/best.ckpt")
    pt.NeuralDetector.load("run/checkpoints/both/best.ckpt")
    assert "epoch" not in cli(*run, "hydra.run.dir=run")
    assert isinstance(pt.train(*NEURAL, *SHORT, "trainer.max_epochs=0"), pt.NeuralEstimator)


@pytest.mark.parametrize("network", ["csi=pilots csi.estimator=neural", "detector=neural"])
def test_stored_draws_are_shared_out_for_good(cli, network):
    Path("numbered.py").write_text(NUMBERED)
    link = "channel._target_=numbered.Numbered", "power_dbm=40", *network.split(), *SHORT
    pt.train(*link, "train.batch_size=100", "trainer.max_epochs=1", folder="run", progress=False)
    import numbered

    trained, validated = (
        set().union(*(s for n, s in numbered.taken if n == k)) for k in (100, 1024)
    )
    (best,) = Path("run").rglob("best.ckpt")
    numbered.taken.clear()
    key = f"{network.partition('=')[0]}.checkpoint={best}"
    assert "15 channels were reused" in cli(*link, key, "seed=5", "hydra.run.dir=later")
    simulated = set().union(*(rows for size, rows in numbered.taken if size >= 256))
    assert [len(rows) for rows in (trained, validated, simulated)] == [30, 5, 15]
    assert len(trained | validated | simulated) == 50

    numbered.taken.clear()
    cli(*link[:2], "stop.max_trials=1000", "held_out=true")
    assert simulated == set().union(*(rows for size, rows in numbered.taken if size >= 256))


@pytest.mark.parametrize("total", [3, 4, 10, 11, 1000])
def test_the_shares_of_a_file_are_disjoint(workdir, total):
    np.save("h.npy", np.arange(1, total + 1)[:, None, None] * np.ones((2, 4), complex))
    channel = pt.FileChannel(pt.Scheme(), path="h.npy", draw_axis="first")
    shares = [DatasetSplit(channel, purpose) for purpose in ("train", "validation", "held out")]
    numbers = [share.take(np.arange(len(share)))[:, 0, 0].real for share in shares]
    assert sorted(torch.cat(numbers).tolist()) == list(range(1, total + 1))
    assert all(map(len, numbers)) and len(numbers[2]) == math.ceil(0.3 * total)


def test_another_file_is_used_whole_and_a_short_one_is_refused(cli):
    for name, draws in (("a", 40), ("b", 40), ("short", 2)):
        np.save(name, gaussian(draws, 3, 4, generator=seeded(ord(name[0]))).numpy())
    link = "channel=file", "channel.n_r=3", "noise_dbm=0", "power_dbm=10", *NEURAL, *SHORT
    assert "12 of 40" in cli(*link, "channel.path=a.npy", "trainer.max_epochs=1", "hydra.run.dir=a")
    best = shutil.copy(*Path("a").rglob("best.ckpt"), "best.ckpt")
    cli(*link, "channel.path=b.npy", f"csi.checkpoint={best}", "hydra.run.dir=b")
    assert [read_csv(f"{run}/results.csv")[0]["channel_draws"] for run in "ab"] == ["12", "40"]
    assert "at least 3" in cli(*link, "channel.path=short.npy", code=2)
    assert "held_out" in cli("held_out=true", code=2)
