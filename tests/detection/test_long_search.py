"""A search that would take hours can be ended, and then gives no decision at all."""

import math
import signal
from pathlib import Path

import pytest
import torch
from helpers import gaussian, read_csv, seeded
from processes import Python

import paim_torch as pt
from paim_torch.detection.search.limit import SearchAbandoned, search_limit

HOPELESS = ("channel=rayleigh", "scheme.n_t=1", "scheme.n_wg=16", "channel.n_r=16", "scheme.m=64")
DEEP = pt.Scheme(n_t=1, n_wg=16, m=1024)
#: Each takes a different search, and none could finish.
SEARCHES = {
    "tree": (DEEP, 16, lambda scheme: pt.exact_detector(scheme)),
    "torch": (DEEP, 16, lambda scheme: pt.BOSD(scheme, backend="torch")),
    "patterns": (pt.Scheme(n_t=16, n_wg=8, m=4), 9, lambda scheme: pt.BOSD(scheme)),
    "slicer": (pt.Scheme(n_t=1, n_wg=9, m=16, modulation="psk"), 9, pt.exact_detector),
    "soft tree": (DEEP, 16, lambda scheme: lambda *a: pt.BOSD(scheme).llr(*a, max_log=True)),
    "soft slicer": (
        pt.Scheme(n_t=1, n_wg=9, m=16, modulation="psk"),
        9,
        lambda scheme: lambda *a: pt.exact_detector(scheme).llr(*a, max_log=True),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_every_search_can_be_abandoned_and_frees_its_threads(name):
    scheme, n_r, make = SEARCHES[name]
    generator = seeded()
    h = gaussian(512, n_r, scheme.num_positions, generator=generator)
    y = 30 * gaussian(512, n_r, generator=generator)
    for _ in range(3):
        with pytest.raises(SearchAbandoned), search_limit(0.1):
            make(scheme)(y, h, 1.0)
    # This would wait for ever if abandoned searches still held the threads.
    easy = pt.Scheme(n_t=1, n_wg=8, m=16)
    bits = torch.randint(2, (8, easy.num_bits), generator=generator)
    channel = gaussian(8, 8, 8, generator=generator)
    clean = (channel @ easy.modulate(bits, channel.dtype)[..., None])[..., 0]
    for _ in range(1 + len(SEARCHES)):
        assert torch.equal(pt.exact_detector(easy)(clean, channel, 0.0), bits)


@pytest.fixture
def impatient(monkeypatch):
    """Abandon searches after 0.1 s and not 1 s. Those in these tests would never finish."""
    for module in ("simulation.samplers.plain", "simulation.samplers.averaging", "runs.measure"):
        monkeypatch.setattr(f"paim_torch.{module}.LEAST_SEARCH_SECONDS", 0.1)
    monkeypatch.setattr("paim_torch.link.checks._SEARCH_SECONDS", 0.1)
    monkeypatch.setattr("paim_torch.learning.detector._EXACT_SECONDS", 0.1)


@pytest.mark.renders
def test_the_time_limit_ends_a_point_without_a_number(cli, impatient):
    run = (*HOPELESS, "stop.max_seconds=0.01", "stop.max_trials=256", "hydra.run.dir=run")
    text = cli(*run, "power_dbm=-10", "bitwise_information=true", "complexity=true")
    assert "the exact search is slow at this size" in text
    (row,) = read_csv("run/results.csv")
    assert (row["trials"], row["ber"], row["stopped_by"]) == ("0", "nan", "max_seconds")
    assert row["bitwise_information"] == "nan" and Path("run/ber.png").exists()


@pytest.mark.slow
def test_python_honours_the_time_limit():
    channel, stop = pt.RayleighChannel(DEEP, 16), pt.Stop(max_seconds=0.01)
    with pytest.warns(pt.ResultWarning, match="exact search is slow"):
        curve = pt.simulate(DEEP, channel, pt.exact_detector(DEEP), 0, stop=stop)
    assert curve.trials[0] == 0 and math.isnan(curve.ber[0])


@pytest.mark.parametrize("call", ["pt.simulate(s, channel, detector, 0)", "detector(y, h, 1.0)"])
def test_ctrl_c_ends_a_search_from_python(workdir, call):
    Path("long.py").write_text(f"""
import signal, torch, paim_torch as pt
signal.signal(signal.SIGINT, signal.default_int_handler)
s = pt.Scheme(n_t=1, n_wg=16, m=1024)
channel, detector = pt.RayleighChannel(s, 16), pt.exact_detector(s)
h, y = channel.sample(64), 30 * channel.sample(64)[..., 0]
try:
    {call}
except KeyboardInterrupt:
    print("interrupted")
""")
    process = Python("long.py")
    process.wait_for(lambda: "\n" in process.output)
    first_line = process.output.splitlines()[0]
    process.send(signal.SIGINT)
    assert "interrupted" in process.finish() and "exact search is slow" in first_line


@pytest.mark.thorough
def test_training_leaves_out_an_exact_line_that_is_too_dear(cli, impatient, undrawn):
    train = ("train.enabled=true", "trainer.max_epochs=1", "train.steps_per_epoch=1")
    small = (
        "network.width=2",
        "network.layers=1",
        "train.batch_size=2",
        "train.validation_batches=2",
    )
    text = cli(*HOPELESS, "power_dbm=-10", "detector=neural", *train, *small, "stop.max_trials=4")
    assert "validation_ber/neural" in text and "exact_ml" not in text
