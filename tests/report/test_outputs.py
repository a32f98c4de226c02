import json
import math
import shutil
from pathlib import Path

import matplotlib.image
import pytest
import yaml
from helpers import FIXTURES, TINY, read_csv
from matplotlib.text import Text
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from paim_torch import InputError, load_results
from paim_torch.report.style import line_style
from paim_torch.runs.records import read_records
from paim_torch.runs.results import LEADING_COLUMNS

LABELS = ["$x_1$ and $\\bad{", "_hidden, a/b", "=1+1", "${seed}", "1e3"]


def events(folder):
    return EventAccumulator(f"{folder}/tensorboard", {"scalars": 0, "images": 0}).Reload()


@pytest.mark.quick
@pytest.mark.renders
def test_a_run_folder(cli, drawn):
    link = ("channel=rayleigh", "power_dbm=[-2.5,0,0.5,60]", "stop.max_trials=2000")
    text = cli(*link, "label=a", "bound=true", "mutual_information=true", "hydra.run.dir=run")
    rows = read_csv("run/results.csv")
    assert tuple(rows[0])[: len(LEADING_COLUMNS)] == LEADING_COLUMNS
    assert {"n_t", "n_wg", "n_a", "m", "bits_per_use", "bound_approx"} < rows[0].keys()
    assert f"{float(rows[0]['ber']):.2e}" in text
    assert float(rows[0]["bound"]) > float(rows[0]["ber"])
    assert float(rows[-1]["mutual_information"]) == pytest.approx(4, abs=1e-3)
    assert float(rows[-1]["ber"]) == 0 < float(rows[-1]["ber_high"])
    assert load_results("run")["a"].ber.tolist() == [float(row["ber"]) for row in rows]
    assert json.loads(Path("run/versions.json").read_text())["torch"]

    assert matplotlib.image.imread("run/ber.png").std() > 0
    pdf = Path("run/ber.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    axes = drawn[0].axes[0]
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "SNR (dB)")
    assert "no errors: 95% upper limit" in [t.get_text() for t in axes.get_legend().get_texts()]

    board = events("run")
    points = board.Scalars("ber_vs_dbm_x10/a")
    assert [point.step for point in points] == [-25, 0, 5, 600]
    assert [point.value for point in points] == pytest.approx([float(row["ber"]) for row in rows])
    assert board.Images("figure/ber")[0].encoded_image_string == Path("run/ber.png").read_bytes()
    assert b"rayleigh" in board.Tensors("config/text_summary")[0].tensor_proto.string_val[0]


@pytest.mark.renders
def test_labels_stay_text(cli, experiment, drawn):
    text = "curves:\n" + "".join(f"  - label: {label}\n" for label in LABELS)
    cli(*experiment(text), *TINY, "hydra.run.dir=run")
    assert list(load_results("run")) == LABELS
    cells = [row["curve"] for row in read_csv("run/results.csv")[::2]]
    assert cells == [label.replace("=", "'=") for label in LABELS]
    shown = {t.get_text() for t in drawn[0].findobj(Text) if not t.get_parse_math()}
    assert shown >= set(LABELS)
    assert {f"ber_vs_dbm/{label}" for label in LABELS} <= set(events("run").Tags()["scalars"])


def test_lines_differ_without_colour():
    assert len({(line_style(k)["marker"], line_style(k)["linestyle"]) for k in range(40)}) == 40


@pytest.mark.renders
def test_precoding_gains(cli, undrawn):
    """The BPSK half of the experiment, at its own precision, around BER 1e-3."""
    shipped = (Path(__file__).parents[2] / "conf/experiment/precoding.yaml").read_text()
    curves = shipped.split("\n  - ")
    Path("experiment").mkdir()
    Path("experiment/bpsk.yaml").write_text("\n  - ".join(c for c in curves if "4-QAM" not in c))
    text = cli("--config-dir=.", "+experiment=bpsk", "power_dbm=20:5:40", "hydra.run.dir=run")
    gains = {row["curve"]: float(row["gain_db"]) for row in read_csv("run/gains.csv")}
    assert gains["(a) BPSK, precoded"] >= 7 and gains["(b) BPSK, precoded"] >= 3.3
    assert f"{gains['(a) BPSK, precoded']:.2f} ±" in text
    board = events("run")
    course = [point.value for point in board.Scalars("precoder_convergence/(a) BPSK, precoded")]
    assert course == sorted(course, reverse=True) and course[-1] < course[0]
    assert board.Images("constellation/(b) BPSK, precoded")[0].width > 0


def test_the_paper_runs_every_figure_and_judges_every_claim(cli):
    quick = ("power_dbm=[0,20,50]", "stop.max_trials=32", "bound_draws=64")
    cli("+experiment=paper", *quick, "hydra.run.dir=run")
    claims = read_csv("run/claims.csv")
    assert {row["figure"] for row in claims} == {"2", "3a", "3b", "4", "5", "6"}
    by_setting = {row["setting"]: row for row in claims}
    assert by_setting["n_wg=1, order formulas"]["measured"] == f"{1 - 1 / 64:.1%}"
    assert by_setting["same draws"]["verdict"] == "holds"
    assert len(list(Path("run").glob("ber_*.pdf"))) == 6 and Path("run/complexity.png").exists()


