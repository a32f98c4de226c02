"""Several users through the command: refusals, a user's own parts, and what a run shows."""

import shutil
from pathlib import Path

import pytest
import torch
from helpers import copy_and_check_stored_run, counts, job_for, read_csv

import paim_torch as pt
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.runs.job import assemble
from paim_torch.runs.layout import lay_out

TWO = "channel=room channel.n_r=1 scheme.n_t=1 scheme.n_wg=2 channel.n_users=2 access=mmse"
SHORT = ("power_dbm=[0,10]", "stop.max_trials=256", "rate=true", "rate_draws=256")
OWN = """
import torch
import paim_torch as pt

def matched(g, noise_var):
    return (g / g.norm(dim=2, keepdim=True)).mH / g.shape[1] ** 0.5

class Function(pt.Access):
    def beams(self, g, noise_var):
        return matched(g, noise_var)

class OwnRates(Function):
    def rates(self, scheme, h, noise_var):
        return super().rates(scheme, h, noise_var) / 2

class Loading(pt.Trainable, pt.Access):
    def __init__(self, downlink_users):
        super().__init__()
        self.log_loading = torch.nn.Parameter(torch.full((downlink_users,), 8.0))

    def beams(self, g, noise_var):
        gram = g @ g.mH + (self.log_loading.exp() * noise_var).diag()
        return matched(torch.linalg.solve(gram, g), noise_var)

    def examples(self, batch):
        return [batch.scheme, batch.unprecoded_h, batch.noise_var]

    def loss(self, scheme, h, noise_var):
        return -self.rates(scheme, h, noise_var).sum(1).mean()

class Uplink(pt.Channel):
    def __init__(self, scheme, n_r, n_users=1):
        super().__init__(scheme, n_r)
        self.n_users = n_users

    def sample(self, batch, generator=None):
        return torch.randn(batch, self.n_r, 4, dtype=torch.cfloat, generator=generator) * 1e-4

class Fairness(pt.Metric):
    def value(self, batch):
        return batch.rates.amin(1)

def for_one_user(h, noise_var):
    return h.abs().square().mean((1, 2))

class Ahead(pt.Placement):
    def __call__(self, channel, users):
        return users[:, :1]
"""


@pytest.fixture
def own(workdir):
    Path("own.py").write_text(OWN)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("csi=pilots access._target_=own.OwnRates", "which overrides received"),
        ("precoder=riemannian", "a precoder is not supported"),
        ("bound=true", "bound=true is not supported"),
        ("estimator=importance", "estimator=importance is not supported"),
        ("mutual_information=true", "mutual_information=true is not supported"),
        ("channel.n_users=1 bound=true", "bound=true is not supported with access=mmse"),
        ("channel.n_users=1 channel=pinching placement=neural train.enabled=true", "=aligned"),
        ("channel=pinching", "channel.n_users=2 is not supported by channel=pinching"),
        ("channel=awgn", "channel.n_users=2 is not supported by channel=awgn"),
        ("channel.n_users=0", "channel.n_users must be at least 1"),
        ("channel.n_users=4 placement=spread access=zf", "access=zf cannot separate"),
        ("channel.n_users=16 scheme.n_wg=16", "Use detector=lmmse"),
        ("channel.n_r=2", "but channel.n_r=2. Set channel.n_r=1"),
        ("scheme.n_t=4", "cannot carry index bits, but scheme.n_t=4 with scheme.n_a=1 has 2. Set"),
        ("access=waveguide scheme.n_wg=4", "needs scheme.n_wg=2"),
        ("access=noma", "access=noma uses one waveguide"),
        ("access=noma access.shares=[0.9,0.2]", "must add up to 1"),
        ("access=noma scheme.n_wg=1 placement=spread access.shares=[1]", "has 1 values"),
        ("channel.user_areas_m=[[0,1,0,1]]", "lists 1 areas, but channel.n_users=2"),
        ("channel.user_areas_m=[0,1,0,1]", "for each user"),
        ("channel.user_areas_m=[[0,1,0,1],[1,0,0,1]]", "empty area"),
        ("channel.user_areas_m=[[0,1,0,1],[0,1,0,6]]", "outside the room"),
        ("channel.user_areas_m=[[0,1,0,1],[0,1,0,1]] channel.rx_x_m=1", "give either"),
        ("channel.rx_position_m=[1,1,0]", "all 2 users in one spot"),
        ("placement._target_=own.Ahead", "serves_several_users"),
        ("metrics=[own.for_one_user]", "h has an axis of users"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(own, overrides, cause):
    settings = dict(pair.split("=", 1) for pair in f"{TWO} {overrides}".split())
    with pytest.raises(pt.InputError, match=cause):
        job_for(" ".join(map("=".join, settings.items())))


def test_one_message_names_every_conflict():
    with pytest.raises(pt.InputError, match="4 conflicts") as refusal:
        job_for(f"{TWO} precoder=riemannian bound=true mutual_information=true channel.n_r=2")
    lines = str(refusal.value).splitlines()[1:]
    causes = (
        "a precoder",
        "mutual_information=true",
        "bound=true",
        "but channel.n_r=2. Set channel.n_r=1",
    )
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))


def test_the_single_user_functions_are_refused():
    scheme = pt.Scheme(1, 2)
    channel = pt.RayleighChannel(scheme, 1, n_users=2)
    for function in (pt.channel_bound, pt.mutual_information):
        with pytest.raises(pt.InputError, match=r"channel\.n_users=2"):
            function(scheme, channel, 10)


def test_a_channel_may_have_its_own_meaning_for_n_users(own):
    assert job_for("channel._target_=own.Uplink channel.n_users=3").link.n_users == 1


