"""Training agrees with Lightning's own rules: ranks, limits, checkpoints and precisions."""

import math
import os
import re
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import counts
from processes import command

from paim_torch import InputError, NeuralDetector, Trainable
from paim_torch.learning.ranks import backend_for, hardware

pytestmark = pytest.mark.usefixtures("undrawn")

TINY = (
    *("detector=neural", "train.enabled=true", "power_dbm=10", "stop.max_trials=300"),
    *("train.steps_per_epoch=10", "train.validation_batches=2", "train.batch_size=32"),
)
OWN = "network._target_=own.Own"
# It has complex weights, a complex buffer that is not stored, and a layer that it never uses.
NETWORK = """
import os, torch

class Own(torch.nn.Module):
    def __init__(self, scheme, fails=False):
        super().__init__()
        n, self.fails = scheme.num_positions, fails
        self.mix = torch.nn.Parameter(torch.randn(n, n, dtype=torch.complex64))
        self.register_buffer("turn", 1j * torch.eye(n), persistent=False)
        self.out, self.spare = torch.nn.Linear(n, scheme.num_bits), torch.nn.Linear(1, 1)

    def forward(self, y, h, noise_var):
        if torch.distributed.is_initialized() and self.training:
            if self.fails:
                raise ValueError("the cause\\n  and its detail")
            with open(f"rank{torch.distributed.get_rank()}", "a") as file:
                print(y[0, 0].item(), file=file)
        return self.out(((h.mH @ y[..., None])[..., 0] @ self.mix @ self.turn).real)
"""
complex_ddp = pytest.mark.skipif(torch.__version__ < "2.7", reason="gloo has no complex weights")
SLURM = {"SLURM_LOCALID": "0", "SLURM_NODEID": "0", "SLURM_JOB_NAME": "job.sh"}


@pytest.fixture(autouse=True)
def own_network(workdir):
    Path("own.py").write_text(NETWORK)


def stored(folder, name="last"):
    (path,) = Path(folder).glob(f"checkpoints/*/{name}.ckpt")
    return torch.load(path, weights_only=True)


@complex_ddp
@pytest.mark.thorough
def test_ddp_in_a_slurm_job_with_a_space_in_tmpdir_and_an_unused_layer(workdir):
    (scratch := workdir / "my scratch").mkdir()
    env = SLURM | {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "TMPDIR": str(scratch)}
    ddp = "trainer.devices=2", "trainer.strategy=ddp_find_unused_parameters_true"
    run = *TINY, OWN, *ddp, "trainer.max_epochs=2", "hydra.run.dir=run"
    text = command(*run, env=env).finish()
    assert text.count("epoch 2:") == 1 and "warning" not in text.lower()
    seen = [line for rank in (0, 1) for line in Path(f"rank{rank}").read_text().split()]
    assert len(set(seen)) == len(seen) == 40


@pytest.mark.thorough
def test_one_device_ignores_the_ranks_of_a_job(cli):
    run = *TINY, OWN, "trainer.max_epochs=2"
    env = SLURM | {"SLURM_NTASKS": "4", "SLURM_PROCID": "2", "LOCAL_RANK": "2"}
    assert "epoch 2:" in command(*run, "hydra.run.dir=job", env=env, fresh=True).finish()
    assert list(Path("job/tensorboard/training").rglob("events.*"))
    cli(*run, "hydra.run.dir=plain")
    assert counts("job") == counts("plain")


@complex_ddp
def test_the_error_of_a_rank_keeps_its_cause(cli):
    environment = dict(os.environ)
    text = cli(*TINY, OWN, "network.fails=true", "trainer.devices=2", code=1)
    assert "ValueError: the cause\n  and its detail" in text and "Traceback" not in text
    assert dict(os.environ) == environment


