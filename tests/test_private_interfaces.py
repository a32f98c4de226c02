"""Each use of a library's private interface, held to what it is used for.

numba's cache has `tests/support/test_kernel_cache.py`, and the score that Lightning's best
checkpoint must beat is tested with the resuming of training.
"""

from pathlib import Path

import numpy as np
from hydra import compose, initialize, version
from hydra.core.utils import JobRuntime

import paim_torch as pt
from paim_torch.config.source import TolerantSource
from paim_torch.support import compiled


def test_kernels_count_no_references():
    def first_of_each_row(values):
        total = 0.0
        for k in range(len(values)):
            total += values[k][0]
        return total

    def counts_references(counting):
        kernel = compiled._jit(first_of_each_row, counts_references=counting)
        assert kernel(np.ones((3, 2))) == 3
        return kernel.overloads[kernel.signatures[0]].target_context.enable_nrt

    assert counts_references(True) and not counts_references(False)


def test_a_files_package_header_is_read_as_hydra_reads_it(workdir):
    Path("group").mkdir()
    Path("group/one.yaml").write_text("# @package some.where\n# About it.\na: 1\n")
    found = TolerantSource("test", f"paim://{workdir}").load_config("group/one")
    assert found.header["package"] == "some.where" and found.config == {"a": 1}


def test_a_run_leaves_an_outer_hydra_application_as_it_was(workdir):
    with initialize(None, job_name="outer", version_base="1.2"):
        before = version.getbase(), JobRuntime().get("name")
        pt.run("power_dbm=0", "stop.max_trials=16", folder="run", progress=False)
        assert (version.getbase(), JobRuntime().get("name")) == before
        assert compose(overrides=["+a=1"]) == {"a": 1}
