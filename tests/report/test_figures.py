"""Figures and exports, read back from their files."""

import io
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from helpers import TINY, read_csv
from matplotlib.text import Text
from scipy.io import loadmat

import paim_torch as pt

pytestmark = pytest.mark.renders

QUICK = ("channel=rayleigh", *TINY)
LABELS = ["50% $x_1$ & {Ω}", "=1+1 #2", "=1+1 #2?"]


def page_inches(path):
    box = re.search(rb"/MediaBox \[ *0 0 ([\d.]+) ([\d.]+)", Path(path).read_bytes())
    return float(box[1]) / 72, float(box[2]) / 72


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def made_up(**lines):
    """Curves from BERs at 0, 1, ... dBm. A zero has no errors, and a limit of 1e-5."""
    return {
        label: pt.Curve(
            {
                "power_dbm": p,
                "ber": b,
                "ber_low": b * 1e-6,
                "ber_high": 2 * b or 1e-5,
                "bits_per_use": 1,
            }
            for p, b in enumerate(bers)
        )
        for label, bers in lines.items()
    }


def test_ieee_pages_fonts_and_formats(cli, drawn):
    keys = ("plot.style=ieee", "plot.formats=[PDF,svg,eps]", "rate=true")
    cli(*QUICK, *keys, "hydra.run.dir=run")
    assert page_inches("run/ber.pdf")[0] == pytest.approx(3.5)
    assert page_inches("run/rate.pdf")[0] == pytest.approx(7.16)
    assert not Path("run/ber.png").exists()
    pdf, eps = Path("run/ber.pdf").read_bytes(), Path("run/ber.eps").read_bytes()
    assert {b"STIXGeneral-Regular"} == set(re.findall(rb"/BaseFont /\w+\+([\w-]+)", pdf))
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert b"/FontType 42" in eps and b"/FontType 3" not in eps and b"BoundingBox: 0 0 252 " in eps
    assert ElementTree.parse("run/ber.svg").getroot().get("width") == "252pt"
    assert {text.get_fontsize() for text in drawn[0].findobj(Text) if text.get_text()} == {8}


def test_the_run_and_the_plot_command_take_the_same_keys(cli, drawn):
    keys = (
        *("plot.width_in=5", "plot.height_in=3", "plot.x_lim=[-1,null]", "plot.y_lim=[1e-3,0.5]"),
        *("plot.x_label=Power: P (dB), 50%", "plot.y_label=1e3", "plot.legend=lower left"),
    )
    cli(*QUICK, *keys, "hydra.run.dir=styled")
    cli("plot", "styled")
    cli(*QUICK, "hydra.run.dir=a=b")
    cli("plot", keys[0], "a=b", "--out", "again.pdf", *keys[1:])
    assert page_inches("styled/ber.pdf") == page_inches("again.pdf") == (5, 3)
    for axes in (drawn[index].axes[0] for index in (0, 2, -1)):
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("Power: P (dB), 50%", "1e3")
        assert axes.get_xlim()[0] == -1 and axes.get_ylim() == (1e-3, 0.5)
        assert axes.get_legend()._loc == matplotlib.legend.Legend.codes["lower left"]
    cli("plot", "a=b", "plot.min_ber=0.1", "plot.legend=none", "plot.x=ebn0_db", "-o", "a.eps")
    axes = drawn[-1].axes[0]
    assert (axes.get_ylim()[0], axes.get_legend(), axes.get_xlabel()) == (0.1, None, "Eb/N0 (dB)")
    assert [path.name for path in Path().glob("a.*")] == ["a.eps"]