@pytest.mark.thorough
def test_a_limit_in_steps_resumes_to_its_end(cli):
    run = *TINY, OWN, "trainer.max_epochs=null", "trainer.max_steps=305"
    process = command(*run, "hydra.run.dir=cut")
    process.wait_for(lambda: list(Path("cut").rglob("last.ckpt")))
    process.send(signal.SIGKILL)
    process.finish(-signal.SIGKILL)
    assert stored("cut")["global_step"] < 305
    assert "epoch 31:" in cli(*run, "hydra.run.dir=cut")  # the five steps past an epoch count too
    cli(*run, "hydra.run.dir=whole")
    torch.testing.assert_close(stored("cut")["state_dict"], stored("whole")["state_dict"])
    assert "epoch" not in cli(*run, "hydra.run.dir=cut")


SCRIPTED = """
import torch, paim_torch as pt

class Scripted(pt.Trainable):
    # A precoder whose validation is best in epoch 3, and next best in epoch 1.
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))
        self.register_buffer("steps", torch.tensor(0))

    def forward(self, h, noise_var):
        return torch.ones_like(h[:, 0])

    def examples(self, batch):
        return [batch.h]

    def loss(self, h):
        self.steps += 1
        return self.weight.square()

    def validate(self, h):
        return {self.best_by: torch.tensor({1: 2.0, 3: 1.0}.get(int(self.steps), 5.0))}
"""


def test_patience_counts_epochs_across_commands(cli):
    Path("scripted.py").write_text(SCRIPTED)
    keys = "precoder._target_=scripted.Scripted", *TINY[1:], "train.steps_per_epoch=1"

    def epochs(*more, folder="run"):
        text = cli(*keys, *more, f"hydra.run.dir={folder}")
        return [int(number) for number in re.findall(r"^epoch (\d+):", text, re.MULTILINE)]

    assert epochs("trainer.max_epochs=4") == [1, 2, 3, 4]
    assert epochs("train.patience=2") == [5]
    assert epochs("train.patience=2") == []
    changed = "train.patience=2", "train.learning_rate=1", "hydra.run.dir=run"
    assert "raise train.patience" in " ".join(cli(*keys, *changed, code=2).split())
    assert epochs("train.patience=3", "trainer.max_epochs=null") == [6]
    assert epochs("train.patience=3", "trainer.min_epochs=8") == [7, 8]
    assert stored("run", "best")["epoch"] == 2
    (last,) = Path("run").rglob("last.ckpt")
    assert epochs("train.patience=1", f"train.resume_from={last}", folder="other") == [9, 10]
    rare = "train.patience=2", "trainer.check_val_every_n_epoch=2"
    assert "one validation" in cli(*keys, *rare, code=2)


def test_the_last_epoch_is_always_validated(cli):
    text = cli(*TINY, OWN, "trainer.max_epochs=3", "trainer.check_val_every_n_epoch=2")
    assert "epoch 1:" not in text and "epoch 2:" in text and "epoch 3:" in text


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_a_moved_folder_keeps_its_best_network(cli, relocate):
    cli(*TINY, "trainer.max_epochs=1", "hydra.run.dir=first")
    best, before = stored("first", "best")["state_dict"], counts("first")
    relocate("first", "second")
    text = cli(*TINY, "trainer.max_epochs=2", "train.learning_rate=3", "hydra.run.dir=second")
    assert "epoch 2:" in text and "starts again" not in text and counts("second") == before
    torch.testing.assert_close(stored("second", "best")["state_dict"], best)
    assert relocate is shutil.move or stored("first", "best")["epoch"] == 0


def test_double_precision_with_complex_weights(cli):
    cli(*TINY, OWN, "trainer.precision=64-true", "trainer.max_epochs=1", "hydra.run.dir=run")
    network = NeuralDetector.load(*Path("run").rglob("best.ckpt")).network
    assert network.mix.dtype == network.turn.dtype == torch.complex128


