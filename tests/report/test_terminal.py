import re

import pytest
from helpers import read_csv

from paim_torch.report.progress import Progress
from paim_torch.runs.forecast import TimeLeft
from paim_torch.runs.measure import Stage
from paim_torch.runs.records import Layout, Record
from paim_torch.statistics.column import Column
from paim_torch.statistics.table import point_table
from paim_torch.usage import help_text

NUMBER = re.compile(r"\d\.\d+e-\d\d")


@pytest.mark.parametrize("width", [40, 60, 80])
def test_tables_fit_and_numbers_stay_whole(cli, monkeypatch, width):
    run = ("channel=rayleigh", "stop.max_trials=2e4", "bound=true", "rate=true", "rate_draws=99")
    sweep = ("label=A label that is rather long", "sweep.scheme.m=[2,4]", "hydra.run.dir=run")
    cli(*run, *sweep)
    wide = cli("plot", "run")
    monkeypatch.setenv("COLUMNS", str(width))
    narrow = cli("plot", "run")
    assert max(len(line) for line in narrow.splitlines() if "wrote" not in line) <= width
    assert sorted(NUMBER.findall(narrow)) == sorted(NUMBER.findall(wide))
    assert f"{float(read_csv('run/gains.csv')[1]['gain_db']):.2f} ± " in narrow


def test_the_default_table_has_one_line_for_each_point_at_80_columns(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = cli("stop.max_trials=1e5")
    assert len(re.findall(r"^ *\d+ .* [\d,]+ +stop\.\w+$", text, re.M)) == 7


def test_a_column_has_one_number_format():
    def share(value):
        return {"outage": value, "outage_low": 0.9 * value, "outage_high": 1.1 * value}

    rows = [
        {"power_dbm": 0.0, "rate": 0.004, "rate_se": 1e-4, **share(0.25)},
        {"power_dbm": 2.5, "rate": 12.0, "rate_se": 0.1, **share(3e-5)},
    ]
    columns = {"rate": Column("Rate"), "outage": Column("Outage", share=True)}
    assert point_table(rows, columns) == [
        ["dBm", "rate", "outage"],
        ["0.0", "4.00e-03 ± 5%", "2.50e-01 (2.25e-01 to 2.75e-01)"],
        ["2.5", "1.20e+01 ± 2%", "3.00e-05 (2.70e-05 to 3.30e-05)"],
    ]


def test_the_help_keeps_names_apart_from_their_summaries():
    text = help_text([])
    assert re.search(r"^  learned_transmitter  +Train", text, re.M)
    assert max(map(len, text.splitlines())) <= 100


def test_a_log_does_not_repeat_itself(capsys, monkeypatch):
    progress = Progress(1)
    monkeypatch.setattr(progress, "due", lambda: True)
    progress.begin("a")
    stage = Stage(
        None, Record("a", Layout("", "", "a", "power_dbm", None, False, None, None, []), {})
    )
    stage.reasons = {0: None}
    for _ in range(3):
        progress.show(stage, TimeLeft(None, None))
    assert capsys.readouterr().err.count("starting") == 1