def test_a_stored_sweep_turns_to_other_axes(cli, drawn):
    sweeps = ("sweep.channel.waveguide_loss_db_per_m=[0,0.01]", "sweep.channel.n_r=[1,2]")
    cli(*sweeps, "label=a", "power_dbm=10", "stop.max_trials=500", "hydra.run.dir=run")
    cli("plot", "run", "plot.x=channel.waveguide_loss_db_per_m")
    axes = drawn[-1].axes[0]
    assert (axes.get_xlabel(), axes.get_title()) == ("Waveguide loss (dB/m)", "At 10 dBm")
    assert legend_of(axes) == ["a [n_r=1]", "a [n_r=2]"]
    wanted = [float(row["ber"]) for row in read_csv("run/results.csv") if row["n_r"] == "2"]
    assert axes.containers[1][0].get_ydata().tolist() == wanted
    cli("plot", "run", "plot.x=channel.n_r", "plot.map_y=channel.waveguide_loss_db_per_m")
    assert drawn[-1].axes[0].collections[0].get_array().shape == (2, 2)
    for words, message in (
        ("plot.x=scheme.m", "did not sweep it"),
        ("plot.y=rate", "plot.y=rate is not a column"),
        ("plot.stile=ieee", "did you mean plot.style?"),
        ("scheme.m=2", "only plot.* keys"),
        ("plot.min_ber=2", "plot.min_ber"),
        ("--out=a.jpg", "--out"),
    ):
        assert message in cli("plot", "run", words, code=2)


@pytest.mark.parametrize(
    "key",
    [
        *("plot.style=nature", "plot.formats=[png,bmp]", "plot.legend=middle", "plot.width_in=0"),
        *("plot.x_lim=[3,1]", "plot.x_lim=3", "plot.y_lim=[0,1]", "sweep.plot.width_in=[3,4]"),
    ],
)
def test_a_bad_look_is_refused_before_the_run(cli, key):
    name = key.removeprefix("sweep.").partition("=")[0]
    assert name in cli(*QUICK, key, "hydra.run.dir=run", code=2)
    assert not Path("run/run.json").exists()


def test_maths_is_asked_for_and_checked(cli, drawn):
    cli(*QUICK, "plot.math=true", "plot.x_label=$E_b/N_0$")
    assert drawn[0].axes[0].xaxis.label.get_parse_math()
    assert "cannot draw" in cli(*QUICK, "plot.math=true", r"label=$\nosuch$", code=2)


def test_a_users_style_is_honoured(workdir):
    curves, mine = made_up(a=[0.1, 0.01]), {"font.size": 14, "lines.linewidth": 3}
    Path("my style.mplstyle").write_text("font.size: 14\nlines.linewidth: 3\n")
    before = matplotlib.rcParams["font.size"]
    with matplotlib.rc_context(mine | {"axes.prop_cycle": "cycler(color=['red'])"}):
        ambient, ieee = pt.plot(curves), pt.plot(curves, style="ieee")
    for figure in (ambient, pt.plot(curves, style=["ieee", "my style.mplstyle"])):
        assert figure.axes[0].containers[0][0].get_linewidth() == 3
    assert ambient.axes[0].xaxis.label.get_fontsize() == 14
    assert ieee.axes[0].xaxis.label.get_fontsize() == 8
    assert ieee.axes[0].containers[0][0].get_color() == "red"
    assert pt.plot(curves, style="ggplot").axes[0].get_facecolor()[0] < 1
    ieee.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue() and matplotlib.rcParams["font.size"] == before


def test_limits_are_few_and_apart_and_intervals_stretch_nothing():
    curves = made_up(a=[0.1, 0, 0, 0], b=[0.2, 0, 0, 0], c=[0.1, 2e-6, 0, 0])
    figure = pt.plot(curves)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    arrows = [line for line in axes.lines if isinstance(line.get_marker(), matplotlib.path.Path)]
    assert [arrow.get_xydata().tolist() for arrow in arrows] == [[[1, 1e-5]]] * 2
    first, second = (a.get_transform().transform(a.get_xydata())[0, 0] for a in arrows)
    assert abs(first - second) * 72 / figure.dpi > 4
    assert axes.get_ylim()[0] == 1e-6


