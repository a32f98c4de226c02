"""Real Dask worker processes, all on 127.0.0.1."""

import socket
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster
from helpers import counts, finish, start, wait_for

from paim_torch import DaskExecutor, PinchingChannel, Scheme, exact_detector, simulate

# It ends its own worker once, the first time that it is given a large batch.
DOOMED = """
import os, pathlib, signal
from paim_torch import LMMSE, Detector

class Doomed(Detector):
    def forward(self, y, h, noise_var):
        fuse = pathlib.Path("fuse")
        if len(y) >= 2048 and fuse.exists():
            fuse.rename("blown")
            os.kill(os.getpid(), signal.SIGKILL)
        return LMMSE(self.scheme)(y, h, noise_var)
"""
RUN = ("detector._target_=doomed.Doomed", "power_dbm=[0,20]", "stop.precision=0.07")


def test_a_killed_worker_changes_no_count(cli):
    Path("doomed.py").write_text(DOOMED)
    cli(*RUN, "hydra.run.dir=local")
    Path("fuse").touch()
    process = start("-m", "paim_torch", *RUN, "executor=dask", "hydra.run.dir=dask")
    wait_for(Path("blown").exists, process)
    sockets = psutil.Process(process.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    finish(process)
    assert counts("dask") == counts("local")


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_an_existing_cluster_gives_the_local_counts():
    link = (Scheme(), PinchingChannel(Scheme()), exact_detector(Scheme()), [0, 10, 25])
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=3, **quiet) as cluster:
        spread = simulate(*link, executor=DaskExecutor(cluster.scheduler_address))
    assert repr(spread.rows) == repr(simulate(*link).rows)


def test_an_address_with_no_scheduler(workdir):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"executor.address=tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert address in finish(start("-m", "paim_torch", "executor=dask", address), code=2)
