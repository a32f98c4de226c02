"""`ber.tex` compiles, and shows what the figure shows."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

pytestmark = pytest.mark.renders

QUICK = ("channel=rayleigh", "stop.max_trials=500", "plot.formats=[png,dat]", "hydra.run.dir=run")
DOCUMENT = r"""
\documentclass{article}
\usepackage{pgfplots}
\showboxbreadth=9999 \showboxdepth=9999
\begin{document}
\setbox0\vbox{\input{ber.tex}}
\showoutput\copy0
\end{document}
"""


def compiled():
    """Return the characters that pdflatex has set, in their order."""
    has_pgfplots = (
        shutil.which("kpsewhich")
        and subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True).stdout
    )
    if not (shutil.which("pdflatex") and has_pgfplots):
        pytest.skip("pdflatex with pgfplots is not installed")
    Path("run/paper.tex").write_text(DOCUMENT)
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "paper.tex"]
    failed = subprocess.run(command, cwd="run", capture_output=True, timeout=240).returncode
    log = Path("run/paper.log").read_text("latin-1")
    assert not failed, log[-2000:]
    assert "Missing character" not in log and "has been filtered away" not in log
    return "".join(re.findall(r"^\.+\\(?:OT1|OML|OMS|TS1)/\S+ (\S+)", log, re.M))


def source():
    return Path("run/ber.tex").read_text("utf-8")


def legend():
    """Return each entry with the command before it, which gives it its look."""
    return re.findall(r"^(.*)\n\\addlegendentry\{(.*)\}$", source(), re.M)


def test_a_curve_with_no_errors_keeps_the_legend_in_step(cli, drawn):
    curves = [{"label": "clean", "power_dbm": [50, 60]}, {"label": "noisy", "power_dbm": [0, 5]}]
    Path("two.yaml").write_text(yaml.safe_dump({"curves": curves}))
    cli("two.yaml", *QUICK)
    shown = [text.get_text() for text in drawn[0].axes[0].get_legend().get_texts()]
    assert [entry.replace(r"\%", "%") for _, entry in legend()] == shown
    (clean, _), (noisy, _), (limit, _) = legend()
    assert clean.startswith(r"\addlegendimage") and "ber_noisy.dat" in noisy
    assert "downarrow" in limit and source().count("downarrow") == 2
    assert "cleannoisy" in compiled()


def test_labels_are_set_as_they_are_written(cli):
    labels = [
        "50 Ω, σ≤1",
        "\"a\" 'b' `c` d--e---f",
        "[x] 5 µm² naïve Łódź → ±3°",
        "a_b^c~#%&{}\\$<>|",
        "雨",
    ]
    curves = [{"label": label, "seed": seed} for seed, label in enumerate(labels)]
    Path("text.yaml").write_text(yaml.safe_dump({"curves": curves, "panel": "a, b=]"}))
    assert "pdflatex has no 雨" in cli("text.yaml", *QUICK, "power_dbm=[0,5]")
    characters = compiled()
    # In TeX's fonts, a straight quote has the code of a carriage return.
    for expected in ('"a"^^Mb^^M^^Rc^^Rd--e---f', "[x]5", "[U+96E8]", "a,b=]"):
        assert expected in characters
    assert r"50 \ensuremath{\Omega}, \ensuremath{\sigma}\ensuremath{\leq}1" in source()


def test_a_logarithmic_x_stays_so(cli):
    cli(*QUICK, "power_dbm=0", "sweep.scheme.n_t=[2,4,32]", "plot.x=scheme.n_t")
    assert "xmode=log" in source() and "xtick={2,4,32}" in source()
    assert "2432" in compiled()


def test_named_x_values_keep_their_names_and_places(cli):
    curves = [
        {"label": "a", "sweep": {"detector": ["ml", "lmmse"]}},
        {"label": "b", "seed": 1, "sweep": {"detector": ["lmmse", "ep"]}},
    ]
    Path("named.yaml").write_text(yaml.safe_dump({"curves": curves}))
    cli("named.yaml", *QUICK, "power_dbm=0", "plot.x=detector")
    places = [line.split()[0] for line in Path("run/ber_b.dat").read_text().splitlines()[-2:]]
    assert places == ["1", "2"] and "mllmmseep" in compiled()


def test_bounds_are_drawn_however_far_they_fall(cli):
    cli(
        *QUICK,
        "channel=awgn",
        "scheme.n_t=1",
        "bound=true",
        "power_dbm=0:5:30",
        "plot.y_lim=[1e-3,1]",
    )
    assert len(re.findall(r"forget plot.*(solid|dotted), .*mark=none\] coordinates", source())) == 2
    assert "lines:unionbound" in compiled()


def test_a_heat_map_and_a_band_compile(cli):
    floor = ("sweep.channel.rx_x_m=[2,5,8]", "sweep.channel.rx_y_m=[2,5]", "plot.x=channel.rx_x_m")
    cli(*QUICK, "channel=room", "power_dbm=-5", *floor, "plot.map_y=channel.rx_y_m")
    assert source().count(r"\fill") == 6 and "waveguide" in compiled()
    shutil.rmtree("run")
    cli(*QUICK[1:], "bound=true", "bound_draws=256", "power_dbm=[0,10]")
    assert "fill=" in source() and "unionbound" in compiled()


def test_maths_compiles_alone_or_names_its_packages(cli):
    curves = [{"label": r"$P_\text{t}$, $\sigma^2 \leq \frac{1}{2}$"}]
    Path("maths.yaml").write_text(yaml.safe_dump({"curves": curves}))
    run = *QUICK, "plot.math=true", "power_dbm=[0,1]"
    assert "usepackage" not in cli("maths.yaml", *run) + source()
    assert "Pt" in compiled()
    # The BER spans less than a decade, where pgfplots would label ticks with fractional exponents.
    places, labels = re.search(r"ytick=\{(.*?)\}, yticklabels=\{(.*?),\}", source()).groups()
    shown = [float(label.strip("{$}").replace("10^{", "1e")) for label in labels.split(",")]
    assert len(shown) > 1 and shown == pytest.approx([float(x) for x in places.split(",")])
    text = cli("plot", "run", r"plot.y_label='$\mathbb{E}$'", "plot.formats=[dat]")
    assert all(r"\usepackage{amsmath,amssymb}" in said for said in (text, source()))
