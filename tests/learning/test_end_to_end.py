"""Learned symbols, the differentiable link, and joint training."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import FIXTURES, SCHEMES, all_bits, codebook, counts, distances, gaussian, seeded
from helpers import job_for as job_of

import paim_torch as pt
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.learning.checkpoint import read_checkpoint
from paim_torch.learning.transmitter.placement import neural_placement
from paim_torch.link.link import Link
from paim_torch.runs.job import assemble

ignore_advice = pytest.mark.filterwarnings("ignore::paim_torch.ResultWarning")
SHORT = ("train.enabled=true", "train.steps_per_epoch=4", "train.validation_batches=1")
SHORT += ("train.batch_size=32", "stop.max_trials=2000")
LEARNED = ("channel=rayleigh", "scheme.learned=true", "power_dbm=[5,10]")
USERS = "channel=room channel.n_users=2 channel.n_r=1 scheme.n_t=2 scheme.n_a=2 scheme.n_wg=2"
STORED = FIXTURES / "checkpoint_v4_joint.ckpt"


def shaken(scheme, seed=0):
    symbols = scheme.word_symbols
    return symbols + 0.3 * gaussian(*symbols.shape, generator=seeded(seed))


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "256-psk"])
def test_a_table_keeps_the_patterns_and_the_power_of_its_scheme(name):
    start = SCHEMES[name]
    assert torch.allclose(codebook(start.with_symbols(3 * start.word_symbols)), codebook(start))
    scheme = start.with_symbols(shaken(start))
    x, before = codebook(scheme), codebook(start)
    assert torch.equal(x != 0, before != 0) and pt.Scheme(**scheme.arguments()) == scheme
    assert x.abs().square().sum() == pytest.approx(before.abs().square().sum().item())
    if start.kind == "shared":  # all the positions of a waveguide send one symbol
        own, old = x[:, : start.n_t], before[:, : start.n_t]
        assert torch.allclose((own * old.conj()).sum(1).abs(), own.norm(dim=1) * old.norm(dim=1))
    h = gaussian(40, 2, start.num_positions, generator=seeded())
    y = gaussian(40, 2, generator=seeded(1))
    nearest = all_bits(scheme)[distances(scheme, y, h).argmin(1)]
    assert torch.equal(pt.exact_detector(scheme)(y, h, 1.0), nearest)


def slope_agrees(function, start):
    """Compare the gradient with a central difference along one random direction."""
    function(start)  # a result that this call has cached must not be used for the next
    point = start.clone().requires_grad_()
    step = 1e-6 * torch.randn(start.shape, dtype=start.dtype, generator=seeded(5))
    (gradient,) = torch.autograd.grad(function(point), point)
    with torch.no_grad():
        change = (function(start + step) - function(start - step)) / 2
    return change != 0 and (gradient.conj() * step).real.sum() == pytest.approx(
        change.item(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("start", "users", "options", "detector"),
    [
        (pt.Scheme(2, 2, 1, 2), 1, {"pilots": 2}, pt.exact_detector),
        (pt.Scheme(2, 2, 1, 2), 2, {"precoder": lambda h, _: h[:, 0].sgn().conj()}, pt.EP),
        (pt.Scheme(2, 1, 2, 2, kind="gsm"), 1, {"impairments": [pt.PhaseNoise(9)]}, pt.ZF),
        (pt.Scheme(2, 1, 1, 4, kind="qsm"), 1, {}, pt.ML),
        (pt.Scheme(3, 1, 2, 4), 1, {"impairments": [pt.Amplifier(0)]}, pt.LikelihoodDetector),
        (pt.Scheme(1, 2), 2, {"access": "mmse", "impairments": [pt.Amplifier(0)]}, pt.ML),
        (pt.Scheme(1, 2), 2, {"access": "uplink"}, pt.EP),
    ],
)
def test_the_gradient_in_the_symbols_is_that_of_the_whole_link(start, users, options, detector):
    channel = pt.RayleighChannel(start, 1 if "access" in options else 2, n_users=users)
    bits = torch.randint(2, (16, start.num_bits), generator=seeded()).double()

    def loss(symbols):
        scheme = start.with_symbols(symbols)
        received = pt.transmit(scheme, channel, bits, 6, generator=seeded(), **options)
        aware = detector(scheme).for_impairments(options.get("impairments", ()))
        bound = pt.conditional_bound(scheme, received.h, 1.0)
        return aware.llr(*received).tanh().sum() + bound.sum()

    assert slope_agrees(loss, shaken(start))


def test_gradients_reach_a_precoder_an_estimator_a_placement_and_the_power():
    scheme, bits = pt.Scheme(2), torch.randint(2, (8, 3), generator=seeded()).double()

    def loss(w):
        room = pt.RoomChannel(
            scheme,
            placement=lambda _, users: 1e-3 * w[:2] + torch.tensor([3, 6]),
            blockage=0.05,
            rician_k_db=5,
        )
        parts = {"precoder": lambda h, _: (1j * w[2:4]).exp().expand(len(h), -1), "pilots": 1}
        parts["channel_estimator"] = lambda h, _: w[4] * h
        y, h, _ = pt.transmit(scheme, room, bits, w[5].expand(8), generator=seeded(), **parts)
        return 1e4 * (y.real.sum() + h.imag.sum())

    for mask in torch.eye(6).double():
        start = torch.ones(6).double()
        assert slope_agrees(
            lambda w, mask=mask, start=start: loss(start + mask * (w - start)), start
        )


def test_transmit_sends_the_given_bits_at_the_given_power():
    scheme, bits = pt.Scheme(4, 2, 2), torch.randint(2, (4000, 8), generator=seeded())
    y, h, noise_var = pt.transmit(scheme, pt.RayleighChannel(scheme), bits, 20, generator=seeded())
    noise = y - (h @ scheme.modulate(bits)[..., None])[..., 0]
    assert noise.abs().square().mean() == pytest.approx(noise_var, abs=4 / 8000**0.5)
    assert h.abs().square().mean() == pytest.approx(100 / 4, rel=4 / 64000**0.5)


@pytest.mark.parametrize("users", [1, 2])
def test_a_placement_network_gets_a_gradient_and_keeps_its_layout(users):
    torch.manual_seed(0)
    scheme = pt.Scheme(2, users, users)
    rule = neural_placement(scheme, 1, downlink_users=users, proposals=2)
    room, bits = pt.RoomChannel(scheme, 1, n_users=users, placement=rule), all_bits(scheme)
    h = pt.transmit(scheme, room, bits, 0, generator=seeded()).h
    with torch.no_grad():
        assert torch.allclose(pt.transmit(scheme, room, bits, 0, generator=seeded()).h, h, atol=0)
    h.sum(2).abs().log().sum().backward()
    assert rule.network.starts.grad.abs().sum((0, 1)).all()  # both the places and the phases


def test_no_gradient_is_dropped_without_a_word():
    start, bits = pt.Scheme(2), all_bits(pt.Scheme(2))
    points, channel = start.constellation.requires_grad_(), pt.RayleighChannel(start)
    with pytest.warns(pt.ResultWarning, match="scheme.modulation keeps only the values"):
        pt.Scheme(modulation=points)
    with pytest.warns(pt.ResultWarning, match="scheme.activation keeps only the values"):
        pt.Scheme.from_vectors(points[:, None])
    scheme, power = (
        start.with_symbols(shaken(start).requires_grad_()),
        torch.ones(8).requires_grad_(),
    )
    with pytest.warns(pt.ResultWarning, match="precoder RiemannianPrecoder has no gradient"):
        pt.transmit(start, channel, bits, power, precoder=pt.RiemannianPrecoder(start))
    with pytest.warns(pt.ResultWarning, match="has no gradient, so training treats it"):
        pt.transmit(scheme, channel, bits, 0, impairments=[lambda y, *_: y.detach()])
    with pytest.warns(pt.ResultWarning, match="send more than power_dbm"):
        pt.transmit(start, channel, bits, 0, precoder=lambda h, _: 1.1 * h[:, 0].sgn())
    with pytest.warns(pt.ResultWarning, match="LearnedScheme copies the symbols"):
        pt.LearnedScheme(scheme)
    with pytest.raises(pt.InputError, match=r"symbols\.detach"):
        pt.simulate(scheme, channel, pt.ML(scheme), 0)


@pytest.mark.parametrize("scatter", [False, True])
def test_the_loss_of_a_table_is_the_power_that_its_bound_needs(scatter):
    start = pt.Scheme(2, 2, 1, 2)
    channel = pt.RayleighChannel(start, tx_correlation=0.8) if scatter else pt.RoomChannel(start)
    table, link = (
        pt.LearnedScheme(start.with_symbols(shaken(start)), 1e-4).eval(),
        Link(start, channel),
    )
    mean, variance, _, colouring, noise = examples = table.examples(
        pt.Batch(link, link.draw(9, 0), 1, (0,))
    )
    rho = start.position_power(table.loss(*examples).item())
    inputs = mean * rho**0.5, variance * rho, noise
    bound = pt.union_bound(table.scheme, *inputs, approximate=scatter, colouring=colouring)
    assert bound.mean() == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.slow
def test_a_learned_table_gains_6_db_in_the_room(cli):
    """The paper's scheme needs 4.5 dBm for BER 1e-3, and 16-QAM on one pinch -1.7 dBm."""
    link = "channel=room", "power_dbm=[-2,-1]", "bound=true", "bound_draws=2048", "label=a"
    training = "trainer.max_epochs=4", "train.validation_batches=1", "train.batch_size=32"
    text = cli(*link, *training, "scheme.learned=true", "train.enabled=true", "hydra.run.dir=r")
    assert "scheme.n_t=1 scheme.n_a=1 scheme.m=16" in text
    assert pt.load_results("r")["a"].power_at(1e-3) < -1.4
    cli(*link, "scheme.checkpoint=r/checkpoints/a/best.ckpt", "hydra.run.dir=again")
    assert counts("again") == counts("r")


