"""The Makefile builds its environment with a supported Python, and with the one that is named."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt" or not shutil.which("make"), reason="needs make")


def python_at(path, **attributes):
    """Write an interpreter that is this one, but with other attributes of `sys`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    code = f"import sys; vars(sys).update({attributes!r}); exec(sys.argv[2])"
    path.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -c "{code}" "$@"\n')
    path.chmod(0o755)


def test_the_environment_follows_the_python(tmp_path):
    def planned(*settings):
        command = "make", "--dry-run", "--file", ROOT / "Makefile", "lint", *settings
        env = {"PATH": os.environ["PATH"]}  # without the flags of any make that runs the tests
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        return done.stdout + done.stderr

    for name, minor in {".venv/bin/python": 11, "same": 11, "newer": 13, "old": 10}.items():
        python_at(tmp_path / name, version_info=(3, minor, 0))
    for name in ("pyproject.toml", "constraints.txt", ".venv/bin/pip", ".venv/installed"):
        (tmp_path / name).touch()
    assert "install" not in planned() + planned("PYTHON=./same")
    assert "./newer -m venv --clear .venv" in planned("PYTHON=./newer")
    refused = planned("PYTHON=./old")
    assert "needs Python 3.11 to 3.13" in refused and "--clear" not in refused
    python_at(tmp_path / ".venv/bin/python", version_info=(3, 14, 0))
    assert "./same -m venv --clear .venv" in planned("PYTHON=./same")
