"""A user's part of any kind is trained, resumed and reloaded by the command."""

import math
import multiprocessing
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import counts, snapshot, standard_error
from scipy.special import erfc

import paim_torch as pt

pytestmark = pytest.mark.usefixtures("undrawn")

# Two positions that the channel cannot tell apart, unless their phases differ.
LINK = ("channel=file", "channel.path=h.npy", "noise_dbm=0", "channel.n_r=1", "scheme.n_t=2")
PHASES = (*LINK, "scheme.m=2", "precoder._target_=own_trainable.Phases", "power_dbm=6")
QUICK = ("stop.max_trials=4000", "stop.precision=0")
TRAIN = ("train.enabled=true", "train.validation_batches=1", "train.batch_size=4")
SHORT = (*TRAIN, "train.steps_per_epoch=5", *QUICK, "hydra.run.dir=run")


@pytest.fixture(autouse=True)
def own(workdir):
    np.save("h.npy", np.ones((1, 2)))
    return Path(shutil.copy(Path(__file__).with_name("own_trainable.py"), workdir))


def last(folder="run"):
    return torch.load(next(Path(folder).glob("checkpoints/*/last.ckpt")), weights_only=True)


def test_a_precoder_is_trained_resumed_and_reloaded(cli):
    train = (*PHASES, *QUICK, *TRAIN, "train.steps_per_epoch=40", "train.learning_rate=0.1")
    assert "epoch 1:" in cli(*train, "trainer.max_epochs=1", "rate=true", "hydra.run.dir=run")
    text = cli(*train, "trainer.max_epochs=3", "rate=true", "hydra.run.dir=run")
    assert "epoch 1:" not in text and "epoch 3:" in text and last()["global_step"] == 120
    (best,) = Path("run").glob("checkpoints/*/best.ckpt")
    # The four points make a rectangle, whose sides cost one bit and two.
    turn, turns = abs(pt.Trainable.load(best).phase.diff().item()), np.linspace(0, math.pi, 999)

    def crossings(turn):
        return (erfc(10**0.3 * side(turn / 2)) / 2 for side in (np.sin, np.cos))

    one, two = crossings(turns)
    assert turn == pytest.approx(turns[np.argmin(one + 2 * two)], abs=0.02)
    (curve,), (one, two) = pt.load_results("run").values(), crossings(turn)
    assert abs(curve.ber - (one + 2 * two - 2 * one * two) / 2) < 4 * standard_error(curve)
    cli(*PHASES, *QUICK, f"precoder.checkpoint={best}", "hydra.run.dir=again")
    assert counts("again") == counts("run")
    for keys, message in (
        ((f"precoder.checkpoint={best}", "precoder.start=1"), "precoder.start=0.1 (not 1.0)"),
        ((f"precoder.checkpoint={best}", "scheme.m=4"), "scheme.m=2 (not 4)"),
        ((), "needs precoder.checkpoint=PATH, or train.enabled=true"),
    ):
        assert message in cli(*PHASES, *keys, code=2)
    assert "no detector" in cli("detector=neural", f"detector.checkpoint={best}", code=2)


def test_parts_train_in_the_order_of_the_signal_and_metrics_see_them_trained(cli):
    Path("seen.py").write_text("def turn(h, noise_var): return h[:, 0, 0].abs()")
    parts = ("placement._target_=own_trainable.Offset", "precoder._target_=own_trainable.Phases")
    receiver = ("csi=pilots", "csi.estimator=neural", "detector=neural", "network=plain")
    room = ("channel=room", "scheme.n_t=2", "power_dbm=0", "metrics=[seen.turn]", "label=all")
    text = cli(
        *room,
        *parts,
        *receiver,
        *SHORT,
        "trainer.max_epochs=2",
        "train.learning_rate=0.3",
        "metrics_draws=99",
    )
    best = [Path(line.split(": ")[1]) for line in text.splitlines() if "best checkpoint" in line]
    assert [path.parent.name for path in best] == ["placement", "csi", "precoder", "all"]
    assert pt.Trainable.load(best[0]).first > -3
    sections = ("placement", "csi", "precoder", "detector")
    loaded = [f"{section}.checkpoint={path}" for section, path in zip(sections, best, strict=True)]
    cli(*room, *parts, *receiver[:3], *loaded, *QUICK, "metrics_draws=99", "hydra.run.dir=again")
    assert counts("again") == counts("run")
    assert pt.load_results("again")["all"].turn == pt.load_results("run")["all"].turn


