import signal
from pathlib import Path

import pytest
import torch
from helpers import FIXTURES, read_csv
from processes import command
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.data import DataLoader

from paim_torch import NeuralDetector, RayleighChannel, Scheme, load_results
from paim_torch.learning.data import LinkStream
from paim_torch.link.link import Link

pytestmark = pytest.mark.usefixtures("undrawn")

SHORT = (
    *("+experiment=train_detector", "power_dbm=[0,10]", "stop.max_trials=500"),
    *("train.steps_per_epoch=10", "train.validation_batches=2", "train.batch_size=32"),
)
# Its matched filter works only while the constellation keeps its imaginary part.
BUFFERED = """
import torch

class Buffered(torch.nn.Module):
    def __init__(self, scheme):
        super().__init__()
        self.register_buffer("points", scheme.constellation.to(torch.complex64))
        self.mix = torch.nn.Linear(scheme.num_positions * scheme.m, scheme.num_bits)

    def forward(self, y, h, noise_var):
        assert self.points.imag.abs().min() > 0.7
        return self.mix(((h.mH @ y[..., None]) * self.points.conj()).real.flatten(1))
"""


def weights(folder, name="last"):
    return torch.load(f"{folder}/checkpoints/neural/{name}.ckpt", weights_only=True)["state_dict"]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork", "ignore:.*worker processes in total")
def test_batches_are_fresh_and_reproducible():
    link = Link(Scheme(), RayleighChannel(Scheme()))

    def firsts(*key, seed=0, workers=0):
        data = LinkStream(link, [0, 20], 8, range(4), seed, *key, examples=lambda batch: batch.y)
        return [y[0, 0].item() for y, *_ in DataLoader(data, None, num_workers=workers)]

    base = firsts("train", 0, 0)
    assert firsts("train", 0, 0, workers=2) == base
    others = firsts("train", 1, 0), firsts("train", 0, 1), firsts("validation")
    assert len(set(base).union(*others, firsts("train", 0, 0, seed=1))) == 20


def test_train_then_use_the_checkpoint(cli):
    cli(*SHORT, "network=plain", "trainer.max_epochs=3", "hydra.run.dir=run")
    assert list(load_results("run")) == ["ML", "LMMSE", "Neural"]
    board = EventAccumulator("run/tensorboard/training/neural").Reload()
    loss, ml = (
        [p.value for p in board.Scalars(t)] for t in ("loss/validation", "validation_ber/exact_ml")
    )
    assert len(loss) == 3 and loss[-1] < loss[0] and len(set(ml)) == 1
    assert {"loss/train", "validation_ber/neural"} < set(board.Tags()["scalars"])
    best = "detector.checkpoint=run/checkpoints/neural/best.ckpt"
    assert "epoch" not in cli(*SHORT[:3], best, "hydra.run.dir=reused")
    assert read_csv("reused/results.csv") == read_csv("run/results.csv")
    assert "scheme.m=4 (not 16)" in cli(*SHORT[:3], best, "scheme.m=16", code=2)
    assert "trainer.max_epoch" in cli(*SHORT, "trainer.max_epoch=1", code=2)


def test_interrupted_training_resumes_exactly(cli):
    run = (*SHORT, "network=plain", "trainer.max_epochs=12")
    process = command(*run, "hydra.run.dir=cut")
    process.wait_for(Path("cut/checkpoints/neural/last.ckpt").exists)
    process.send(signal.SIGTERM)
    process.finish(128 + signal.SIGTERM)
    text = cli(*run, "hydra.run.dir=cut")
    assert "epoch 1:" not in text and "epoch 12:" in text
    cli(*run, "hydra.run.dir=whole")
    torch.testing.assert_close(weights("cut"), weights("whole"), rtol=0, atol=0)
    assert "epoch" not in cli(*run, "hydra.run.dir=cut")


def test_training_goes_on_from_a_stored_checkpoint(cli):
    resume = f"train.resume_from={FIXTURES / 'checkpoint_v1.ckpt'}"
    stored = torch.load(FIXTURES / "checkpoint_v1.ckpt", weights_only=True)
    epochs = stored["epoch"] + 2
    text = cli(*SHORT, resume, f"trainer.max_epochs={epochs}", "hydra.run.dir=run")
    assert text.count("epoch ") == 1 and f"epoch {epochs}:" in text
    NeuralDetector.load(FIXTURES / "checkpoint_v1.ckpt").save("weights.ckpt")
    again = ("train.resume_from=weights.ckpt", "trainer.max_epochs=1", "train.learning_rate=0")
    assert "epoch 1:" in cli(*SHORT, *again, "network.width=24", "hydra.run.dir=weights")
    torch.testing.assert_close(weights("weights"), stored["state_dict"])
    assert "does not match" in cli(*SHORT, resume, "network=plain", code=2)


def test_two_process_ddp_keeps_complex_buffers(cli):
    Path("buffered.py").write_text(BUFFERED)
    ddp = ("trainer.devices=2", "trainer.strategy=ddp", "trainer.max_epochs=2")
    network = "network._target_=buffered.Buffered"
    cli(*SHORT, *ddp, network, "hydra.run.dir=run")
    assert torch.load("run/checkpoints/neural/last.ckpt", weights_only=True)["epoch"] == 1
    points = weights("run", "best")["detector.network.points"]
    torch.testing.assert_close(points, Scheme().constellation.to(torch.complex64))


def test_a_network_with_the_wrong_output_is_refused_before_anything_runs(cli):
    Path("buffered.py").write_text(BUFFERED.replace("scheme.num_bits)", "3)"))
    text = cli(*SHORT, "network._target_=buffered.Buffered", "hydra.run.dir=run", code=2)
    assert "network Buffered must return real LLRs" in text and not Path("run").exists()


@pytest.mark.parametrize("network", ["network._target_=buffered.Buffered", "network=unfolded"])
def test_double_precision_keeps_the_constellation_complex(cli, network):
    Path("buffered.py").write_text(BUFFERED)
    cli(*SHORT, network, "trainer.precision=64-true", "trainer.max_epochs=1", "hydra.run.dir=run")
    detector = NeuralDetector.load("run/checkpoints/neural/best.ckpt")
    assert next(detector.parameters()).dtype == torch.float64
    assert all(buffer.is_complex() for buffer in detector.buffers())


@pytest.mark.parametrize(("name", "curves"), [("pilots", 4), ("neural_baselines", 6)])
def test_the_other_neural_experiments(cli, name, curves):
    steps = ("trainer.max_steps=2", "trainer.max_epochs=1")
    cli(f"+experiment={name}", *SHORT[1:], *steps, "hydra.run.dir=run")
    assert [len(curve) for curve in load_results("run").values()] == [2] * curves


@pytest.mark.parametrize(
    ("name", "curves", "networks"), [("learned_transmitter", 12, 4), ("mimo_detectors", 11, 3)]
)
@pytest.mark.thorough
def test_the_comparisons_train_their_networks(cli, name, curves, networks):
    brief = "train.steps_per_epoch=1", "trainer.max_steps=1", "train.validation_batches=1"
    few = "stop.max_trials=64", "stop.errors=1", "stop.ber_floor=0.5"
    cli(f"+experiment={name}", *brief, *few, "hydra.run.dir=run")
    assert len(load_results("run")) == curves
    assert len(list(Path("run").glob("checkpoints/*/best.ckpt"))) == networks
