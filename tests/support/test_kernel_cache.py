"""numba's disk cache, damaged in each way that a crash, a full disk or a race can damage it."""

import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from paim_torch.support.notices import listening

KERNEL = """
from paim_torch.support.compiled import kernel

@kernel
def first_twice(values):
    return 2 * values[0]
"""


@pytest.fixture
def compile_count(workdir, monkeypatch):
    """Call the kernel with two types, as a new process would, and say how often it compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(workdir / "cache"))
    Path("own_kernel.py").write_text(KERNEL)

    def call():
        sys.modules.pop("own_kernel", None)
        importlib.invalidate_caches()
        kernel = importlib.import_module("own_kernel").first_twice
        assert kernel(np.array([3])) == 6 and kernel(np.array([0.25])) == 0.5
        return sum(kernel.stats.cache_misses.values())

    return call


def truncate(paths):
    for path in paths:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def zero_a_block(paths):
    for path in paths:
        data = path.read_bytes()
        path.write_bytes(data[:600] + bytes(400) + data[1000:])


def swap(paths):
    first, second = (path.read_bytes() for path in paths)
    paths[0].write_bytes(second)
    paths[1].write_bytes(first)


@pytest.mark.parametrize(
    ("damage", "suffix"),
    [(truncate, "nbi"), (truncate, "nbc"), (zero_a_block, "nbc"), (swap, "nbc")],
)
def test_a_bad_entry_is_compiled_again_and_replaced(compile_count, damage, suffix):
    assert (compile_count(), compile_count()) == (2, 0)
    damage(sorted(Path("cache").rglob(f"*.{suffix}")))
    assert (compile_count(), compile_count()) == (2, 0)


def test_a_failed_write_is_only_reported(compile_count, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    said = []
    with monkeypatch.context() as patch, listening(said.append):
        patch.setattr("os.replace", full)
        assert compile_count() == 2
    assert "No space left" in said[-1] and (compile_count(), compile_count()) == (2, 0)


def test_a_constant_from_a_module_further_away_is_compiled_in_again(workdir, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(workdir / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("own/kernels").mkdir(parents=True)
    Path("own/__init__.py").touch()
    Path("own/sites.py").write_text("from own import (\n    base,\n)\nFACTOR = base.FACTOR\n")
    source = "from own.sites import FACTOR\n" + KERNEL.replace("2 *", "FACTOR *")
    Path("own/kernels/scaled.py").write_text(source)
    for factor, compiled in ((2, 1), (2, 0), (5, 1)):
        Path("own/base.py").write_text(f"FACTOR = {factor}")
        importlib.invalidate_caches()
        kernel = importlib.import_module("own.kernels.scaled").first_twice
        assert kernel(np.array([3])) == 3 * factor
        assert sum(kernel.stats.cache_misses.values()) == compiled
        for name in [name for name in sys.modules if name.partition(".")[0] == "own"]:
            del sys.modules[name]