def test_python_returns_the_trained_part():
    part = pt.train(*PHASES, *SHORT, "trainer.max_epochs=1", progress=False)
    part.save("saved.ckpt")
    assert not part.training and torch.equal(type(part).load("saved.ckpt").phase, part.phase)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def loss(self, h,", "def cost(self, h,", "must define examples(batch) and loss"),
        (".mean().log()", ".log()", "must return one real number"),
        (".mean().log()", ".mean().detach()", "does not depend on any of its weights"),
    ],
)
def test_mistakes_in_a_part_are_named(cli, own, old, new, message):
    own.write_text(own.read_text().replace(old, new))
    assert message in cli(*PHASES, *SHORT, code=2)


@pytest.mark.parametrize(
    ("keys", "norm"), [((), 1e-4), (("trainer.gradient_clip_val=1e-3",), 1e-3)]
)
def test_a_part_bounds_its_own_gradient_unless_the_trainer_does(cli, own, keys, norm):
    own.write_text(own.read_text() + "\nPhases.gradient_norm = 1e-4\n")
    cli(*PHASES, *SHORT, *keys, "trainer.max_steps=1")
    # After one step, Adam's running mean is a tenth of the gradient.
    (state,) = last()["optimizer_states"][0]["state"].values()
    assert state["exp_avg"].norm().item() == pytest.approx(norm / 10, rel=1e-2)


def test_a_key_that_finished_training_would_ignore_is_refused(cli):
    run = (*PHASES, *SHORT, "trainer.max_epochs=2")
    cli(*run)
    before = snapshot("run")
    for key in (
        *("train.learning_rate=0.5", "train.validation_batches=2", "trainer.max_epochs=1"),
        *("trainer.gradient_clip_val=0.1", "trainer.precision=64-true", "trainer.max_steps=99"),
        "train.resume_from=elsewhere.ckpt",
    ):
        assert key.partition("=")[0] in cli(*run, key, code=2)
        assert snapshot("run") == before
    assert "epoch" not in cli(*run, "stop.max_trials=5000")
    assert "epoch 3" in cli(*run, "train.learning_rate=0.5", "trainer.max_epochs=3")
    rate = 0.5 * 15 / 30 * math.cos(math.pi / 2 * 14 / 15) ** 2
    assert last()["optimizer_states"][0]["param_groups"][0]["lr"] == pytest.approx(rate)


@pytest.mark.parametrize(
    ("keys", "steps", "validations"),
    [
        ("limit_train_batches=0.5", 4, 2),
        ("limit_val_batches=1.0", 10, 2),
        ("val_check_interval=0.5", 10, 5),
        ("val_check_interval=7 check_val_every_n_epoch=null", 10, 2),
        ("val_check_interval=99 check_val_every_n_epoch=null", 10, 1),
        ("check_val_every_n_epoch=9", 10, 1),
        ("max_steps=7 min_epochs=1", 7, 2),
        ("max_time={seconds:0} min_steps=3", 3, 1),
    ],
)
def test_trainer_keys_take_effect_and_the_end_is_validated(cli, keys, steps, validations):
    text = cli(*PHASES, *SHORT, "trainer.max_epochs=2", *(f"trainer.{k}" for k in keys.split()))
    assert (last()["global_step"], text.count("loss/validation")) == (steps, validations)
    assert "best.ckpt" in text


@pytest.mark.parametrize(
    "keys",
    [
        *("val_check_interval=6", "min_epochs=3 max_steps=3", "min_steps=999", "max_time=soon"),
        *("limit_val_batches=0", "limit_train_batches=0.1", "limit_train_batches=1.5"),
        *("fast_dev_run=true", "overfit_batches=1", "limit_test_batches=1", "max_epochs=null"),
    ],
)
def test_trainer_keys_that_cannot_take_effect_are_refused(cli, keys):
    text = cli(*PHASES, *SHORT, *(f"trainer.{key}" for key in keys.split()), code=2)
    assert f"trainer.{keys.partition('=')[0]}" in text and not Path("run").exists()