def test_a_legend_that_would_hide_a_line_goes_below():
    few = pt.plot(made_up(a=[0.1, 0.01])).axes[0]
    rng = np.random.default_rng(0)
    many = pt.plot(made_up(**{f"line {k}": 10 ** rng.uniform(-4, -1, 9) for k in range(9)})).axes[0]
    for axes, below in ((few, False), (many, True)):
        axes.figure.draw_without_rendering()
        box = axes.get_legend().get_window_extent()
        assert (box.y1 < axes.xaxis.label.get_window_extent().y0) == below and box.y0 >= 0


def test_the_legend_explains_bounds_and_sizes(cli, drawn):
    cli(*QUICK, "bound=true", "label=mine (4,1,1,2)")
    axes = drawn[0].axes[0]
    assert legend_of(axes)[1:3] == ["markers: simulation", "lines: union bound"]
    assert "positions, waveguides" in axes.get_legend().get_title().get_text()


def test_exports_hold_the_results_and_the_labels(cli, experiment):
    text = "curves:\n" + "".join(f"  - {{label: '{t}', seed: {k}}}\n" for k, t in enumerate(LABELS))
    powers = ("channel=rayleigh", "power_dbm=[0,10,60]", "stop.max_trials=500")
    cli(*experiment(text), *powers, "plot.formats=[mat,dat]", "hydra.run.dir=run")
    results, tex = pt.load_results("run"), Path("run/ber.tex").read_text("utf-8")
    curves = loadmat("run/ber.mat", simplify_cells=True)["curves"]
    files = re.findall(r"\{(\w+\.dat)\}", tex)
    assert [curve["label"] for curve in curves] == LABELS and len({*files}) == len(LABELS)
    for label, stored, file in zip(LABELS, curves, files, strict=True):
        table = np.genfromtxt(f"run/{file}", names=True, encoding="utf-8")
        assert f"\n# {label}\n" in Path("run", file).read_text("utf-8")
        for found in (stored, table):
            for name in ("power_dbm", "ber", "ber_low", "ber_high", "trials", "upper_limit"):
                assert found[name].tolist() == results[label][name].tolist()
            assert found["y"][0] == found["ber"][0] and math.isnan(found["y"][2])
        assert stored["stopped_by"][2] == "max_trials"
    assert r"\addlegendentry{50\% \$x\_1\$ \& \{\ensuremath{\Omega}\}}" in tex
    cli("plot", "run", "--out", "paper/curves.mat")
    assert [path.name for path in Path("paper").iterdir()] == ["curves.mat"]


@pytest.mark.renders
def test_panels_share_a_legend_and_a_figure_without_a_ber_says_what_it_shows(cli, experiment):
    curves = "curves: [{label: a, panel: A}, {label: b, panel: B}, {label: c, panel: B, seed: 1}]"
    rates = "channel=rayleigh", "ber=false", "rate=true", "rate_draws=64", "plot.formats=[png]"
    cli(*experiment(curves), *rates, "hydra.run.dir=run")
    assert Path("run/rate_vs_power_dbm.png").read_bytes() == Path("run/ber.png").read_bytes()

    figure = pt.plot("run")
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b", "c"]
    drawn = [bars[0].get_color() for axes in figure.axes for bars in axes.containers]
    assert [line.get_color() for line in legend.get_lines()] == drawn and len({*drawn}) == 3
    for axes in figure.axes:
        assert axes.get_legend() is None
        assert 0 <= legend.get_window_extent().y0 < legend.get_window_extent().y1
        assert legend.get_window_extent().y1 <= axes.get_tightbbox().y0
    assert all(axes.get_legend() for axes in pt.plot("run", legend="lower left").axes)


def test_differences_far_inside_the_intervals_do_not_fill_the_axis():
    rows = [{"power_dbm": p, "gain": 26 + 1e-8 * p, "gain_se": 0.1} for p in (0, 10)]
    low, high = pt.plot(pt.Curve(rows)).axes[0].get_ylim()
    assert high - low > 0.39
