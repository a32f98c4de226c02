import gc
import importlib
import io
import sys
from multiprocessing.context import SpawnProcess
from pathlib import Path

import pytest
from matplotlib.image import imsave
from matplotlib.layout_engine import ConstrainedLayoutEngine
from processes import FORKED
from shared_hydra import share_merged_files

from paim_torch.cli import main
from paim_torch.report import figures, reporter, style
from paim_torch.report.drawing import legends
from paim_torch.report.pictures import constellation


def pytest_collection_finish():
    """Collect garbage less often, and never search the imported libraries for it."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Count every whole run as slow, but for the few that `make quick` keeps."""
    for item in items:
        if "workdir" in item.fixturenames and not item.get_closest_marker("quick"):
            item.add_marker("slow")
    # The longest test goes first, so that no worker is left alone with it at the end.
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


@pytest.fixture(autouse=True)
def shared_start_up(request, monkeypatch):
    """Spare each test the merging of config files, and its workers their imports."""
    if not request.node.get_closest_marker("plain_hydra"):
        share_merged_files(monkeypatch)
    monkeypatch.setattr(SpawnProcess, "_Popen", staticmethod(FORKED.Process._Popen))


@pytest.fixture(autouse=True)
def blank_figure_files(request, monkeypatch):
    """Build figures, but save one pixel in their place unless the test is marked `renders`.

    Laying them out and rendering them all would take a fifth of the suite's time.
    """
    if request.node.get_closest_marker("renders"):
        return

    def one_pixel(figure, suffix, **options):
        imsave(buffer := io.BytesIO(), [[0.0]], format="png")
        return buffer.getvalue()

    for module in (figures, constellation):
        monkeypatch.setattr(module, "render", one_pixel)
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda engine, figure: None)
    monkeypatch.setattr(legends, "_hides_something", lambda axes: False)


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty current folder, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [path.stem for path in tmp_path.glob("*.py")]:
        sys.modules.pop(name, None)


@pytest.fixture
def cli(workdir, capsys, monkeypatch):
    """Runs the command in this process, checks its exit code and returns all that it printed."""
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    monkeypatch.setitem(style._RC, "savefig.dpi", 50)  # pixels are much of a tiny run's time

    def run(*arguments, code=0):
        importlib.invalidate_caches()
        returned = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert returned == code, printed
        return printed

    return run


@pytest.fixture
def experiment(workdir):
    """Saves text or bytes as a user's experiment, and returns the arguments that run it."""

    def save(content, name="mine"):
        path = Path("my conf", "experiment", f"{name}.yaml")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return "--config-dir", "my conf", f"+experiment={name}"

    return save


@pytest.fixture
def drawn(monkeypatch, blank_figure_files):
    """The figures that a run saves."""
    kept, render = [], figures.render
    monkeypatch.setattr(figures, "render", lambda f, suffix: (kept.append(f), render(f, suffix))[1])
    return kept


@pytest.fixture
def undrawn(monkeypatch):
    """Make runs in this process skip even building their closing figures."""
    monkeypatch.setattr(reporter, "figures_of", lambda records: [])