@pytest.mark.renders
def test_the_picture_has_every_word_with_its_bits(cli, monkeypatch):
    from paim_torch.report import reporter

    figures, draw = [], reporter.symbols_figure
    monkeypatch.setattr(
        reporter, "symbols_figure", lambda *a: figures.append(draw(*a)) or figures[0]
    )
    cli(*LEARNED, *SHORT, "trainer.max_epochs=1", "label=a", "hydra.run.dir=r")
    symbols = pt.LearnedScheme.load("r/checkpoints/a/best.ckpt").scheme.word_symbols[:, 0]
    drawn = {int(text.get_text(), 2): complex(*text.xy) for text in figures[0].axes[0].texts}
    assert drawn == dict(enumerate(symbols.tolist())) and Path("r/symbols_a.png").exists()


def test_a_table_that_stops_early_says_so(cli):
    assert "before it reached the final SNR" in cli(
        *LEARNED, *SHORT, "trainer.max_time=00:00:00:00", "trainer.min_steps=1"
    )


def test_a_blocked_waveguide_does_not_stop_the_training(cli):
    room = "channel=room", "channel.blockage=0.1", "scheme.n_wg=2", "scheme.n_t=2", "scheme.m=2"
    assert "epoch 1:" in cli(*LEARNED, *SHORT, *room, "trainer.max_epochs=1")


