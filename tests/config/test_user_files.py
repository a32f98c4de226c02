"""Experiment files, labels and paths as people really write them."""

import codecs
from pathlib import Path

import pytest
from helpers import TINY, counts, read_csv

from paim_torch import InputError, load_results
from paim_torch.config.yaml_reader import parse_yaml, read_text

CLEAN = """\
# Sweep at 50 °C
power_dbm: "10:5:20"
stop:
  max_trials: 1000
curves:
  - label: Précodé 曲线
    detector: bosd
"""


def parsed(tmp_path, data):
    (path := tmp_path / "mine.yaml").write_bytes(data)
    return parse_yaml(read_text(path), path)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", " \t\n").encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace('"', "").encode(),
        CLEAN.replace("1000", "1e3").encode(),
        CLEAN.replace("1000", "01000").encode(),
        CLEAN.replace("stop:\n  max", "stop.max").encode(),
    ],
)
def test_variants_read_as_the_clean_file(tmp_path, data):
    assert parsed(tmp_path, data) == parsed(tmp_path, CLEAN.encode())


@pytest.mark.renders  # labels must survive being drawn
def test_a_windows_file_gives_the_clean_files_result(cli, experiment):
    cli(*experiment(CLEAN), "hydra.run.dir=clean")
    typed = CLEAN.replace("bosd", "BOSD").replace("1000", "1e3").replace('"', "")
    data = f"# @package _global_\n{typed}".replace("\n", "\r\n").encode("utf-16")
    cli(*experiment(data, "étude 一"), "hydra.run.dir=résultats 结果/run (1), b")
    assert counts("résultats 结果/run (1), b") == counts("clean")
    assert [row[:2] for row in counts("clean")] == [
        ["Précodé 曲线", f"{p}.0"] for p in (10, 15, 20)
    ]


BOMB = "a0: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12)
)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"stop:\n\terrors: 5\n", "line 2: .*tab"),
        (b"seed: 1\nbound: true\nseed: 2\n", "line 3: duplicate key seed.*line 1"),
        (b"scheme: {m: 2}\nscheme.m: 4\n", "line 2: duplicate key"),
        (b"seed: 1\nstop:\n  precision: 0,05\n", "line 3: stop.precision.*decimal comma"),
        (b"stop: {precision: 0,05}\n", "line 1: stop.precision.*decimal comma"),
        (b"power_dbm: [0, 2,5, 5]\n", "line 1: power_dbm: 2,5.*decimal comma"),
        (b"power_dbm: 0:2,5:10\n", "line 1: power_dbm.*decimal comma"),
        (b"seed: 1\nlabel: Fig: 2\n", "line 2"),
        ("seed: 1\nlabel: é\n".encode("cp1252"), "line 2: .*UTF-8"),
        (b"- 1\n", "key: value"),
        (b"a: &a [*a]\n", "limit"),
        (BOMB.encode(), "limit"),
        (b"#" * 2**21, "limit"),
    ],
    ids=range(13),
)
def test_what_could_be_misread_names_its_place(tmp_path, data, message):
    with pytest.raises(InputError, match=f"mine.yaml.*{message}"):
        parsed(tmp_path, data)


def test_the_command_reports_that_place(cli, experiment):
    assert "mine.yaml, line 2" in cli(*experiment("stop:\n\terrors: 5\n"), code=2)
    text = "curves:\n  - {label: one, scheme.nt: 8}\n"
    assert "did you mean scheme.n_t? (in curve 'one')" in cli(*experiment(text), code=2)


@pytest.mark.renders  # labels must survive being drawn
def test_a_label_from_the_command_line_stays_text(cli):
    label = r"=SUM(1,2) [bold] it's ${x} a\b"
    assert label in cli(f"label={label}", *TINY, "hydra.run.dir=run")
    assert list(load_results("run")) == [label]
    assert read_csv("run/results.csv")[0]["curve"] == f"'{label}"


@pytest.mark.parametrize("name", ["my channels é.npy", "h.npz", "h.mat"])
def test_exported_channels_simulate(cli, name):
    cli(*TINY, f"export.path=data/{name}", "export.draws=5e3", "hydra.run.dir=model")
    file = ("channel=file", f"channel.path=data/{name}", "power_dbm=0", "hydra.run.dir=file")
    assert "bound columns stay empty" in cli(*file, "bound=true")
    (curve,) = load_results("file").values()
    assert curve.ber[0] == pytest.approx(0.06616, abs=2 * (curve.ber_high[0] - curve.ber[0]))
    assert "estimator=importance" in cli(*file, "estimator=importance", code=2)
    cli(*TINY, f"export.path=data/{name}", "seed=1")
    assert "channel.path was" in cli(*file, code=2)
    assert Path("file/ber.png").exists()


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u200b "])
def test_a_file_pasted_from_a_web_page_is_read(space):
    text = "channel:~rayleigh\npower_dbm:~[0,~10]~# note\ncurves:\n-~seed:~1\n"
    tree = parse_yaml(f"{text}label: 5~dB,~a\n".replace("~", space), Path("a.yaml"))
    assert tree.pop("label") == f"5{space}dB,{space}a"
    assert tree == {"channel": {"name": "rayleigh"}, "power_dbm": [0, 10], "curves": [{"seed": 1}]}


@pytest.mark.parametrize("text", ["seed\uff1a 1\n", "\u200bseed: 1\n", "seed\uff1a1\nber: true\n"])
def test_a_character_that_cannot_be_read_is_named(text):
    with pytest.raises(InputError, match=r"line 1: holds a (fullwidth colon|zero width space)"):
        parse_yaml(text, Path("a.yaml"))