def test_training_that_has_nothing_left_says_so(cli):
    timed = (*PHASES, *SHORT, "trainer.max_time={microseconds:1}", "trainer.min_steps=1")
    cli(*timed)
    assert "trainer.max_time counts all training so far" in cli(*timed)
    (checkpoint,) = Path("run").glob("checkpoints/*/last.ckpt")
    resumed = (*PHASES, *SHORT[:-1], f"train.resume_from={checkpoint}")
    assert "nothing would be trained" in cli(*resumed, "trainer.max_epochs=1", code=2)
    assert "epoch 2" in cli(*resumed, "trainer.max_epochs=2")


def test_new_epochs_are_compared_with_the_best_on_the_same_draws(cli):
    """The loss at 0 dBm is far above any at 12 dBm, so the stored score could never be beaten."""
    run = (*PHASES, *SHORT, "train.learning_rate=0.3")
    cli(*run, "power_dbm=12", "trainer.max_epochs=1")
    text = cli(*run, "power_dbm=0", "trainer.max_epochs=2")
    (best,) = Path("run").glob("checkpoints/*/best.ckpt")
    assert torch.load(best, weights_only=True)["epoch"] == 1 and "no new epoch" not in text
    # Likewise, an easier validation must not let an epoch win that has learned nothing.
    text = cli(*run, "power_dbm=12", "trainer.max_epochs=3", "train.learning_rate=0")
    assert torch.load(best, weights_only=True)["epoch"] == 1 and "no new epoch" in text


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_users_layer_trains_and_runs_in_double_precision(cli, precision):
    own = "precoder._target_=own_trainable.Linear", f"precision={precision}"
    cli(*PHASES, *SHORT, *own, "trainer.precision=64-true", "trainer.max_epochs=1")
    assert last()["state_dict"]["part.layer.weight"].dtype == torch.float64


def test_a_folder_that_looks_like_a_url_resumes(cli):
    run = (*PHASES, *SHORT, "hydra.run.dir=a::b")
    cli(*run, "trainer.max_epochs=1")
    assert "epoch 1:" not in cli(*run, "trainer.max_epochs=2") and last("a::b")["epoch"] == 1


def test_max_time_is_for_all_parts_together(cli, monkeypatch):
    """Time passes only as the precoder or the placement takes a step, a second for each."""
    from lightning.pytorch.callbacks import timer

    from paim_torch.learning.module import TrainingModule

    clock = SimpleNamespace(monotonic=lambda: float(len(steps)))
    steps = []
    monkeypatch.setattr(timer, "time", clock)
    monkeypatch.setattr(
        TrainingModule, "on_before_backward", lambda self, _: steps.append(type(self.trainee))
    )
    parts = ("placement._target_=own_trainable.Offset", "precoder._target_=own_trainable.Phases")
    run = ("channel=room", "scheme.n_t=2", "power_dbm=0", *parts, *SHORT)

    def taken(*keys):
        cli(*run, *keys)
        return list(Counter(steps).values())

    assert taken("trainer.max_time={seconds:0.5}") == [1, 1]  # each part trains, however late
    assert taken("trainer.max_time={seconds:8}") == taken("trainer.max_time={seconds:8}") == [4, 4]
    assert taken("trainer.max_time={seconds:12}") == [6, 6]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_workers_start_once_and_change_nothing(cli, monkeypatch):
    from torch.utils.data import dataloader

    started, start = [], dataloader.DataLoader._get_iterator
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda: "spawn")
    monkeypatch.setattr(
        dataloader.DataLoader,
        "_get_iterator",
        lambda self: (started.append(self.num_workers), start(self))[1],
    )
    run = ("channel=rayleigh", "precoder._target_=own_trainable.Phases", "power_dbm=0", *SHORT)
    run = (*run, "trainer.limit_train_batches=3")
    cli(*run, "trainer.max_epochs=3", "train.workers=1")
    assert sum(started) == 1
    cli(*run, "trainer.max_epochs=3", "hydra.run.dir=alone")
    torch.testing.assert_close(last()["state_dict"], last("alone")["state_dict"], rtol=0, atol=0)


def test_torchs_global_flags_are_left_as_they_were(cli):
    cli(*PHASES, *SHORT, "trainer.max_epochs=1", "trainer.deterministic=true")
    assert not torch.are_deterministic_algorithms_enabled()