def test_nothing_is_counted_before_a_table_is_trained():
    assert job_of(" ".join([*LEARNED, *SHORT])).awaits_training
    assert not job_of(f"channel=rayleigh scheme.checkpoint={STORED}").awaits_training


def test_a_detector_goes_on_learning_when_its_table_does(cli):
    keys = *LEARNED, *SHORT, "detector=neural", "label=a", "hydra.run.dir=r"
    cli(*keys, "trainer.max_epochs=2")
    first = pt.LearnedScheme.load("r/checkpoints/a/scheme/best.ckpt").scheme
    cli(*keys, "trainer.max_epochs=8")
    later = pt.LearnedScheme.load("r/checkpoints/a/scheme/best.ckpt").scheme
    assert later != first and pt.NeuralDetector.load("r/checkpoints/a/best.ckpt").scheme == later


@ignore_advice
@pytest.mark.parametrize(
    "overrides",
    [
        "channel=room placement=neural placement.proposals=2 precoder=neural csi=pilots "
        "precoder.weights=per_position csi.estimator=neural detector=neural power_dbm=-3",
        f"{USERS} access=mmse placement=neural amplifier.backoff_db=3 power_dbm=-10",
        "channel=rayleigh detector=neural network=likelihood adc.bits=2 trainer.precision=64-true",
    ],
)
def test_joint_training_moves_every_part_and_one_checkpoint_serves_them_all(cli, overrides):
    keys = "power_dbm=8", *overrides.split(), "label=a"
    joint = *keys, *SHORT, "scheme.learned=true", "train.jointly=true"
    cli(*joint, "trainer.max_epochs=0", "hydra.run.dir=start")
    assert "validation_ber/link" in cli(*joint, "trainer.max_epochs=1", "hydra.run.dir=r")
    before, after = (read_checkpoint(f"{run}/checkpoints/a/best.ckpt") for run in ("start", "r"))
    moved = [
        k
        for k, v in after["state_dict"].items()
        if not torch.allclose(v, before["state_dict"][k].to(v))
    ]
    sections = after["paim_torch"]["parts"].keys()
    assert {name.split(".")[2] for name in moved} == sections
    assert len(sections) == overrides.count("=neural") + 1
    stored = [f"{section}.checkpoint=r/checkpoints/a/best.ckpt" for section in sections]
    cli(*keys, *stored, "stop.max_trials=2000", "hydra.run.dir=again")
    assert counts("again") == counts("r")