@pytest.mark.parametrize(
    "network", ["network=plain", "network=likelihood", "network.refine_channel=true"]
)
def test_mixed_precision_trains(cli, network):
    assert "epoch 1:" in cli(*TINY, network, "trainer.precision=bf16-mixed", "trainer.max_steps=3")


@pytest.mark.parametrize(
    "key", ["precision=bf16-true", "precision=16-true", "strategy=fsdp", "num_nodes=2"]
)
def test_what_cannot_work_is_refused_at_the_start(cli, key):
    text = cli(*TINY, f"trainer.{key}", "hydra.run.dir=run", code=2)
    assert f"trainer.{key.partition('=')[0]}" in text and not Path("run").exists()


def test_a_numbered_device_is_the_one_that_trains():
    second = torch.device("cuda:1")
    assert hardware({}, second, Path()) == {
        "accelerator": "cuda",
        "devices": [1],
        "strategy": "auto",
    }
    assert hardware({"devices": [1, 3]}, second, Path())["devices"] == [1, 3]
    with pytest.raises(InputError, match="List them"):
        hardware({"devices": 2}, second, Path())


@pytest.mark.parametrize("has_cuda", [False, True])
def test_apples_gpu_never_trains(monkeypatch, has_cuda):
    def chosen(name):
        return hardware({"accelerator": name}, torch.device("cpu"), Path())["accelerator"]

    monkeypatch.setattr(torch.cuda, "is_available", lambda: has_cuda)
    assert chosen("auto") == ("cuda" if has_cuda else "cpu")
    assert not has_cuda or chosen("gpu") == "cuda"
    for name in ("mps",) if has_cuda else ("mps", "gpu"):
        with pytest.raises(InputError, match="complex double precision"):
            chosen(name)


@pytest.mark.parametrize(("has_nccl", "backend"), [(True, "nccl"), (False, "gloo")])
def test_nccl_is_used_only_where_it_exists(monkeypatch, has_nccl, backend):
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: has_nccl)
    assert backend_for(torch.device("cuda")) == backend
    assert backend_for(torch.device("cpu")) == "gloo"


def test_what_ranks_average_is_on_their_device(monkeypatch):
    """The meta device stands in for a GPU, beside a part that gives its results on the CPU."""
    from paim_torch.learning.module import TrainingModule
    from paim_torch.learning.settings import Training

    class OnTheCpu(Trainable):
        uses_every_symbol = True

        def loss(self):
            return torch.tensor(1.0)

        def reference(self):
            return {"searched": torch.tensor(2.0)}

    module, shared = TrainingModule(None, OnTheCpu(), Training(), 0, 1).to("meta"), []

    def reduce(value, reduce_op):
        shared.append(value)
        return torch.tensor(math.nan)

    module.trainer = SimpleNamespace(sanity_checking=False, strategy=SimpleNamespace(reduce=reduce))
    monkeypatch.setattr(module, "log_dict", lambda values, **_: shared.extend(values.values()))
    module.validation_step([], 0)
    module.on_validation_epoch_end()
    assert [value.device.type for value in shared] == ["meta", "meta"]


def test_a_detector_far_from_its_training_powers_is_warned_of(cli):
    assert "outside" not in cli(*TINY, OWN, "trainer.max_epochs=1", "hydra.run.dir=run")
    (best,) = Path("run").rglob("best.ckpt")
    stored = "detector=neural", f"detector.checkpoint={best}", "stop.max_trials=16"
    assert "and 60 dBm is over 20 dB outside" in cli(*stored, "power_dbm=[10,25,60]")
    assert "outside" not in cli(*stored, "power_dbm=60", "noise_dbm=-40")  # the same SNR


def test_no_epochs_give_the_network_before_training(cli):
    run = *TINY, "trainer.max_epochs=0", "hydra.run.dir=run"
    assert "epoch 1" not in cli(*run) and "starts again" not in cli(*run)
    assert not stored("run", "best")["state_dict"]["detector.network.log_noise_gain"].any()
