"""Windows's file locks and quoting, by mocks."""

import os
import sys
from pathlib import Path

import pytest
from helpers import TINY, counts, read_csv

from paim_torch import api


@pytest.fixture
def locked(monkeypatch):
    """How many more times each named file refuses to be replaced."""
    refusals, replace = {}, Path.replace

    def guarded(source, target):
        if refusals.get(name := os.path.basename(target), 0) > 0:
            refusals[name] -= 1
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)
    return refusals


def test_locked_tables_and_figures_end_no_run(cli, locked):
    cli(*TINY, "hydra.run.dir=run")
    names = ("results.csv", "ber.pdf", "ber.new.pdf", "config.yaml", "versions.json", "gains.csv")
    locked |= dict.fromkeys(names, 99) | {"run.json": 3}
    longer = TINY[0], "stop.max_trials=900", "stop.precision=0", "hydra.run.dir=run"
    text = cli(*longer)
    assert text.count("results.new.csv has the new content") == 1 and "so is ber.new.pdf" in text
    newest = read_csv("run/results.new.csv")
    assert [row["trials"] for row in newest] == ["900"] * 2 and counts("run")[0][2] != "900"
    locked.clear()
    assert "open in another program" not in cli(*longer)
    assert read_csv("run/results.csv") == newest and not list(Path("run").glob("*.new.*"))


@pytest.mark.parametrize(
    ("argument", "quoted"),
    [
        (r"hydra.run.dir=C:\runs\a", r"hydra.run.dir=C:\runs\a"),
        ("power_dbm=[0,10]", '"power_dbm=[0,10]"'),
        ("label=R&D", '"label=R&D"'),
        ("hydra.run.dir=C:\\my runs\\", '"hydra.run.dir=C:\\my runs\\\\"'),
        ('label="a|b"', '"label=""a|b"""'),
    ],
)
def test_the_resume_command_is_quoted_for_cmd(monkeypatch, argument, quoted):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        found = api._quoted(argument)
    assert found == quoted
