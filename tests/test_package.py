"""The shape of the package, and how it behaves as an installed program."""

import ast
import graphlib
import inspect
import re
import resource
import shutil
from operator import attrgetter
from pathlib import Path

import pytest
from helpers import ROOT, TINY
from processes import Python, command
from signatures import public_api

import paim_torch

LAYERS = [
    *("support", "modulation", "channel", "analysis", "access", "precoding"),
    *(
        "impairments",
        "detection",
        "estimation",
        "coding",
        "statistics",
        "link",
        "simulation",
        "metrics",
        "placement",
        "learning",
    ),
    *("config", "runs", "report"),
]
CONFINED = {
    "hydra": "config",
    "omegaconf": "config",
    "tensorboard": "report",
    "matplotlib": "report",
    "lightning": "learning",
    "sionna": "coding",
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in (ROOT / "paim_torch" / layer).rglob("*.py"):
        for top, *rest in imported(path):
            assert CONFINED.get(top, layer) == layer, path
            assert top != "paim_torch" or not rest or rest[0] in allowed, path


def test_no_modules_import_each_other():
    paths = list((ROOT / "paim_torch").rglob("*.py"))
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    graph = {name: {".".join(parts) for parts in imported(path)} for name, path in names.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= names.keys()


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert set(re.findall(r"^::: paim_torch.(\w+)$", page, re.M)) == set(paim_torch.__all__)
    for name in public_api():
        thing = attrgetter(name)(paim_torch)
        if "." not in name:
            assert thing.__doc__, name
        elif callable(thing):
            assert inspect.getdoc(thing), name


def test_a_plain_run_needs_neither_lightning_nor_a_writable_install(workdir):
    """Files stand where both of numba's cache folders would go, which stops even root."""
    copy = shutil.copytree(
        ROOT / "paim_torch", "site/paim_torch", ignore=lambda *_: ["__pycache__"]
    )
    shutil.copytree(ROOT / "conf", f"{copy}/conf")
    for module in list(Path(copy).rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    Path("cache").mkdir()
    Path("coverage").mkdir()  # a likely run folder, and the name of a package that numba looks for
    Path("cache/numba").touch()
    script = (
        "import sys; from paim_torch import cli; assert 'site' in cli.__file__;"
        "assert cli.main(sys.argv[1:]) == 0; assert 'lightning' not in str([*sys.modules])"
    )
    places = {"PYTHONPATH": "site", "XDG_CACHE_HOME": str(workdir / "cache"), "NUMBA_CACHE_DIR": ""}
    text = Python("-c", script, *TINY, "detector=lmmse", env=places, fresh=True).finish()
    assert "max_trials" in text and text.count("NUMBA_CACHE_DIR") == 1
    assert not list(workdir.rglob("*.nbi"))


@pytest.mark.parametrize("arguments", ["scheme.n_t=64 scheme.n_a=32", "power_dbm=0:1e-9:100"])
def test_absurd_sizes_are_refused_under_a_4_gb_cap(workdir, arguments):
    process = command(*arguments.split(), env={"OPENBLAS_NUM_THREADS": "2"}, fresh=True)
    resource.prlimit(process.pid, resource.RLIMIT_AS, (4 << 30, 4 << 30))
    assert arguments.partition("=")[0] in process.finish(code=2)


LARGE = """
import resource
from paim_torch import *
scheme = Scheme(8, 4, 1, 16)
link = scheme, PinchingChannel(scheme, 8, waveguide_spacing_m=1.0)
for backend, trials in (("numba", 2000), ("torch", 32)):
    simulate(*link, BOSD(scheme, backend=backend), 20, stop=Stop(0, max_trials=trials))
assert 27 < bitwise_information(*link, BOSD(scheme, clip=20), 30, draws=512).bits <= 28
scheme = Scheme(4, 2, 1, 16)
print(channel_bound(scheme, RayleighChannel(scheme, 1), 40).bound.item())
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@pytest.mark.thorough
def test_28_bit_detection_and_a_12_bit_bound_fit_in_2_gb(workdir):
    Path("large.py").write_text(LARGE)
    bound, peak_kb = Python("large.py").finish().split()[-2:]
    assert 0 < float(bound) < 1 and int(peak_kb) < 2e6


def test_parts_are_probed_only_at_the_edges():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "paim_torch").rglob("*.py"))
    calls = (node.func for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    names = [call.id for call in calls if isinstance(call, ast.Name)]
    assert names.count("getattr") + names.count("hasattr") <= 35


def test_no_folder_holds_two_topics():
    for package in (ROOT / "paim_torch").rglob("__init__.py"):
        assert len(list(package.parent.glob("*.py"))) <= 16, package.parent