@pytest.mark.renders
def test_plotting_against_another_key(cli, drawn):
    cli("+experiment=active_antennas", "stop.max_trials=2000", "hydra.run.dir=run")
    rows = read_csv("run/results.csv")
    assert [row["scheme.n_a"] for row in rows] == list("12345678")
    axes = drawn[0].axes[0]
    assert list(axes.lines[0].get_xdata()) == [*range(1, 9)]
    rates = [math.floor(math.log2(math.comb(8, n_a))) + 1 for n_a in range(1, 9)]
    assert [text.get_text() for text in axes.texts] == [f"{rate} bit" for rate in rates]


def test_rare_errors_reach_1e_12(cli, undrawn):
    cli("+experiment=rare_errors", "power_dbm=[70,80]", "bound=false", "hydra.run.dir=run")
    assert 70 < load_results("run")["Random line of sight and shadowing"].power_at(1e-12) < 80


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_run_opens_replots_and_continues(cli, drawn, version):
    if version == 4:
        pytest.importorskip("sionna")
    stored = shutil.copytree(FIXTURES / f"run_v{version}", "old")
    before = load_results(stored)
    for row in read_csv("old/results.csv"):
        (point,) = [
            p for p in before[row["curve"]].rows if p["power_dbm"] == float(row["power_dbm"])
        ]
        assert {name: str(point.get(name, "nan")) for name in row} == row
    assert all(math.isfinite(row["ebn0_db"]) for curve in before.values() for row in curve)
    cli("plot", "old")
    assert Path("old/ber.pdf").exists()
    again = (shutil.copy("old/config.yaml", "old.yaml"), "stop.max_trials=3000")
    cli(*again, "hydra.run.dir=old")
    # A new search could end elsewhere on another machine, so the stored positions are used.
    if version == 3:
        assert read_records("old")[2].design == read_records(FIXTURES / "run_v3")[2].design
        config = yaml.safe_load(Path("old.yaml").read_text())
        found = yaml.safe_load((FIXTURES / "run_v3/designs.yaml").read_text())["curves"][1]
        config["curves"][2]["placement"] = found["placement"]
        Path("old.yaml").write_text(yaml.safe_dump(config))
    cli(*again, "hydra.run.dir=new")
    for label, curve in load_results("new").items():
        assert curve.bit_errors.tolist() == load_results("old")[label].bit_errors.tolist()
        assert curve.trials[-1] > before[label].trials[-1]
    cli("plot", "old", "new/results.csv", "--out", "both/v1.2.png")
    assert len(drawn[-1].axes[0].containers) == 2 * len(before) and Path("both/v1.2.pdf").exists()


def test_folders_that_cannot_be_read(cli):
    assert "not a run folder" in cli("plot", "nowhere", code=2)
    for text, message in (('{"format_version": 99}', "version 99"), ('{"format_v', "damaged")):
        Path("run.json").write_text(text)
        with pytest.raises(InputError, match=message):
            read_records(".")


@pytest.mark.renders
def test_a_point_that_the_floor_ended_is_a_limit_everywhere(cli, drawn):
    link = ("channel=rayleigh", "scheme.n_t=1", "scheme.m=2", "channel.n_r=1", "label=a")
    text = cli(*link, "power_dbm=[10,20,28]", "stop.ber_floor=7e-4", "hydra.run.dir=run")
    (curve,) = load_results("run").values()
    assert curve.bit_errors[2] > 0 and read_csv("run/results.csv")[2]["upper_limit"] == "1"
    assert f"< {curve.ber_high[2]:.2e}" in text and f" {curve.ber[2]:.2e} " not in text
    assert "between 20.00 and 28.00" in text and "a finer step" in text
    axes = drawn[0].axes[0]
    assert math.isnan(axes.containers[0][0].get_ydata()[2])
    assert list(axes.lines[-1].get_xydata()[0]) == [28, curve.ber_high[2]]
    board = events("run")
    assert [point.step for point in board.Scalars("ber_vs_dbm/a")] == [10, 20]
    assert board.Scalars("upper_limit_vs_dbm/a")[2].value == pytest.approx(curve.ber_high[2])


def test_a_gain_between_unequal_links_says_so(cli):
    sweep = ("sweep.scheme.m=[2,16]", "sweep.noise_dbm=[-90,-85]", "target_ber=0.02")
    assert "unequal rates" in cli(*sweep, "power_dbm=0:5:20", "hydra.run.dir=run")
    notes = [row["note"] for row in read_csv("run/gains.csv")]
    assert "unequal" not in notes[0] and "noise_dbm=-85, but the baseline has -90" in notes[1]
    assert "6 bits per use, but the baseline has 3" in notes[2]


def test_a_limit_above_the_target_asks_for_more_trials(cli):
    link = ("channel=awgn", "scheme.n_t=1", "power_dbm=[0,20]", "stop.max_trials=500")
    text = cli(*link)
    assert "more than 0.00" in text and "at SNR 20 dB the BER may be above or below" in text
    assert "higher powers" not in text and "add higher powers" in cli(*link, "power_dbm=0")
    assert "add lower powers" in cli(*link, "power_dbm=20", "target_ber=0.1")