def test_the_joint_loss_has_the_gradient_of_a_detector_that_follows_the_table():
    job = job_of(" ".join([*LEARNED, *SHORT, "train.jointly=true detector=neural"]))
    joint, link = job.trainees["joint"], replace(job.link, dtype=torch.complex128)
    table, batch = joint.double().parts["scheme"], pt.Batch(link, link.draw(16, 0), 2.0, (0,))
    step = 1e-7 * torch.randn(table.weights.shape, dtype=torch.float64, generator=seeded())
    joint.loss(batch).backward()
    losses = []
    for move in (step, -2 * step):
        table.weights.data += move
        losses.append(joint.loss(batch).item())
    assert (table.weights.grad * step).sum() == pytest.approx(-np.diff(losses)[0] / 2, rel=1e-3)


def test_joint_training_resumes_and_lowers_the_cross_entropy(cli):
    keys = *LEARNED, *SHORT, "channel.tx_correlation=0.99", "train.jointly=true", "label=a"
    cli(*keys, "trainer.max_epochs=1", "hydra.run.dir=r")
    text = cli(*keys, "trainer.max_epochs=20", "hydra.run.dir=r")
    assert "epoch 1:" not in text and "epoch 20:" in text
    start = pt.Scheme()
    learned = pt.LearnedScheme.load("r/checkpoints/a/best.ckpt").scheme
    channel = pt.RayleighChannel(start, tx_correlation=0.99)
    old, new = (
        pt.bitwise_information(s, channel, pt.ML(s), 10, draws=4096) for s in (start, learned)
    )
    assert new.bits - old.bits > 4 * math.hypot(old.standard_error, new.standard_error)
    resumed = "train.resume_from=r/checkpoints/a/last.ckpt", "trainer.max_epochs=21"
    assert "epoch 20:" not in cli(*keys, *resumed, "hydra.run.dir=other")


def test_a_table_that_learned_from_a_file_is_judged_on_other_draws(cli):
    pt.save_channels("h.npy", gaussian(100, 2, 4, generator=seeded()))
    keys = "channel=file", "channel.path=h.npy", "noise_dbm=0", "label=a", "hydra.run.dir=r"
    assert "the 30 of 100 stored draws" in cli(*LEARNED, *SHORT, *keys, "trainer.max_epochs=1")


def test_a_stored_joint_checkpoint_gives_each_part():
    scheme, detector = pt.LearnedScheme.load(STORED).scheme, pt.NeuralDetector.load(STORED)
    curve = pt.simulate(scheme, pt.RayleighChannel(scheme), detector, 20, stop=pt.Stop(0.3))
    assert detector.scheme == scheme and curve.ber_high[0] < 0.02
    with pytest.raises(pt.InputError, match="holds a trained scheme, detector, and no precoder"):
        pt.NeuralPrecoder.load(STORED)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("scheme.learned=true train.enabled=false", "needs scheme.checkpoint=PATH, or train"),
        (f"scheme.learned=true {USERS} access=mmse", "Set train.jointly=true"),
        ("scheme.learned=true scheme.n_wg=3", "limited to 8 bits.*train.jointly"),
        ("scheme.learned=true train.jointly=true detector=lmmse", "needs LLRs"),
        ("placement=neural train.jointly=true", "no gradient .* reaches the placement"),
        (f"scheme.learned=true detector=neural detector.checkpoint={STORED}", "a fixed scheme"),
        (f"scheme.checkpoint={STORED} scheme.m=16", r"trained for scheme.m=4 \(not 16\)"),
        (f"detector=neural detector.checkpoint={STORED}", "with scheme.checkpoint"),
        ("scheme.symbol_table=[1,2]", "which is 16 symbols; it has 2"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(pt.InputError, match=message):
        job_of(f"train.enabled=true {overrides}")


def test_every_panel_of_the_experiment_has_plain_qam_at_the_same_rate():
    plan, panels = make_plan(Command.parse(["+experiment=end_to_end"])), {}
    for curve in plan.curves:
        panels.setdefault(curve.settings["panel"], []).append(assemble(curve, {}).link.scheme)
    assert not plan.notes and len(panels) == 3
    for schemes in panels.values():
        assert pt.Scheme(1, 1, 1, 1 << schemes[0].num_bits) in schemes
        assert len({scheme.num_bits for scheme in schemes}) == 1