@pytest.mark.renders
def test_a_run_shows_each_user_and_the_room(cli, drawn, own):
    text = cli(*TWO.split(), *SHORT, "metrics=[own.Fairness]", "metrics_draws=256", "label=a")
    (folder,) = Path("outputs/default").iterdir()
    row = read_csv(folder / "results.csv")[0]
    assert (row["n_users"], row["access"], row["bits_per_use"]) == ("2", "mmse", "4")
    assert float(row["rate"]) == pytest.approx(float(row["rate_user1"]) + float(row["rate_user2"]))
    margin = 4 * (float(row["min_rate_se"]) + float(row["fairness_se"]))
    assert abs(float(row["fairness"]) - float(row["min_rate"])) < margin
    assert "user 2" not in text and not (folder / "users_a.png").exists()
    assert max(len(line) for line in text.splitlines() if str(folder) not in line) <= 100
    text = cli("plot", folder, "plot.per_user=true")
    assert f"{float(row['rate_user2']):.3f}" in text.partition("a, user 2")[2]
    assert {"room_a.png", "users_a.png", "rate.png"} <= {path.name for path in folder.iterdir()}
    pinches, users = drawn[0].axes[0].lines
    assert list(pinches.get_xdata()) == list(users.get_xdata())
    (line,) = (c for c in drawn[-1].axes[1].containers if c.get_label() == "User 2")
    assert line.lines[0].get_ydata()[0] == float(row["rate_user2"])


def test_a_function_and_a_class_serve_as_beams(own):
    from own import Function, matched

    scheme = pt.Scheme(1, 3)
    link = scheme, pt.RayleighChannel(scheme, 1, n_users=2), pt.ML(pt.Scheme(1, 2)), 10
    options = {"stop": pt.Stop(max_trials=512), "metrics": ["rate"], "metrics_draws": 64}
    built_in = pt.simulate(*link, access="mrt", **options)
    for access in (matched, Function()):
        curve = pt.simulate(*link, access=access, **options)
        assert curve.bit_errors == built_in.bit_errors
        assert curve.rate == pytest.approx(built_in.rate)
    assert pt.ergodic_rate(*link[:2], 10, access="mrt", draws=64).rate.item() == built_in.rate[0]
    with pytest.warns(pt.ResultWarning, match=r"changes the mean transmit power by \+6.0 dB"):
        pt.simulate(*link, access=lambda g, noise_var: 2 * matched(g, noise_var), **options)
    faults = {
        "must have shape": lambda g, noise_var: g,
        "in place": lambda g, noise_var: matched(g.mul_(2), noise_var),
        "could not be repeated": lambda g, noise_var: torch.randn_like(g.mT),
    }
    for cause, access in faults.items():
        with pytest.raises(pt.InputError, match=cause):
            pt.simulate(*link, access=access, **options)


@pytest.mark.usefixtures("undrawn")
def test_a_beamformer_trains_like_any_part(cli, own):
    link = (*TWO.split()[:-1], "power_dbm=10", "ber=false", "rate=true", "rate_draws=2048")
    learned = (*link, "access._target_=own.Loading")
    training = ("trainer.max_epochs=1", "train.learning_rate=0.3", "train.validation_batches=1")
    cli(*learned, "train.enabled=true", *training, "label=a", "hydra.run.dir=trained")
    checkpoint = "access.checkpoint=trained/checkpoints/a/best.ckpt"
    cli(*learned, checkpoint, "hydra.run.dir=loaded")
    cli(*link, "access=mmse", "hydra.run.dir=mmse")
    trained, loaded, mmse = (read_csv(f"{n}/results.csv")[0] for n in ("trained", "loaded", "mmse"))
    assert trained["rate"] == loaded["rate"]
    assert float(trained["rate"]) > float(mmse["rate"]) - float(mmse["rate_se"])
    assert len(pt.Trainable.load(checkpoint.partition("=")[2]).log_loading) == 2


@pytest.mark.usefixtures("undrawn")
def test_a_neural_detector_trains_on_the_streams_that_a_user_hears(cli):
    training = ("trainer.max_epochs=1", "train.steps_per_epoch=2", "train.validation_batches=1")
    link = TWO.replace("n_wg=2", "n_wg=4").split()
    detector = pt.train(*link, "network=plain", *training, progress=False)
    assert detector.scheme == pt.Scheme(1, 2)


@pytest.mark.usefixtures("undrawn")
def test_format_7_goes_on_counting_each_users_errors(cli):
    copy_and_check_stored_run("run_v7", "old")
    shutil.copy("old/config.yaml", "old.yaml")
    for folder in ("old", "new"):
        cli("old.yaml", "stop.max_trials=3000", f"hydra.run.dir={folder}")
    assert counts("old")[0] == counts("new")[0]
    old, new = (pt.load_results(name)["noma"] for name in ("old", "new"))
    for column in ("ber_user1", "ber_user2_high", "rate_user2", "outage_low"):
        assert old[column] == pytest.approx(new[column], rel=1e-5)


def test_the_experiment_compares_equal_rates():
    plan = make_plan(Command.parse(["+experiment=users"]))
    jobs = {curve.label: assemble(curve, {}) for curve in plan.curves}
    assert len(jobs) == 16 and not plan.notes
    bits = {(job.settings["panel"], job.link.bits_per_use) for job in jobs.values()}
    assert {("Two radiators, 4 bits per use", 4), ("4 bits for each user", 8)} < bits
    assert len(bits) == 4 and len(lay_out(list(jobs.values()))) == 16
