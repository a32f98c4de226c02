"""The time left. A clock that only the simulated work advances makes these tests exact."""

import re

import pytest
from helpers import counts, job_for

from paim_torch.report.progress import Progress
from paim_torch.runs import forecast, runner
from paim_torch.simulation import pace, scouting
from paim_torch.simulation.engine import Engine
from paim_torch.simulation.executors import Executor
from paim_torch.simulation.samplers import base
from paim_torch.simulation.samplers.plain import ErrorSampler
from paim_torch.statistics.stopping import Stop

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def clock(monkeypatch):
    """Each decision takes `seconds[m]`, and nothing else takes any time."""

    class Clock:
        now, seconds = 0.0, {2: 1e-5, 4: 1e-5}

    detect = ErrorSampler.detect

    def timed(self, y, h):
        Clock.now += y.shape[:-1].numel() * Clock.seconds[self.link.scheme.m]
        return detect(self, y, h)

    monkeypatch.setattr(ErrorSampler, "detect", timed)
    monkeypatch.setattr(ErrorSampler, "thread_safe", False, raising=False)
    monkeypatch.setattr(Executor, "task_seconds", 1e-9)
    monkeypatch.setattr(Progress, "due", lambda self: True)
    for module in (forecast, runner, pace, scouting, base):
        monkeypatch.setattr(module, "working_seconds", lambda: Clock.now)
    return Clock


@pytest.mark.parametrize(
    "stop", [Stop(max_trials=3e5), Stop(ber_floor=2e-4), Stop(0, errors=300, max_trials=3e5)]
)
def test_a_curve_is_foreseen_within_a_factor_of_two(clock, stop):
    link = job_for("channel=rayleigh").link
    engine, told = Engine(ErrorSampler(link, 0, stop), [0, 5, 10, 15, 20, 30], {}), []
    engine.run(Executor(), lambda: told.append((clock.now, engine.seconds_left())))
    for now, left in told:
        if 0.1 < now / clock.now < 0.5:
            assert 0.5 < left / (clock.now - now) < 2


def test_a_slow_curve_is_foreseen_before_its_turn_and_no_count_changes(cli, clock):
    curves = ("channel=rayleigh", "sweep.scheme.m=[2,4]", "power_dbm=[0,40]", "stop.max_trials=3e5")
    assert "this run will take" not in cli(*curves, "hydra.run.dir=quick")
    clock.seconds[4] = 4e-3
    lines = cli(*curves, "hydra.run.dir=slow").splitlines()
    (notice,) = [line for line in lines if line.startswith("this run will take")]
    assert lines.index(notice) < min(i for i, line in enumerate(lines) if line.startswith("[2/2]"))
    assert "about 20 min" in notice and "'m=4'" in notice
    assert all(key in notice for key in ("power_dbm=auto", "stop.ber_floor", "stop.max_trials"))
    assert any(line.startswith("[1/2]") and "20 min left for the run" in line for line in lines)
    assert any(re.search(r"\[2/2.* 1\d min left for the run", line) for line in lines)
    assert counts("slow") == counts("quick")


def test_simulate_shows_the_time_left(clock, capsys, monkeypatch):
    from paim_torch.simulation import simulate

    monkeypatch.setattr(simulate, "_PROGRESS_SECONDS", -1)
    own = job_for("channel=rayleigh").simulation
    simulate.simulate(own.scheme, own.channel, own.detector, "auto", progress=True)
    assert re.search(r"trials; about \d+ s left", capsys.readouterr().err)
