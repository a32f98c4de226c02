"""`run`, `plot` and `train`, as a notebook uses them."""

import io
import pydoc
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas
import pytest
from helpers import TINY, counts
from processes import Python

import paim_torch as pt

NOTEBOOK = """
import torch
import paim_torch as pt

class Tiny(torch.nn.Module):
    def __init__(self, scheme, hidden=8):
        super().__init__()
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(2 * scheme.num_positions, hidden),
            torch.nn.Tanh(),
            torch.nn.Linear(hidden, scheme.num_bits),
        )

    def forward(self, y, h, noise_var):
        return self.layers(torch.view_as_real(h.mH @ y[..., None]).flatten(1))

link = ("channel=rayleigh", "power_dbm=[0,10]", "stop.max_trials=1000", "label=Mine")
how = ("network._target_=__main__.Tiny", "network.hidden=16", "train.steps_per_epoch=40")
how += ("trainer.max_epochs=1", "train.validation_batches=1")
detector = pt.train(*link, *how, folder="runs/a")
detector.save("tiny.ckpt")

scheme = pt.Scheme()
parts = scheme, pt.RayleighChannel(scheme), pt.NeuralDetector.load("tiny.ckpt")
curve = pt.simulate(*parts, [0, 10], stop=pt.Stop(max_trials=1000), progress=True)
curves = pt.run(*link, *how, "detector=neural", "train.enabled=true", folder="runs/a")
assert curves["Mine"].bit_errors.tolist() == curve.bit_errors.tolist()
assert curve.ber[1] < 0.45

figure = pt.plot([curves, {"Again": curve}])
figure.savefig("figure.pdf")
print(curve)
"""
APPLICATION = """
import hydra
from hydra.core.hydra_config import HydraConfig
import paim_torch as pt

@hydra.main("their_conf", "config", version_base="1.2")
def main(config):
    curves = pt.run(f"scheme.m={config.m}", "power_dbm=0", "stop.max_trials=100", progress=False)
    assert HydraConfig.get().job.name == "theirs" and str(hydra.version.getbase()) == "1.2"
    assert hydra.compose("config", ["m=8"]).m == 8
    print(*curves)

main()
"""


def test_a_notebook(workdir):
    Path("cells.py").write_text(NOTEBOOK)
    text = Python("cells.py").finish()
    assert text.count("epoch 1:") == 1 and "2 of 2 points done" in text and "95% interval" in text
    assert b"/Type3" not in Path("figure.pdf").read_bytes()


def test_inside_another_hydra_application(workdir):
    Path("their_conf").mkdir()
    Path("their_conf/config.yaml").write_text("m: 2\n")
    Path("theirs.py").write_text(APPLICATION)
    text = Python("theirs.py", "--multirun", "m=2,16").finish()
    assert "pinching channel, BPSK\n" in text and "pinching channel, 16-QAM\n" in text


def test_run_is_the_command(cli, capsys):
    cli("scheme.m=2", *TINY, "hydra.run.dir=typed")
    with ThreadPoolExecutor(2) as pool:
        options = [{"folder": name, "progress": False} for name in ("a", Path("b ${c}"))]
        runs = list(pool.map(lambda chosen: pt.run("scheme.m=2", *TINY, **chosen), options))
    assert capsys.readouterr() == ("", "")
    assert counts("a") == counts("b ${c}") == counts("typed") and Path("a/ber.png").exists()
    assert repr(runs[0]) == repr(runs[1]) == repr(pt.load_results("typed"))
    (longer,) = pt.run(Path("a/config.yaml"), "stop.max_trials=900", folder="a").values()
    assert longer.trials.tolist() == [900, 900] and "run folder" in capsys.readouterr().err


def test_run_refuses_by_raising(workdir):
    for message, arguments in {
        "scheme.m must be": ["scheme.m=3"],
        "did you mean scheme.n_t": ["scheme.nt=3"],
        "power_dbm": ["power_dbm=[0,"],
        "needs the command line": ["-m", "scheme.m=2,4"],
        "hydra.job.chdir=true needs": ["hydra.job.chdir=true"],
        "must be text": [{"scheme.m": 2}],
    }.items():
        with pytest.raises(pt.InputError, match=message):
            pt.run(*arguments)
    with pytest.raises(pt.InputError, match="found 3"):
        pt.train("+experiment=neural_baselines")
    assert not list(workdir.iterdir())


class Interrupting(pt.LMMSE):
    def forward(self, y, h, noise_var):
        if len(y) > 1000:
            signal.raise_signal(signal.SIGINT)
        return super().forward(y, h, noise_var)


def test_ctrl_c_in_a_notebook_keeps_the_counts(workdir):
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt) as caught:
        pt.run(f"detector._target_={__name__}.Interrupting", "stop.precision=0", folder="run")
    assert "To resume" in caught.value.__notes__[0] and signal.getsignal(signal.SIGINT) == before
    assert counts("run")[0][-1] == "unfinished"


@pytest.mark.renders
def test_plot(workdir):
    curves = pt.run("sweep.scheme.m=[2,4]", "plot.x=scheme.m", "rate=true", *TINY, folder="run")
    (axes,) = pt.plot(curves).axes
    assert axes.get_xlabel() == "Constellation size, m" and len(axes.containers) == 2
    figure = pt.plot("run", y=["rate", "index_ber"])
    assert [axes.get_yscale() for axes in figure.axes] == ["linear", "log"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    scheme = pt.Scheme()
    curve = pt.simulate(scheme, pt.RayleighChannel(scheme), pt.ML(scheme), [0, 5])
    figure = pt.plot({"$a_{": curve, "b": curve})
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["$a_{", "b"]
    for message, call in {
        "y=rate": lambda: pt.plot(curve, y="rate"),
        "cannot plot": lambda: pt.plot({"a": [1, 2]}),
        "nothing to plot": lambda: pt.plot({}),
    }.items():
        with pytest.raises(pt.InputError, match=message):
            call()


def test_a_curve_is_a_table():
    scheme, seen = pt.Scheme(), []
    link = scheme, pt.RayleighChannel(scheme), pt.ML(scheme)
    curve = pt.simulate(*link, [0, 5], progress=seen.append)
    assert repr(seen[-1]) == repr(curve) and len(seen) > 1
    frame = pandas.DataFrame(curve)
    assert frame.shape[0] == 2 and frame["ber"].tolist() == curve.ber.tolist()
    assert (
        len(repr(curve).splitlines()) == 3 and f"<td>{curve.ber[0]:.2e}</td>" in curve._repr_html_()
    )


def test_help_shows_a_channels_arguments():
    text = pydoc.render_doc(pt.PinchingChannel, renderer=pydoc.plaintext)
    assert "shadowing_db: float = 8.0" in text and "**options" not in text
