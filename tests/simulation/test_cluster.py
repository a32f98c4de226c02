"""Real Dask worker processes, all on 127.0.0.1."""

import importlib
import socket
import sys
import sysconfig
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import FIXTURES, ROOT, TINY, counts
from processes import command
from stand_in import standing_in

from paim_torch import DaskExecutor, PinchingChannel, Scheme, Stop, exact_detector, simulate
from paim_torch.simulation.shipping import dumps

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

QUIET = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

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


def test_automatic_powers_are_the_local_ones():
    scheme = Scheme()
    link = scheme, PinchingChannel(scheme), exact_detector(scheme), "auto"
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", **QUIET) as cluster:
        remote = simulate(*link, target_ber=0.03, executor=DaskExecutor(cluster.scheduler_address))
    local = simulate(*link, target_ber=0.03)
    for column in ("power_dbm", "trials", "bit_errors"):
        assert remote[column].tolist() == local[column].tolist()


@pytest.mark.thorough
def test_a_killed_worker_changes_no_count(cli):
    Path("doomed.py").write_text(DOOMED)
    cli(*RUN, "hydra.run.dir=local")
    Path("fuse").touch()
    process = command(*RUN, "executor=dask", "hydra.run.dir=dask")
    process.wait_for(Path("blown").exists)
    sockets = psutil.Process(process.pid).net_connections()
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    process.finish()
    assert counts("dask") == counts("local")


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_an_existing_cluster_gives_the_local_counts():
    link = (Scheme(), PinchingChannel(Scheme()), exact_detector(Scheme()), [0, 10, 25])
    with LocalCluster(n_workers=1, threads_per_worker=3, **QUIET) as cluster:
        spread = simulate(*link, executor=DaskExecutor(cluster.scheduler_address))
    assert repr(spread.rows) == repr(simulate(*link).rows)


def test_an_address_with_no_scheduler(workdir):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"executor.address=tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert address in command("executor=dask", address).finish(code=2)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("target", ["5s", "15s"])  # Dask's default, and more than twice that
@pytest.mark.thorough
def test_an_adaptive_cluster_grows_from_nothing_and_gives_the_local_counts(target):
    link = (Scheme(), PinchingChannel(Scheme()), exact_detector(Scheme()))

    class GrownError(Exception):
        pass

    def watch(curve):
        seen.append(curve)
        # The second point never ends, so the cluster has all the time that it needs to grow.
        first_done = len(curve) == 2 and curve.rows[0]["stopped_by"] != "unfinished"
        if first_done and len(cluster.scheduler.workers) == 2:
            raise GrownError

    seen, stop = [], Stop(0, errors=10**6, max_trials=10**15)
    with LocalCluster(n_workers=0, threads_per_worker=1, **QUIET) as cluster:
        cluster.adapt(minimum=0, maximum=2, target_duration=target)
        options = {"executor": DaskExecutor(cluster.scheduler_address), "device": "auto"}
        with pytest.raises(GrownError):
            simulate(*link, [-20, 60], stop=stop, progress=watch, **options)
    assert repr(seen[-1].rows[0]) == repr(simulate(*link, -20, stop=stop).rows[0])


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_auto_is_the_device_of_the_workers(cli, monkeypatch):
    run = "power_dbm=10", "stop.max_trials=2000"
    cli(*run, "hydra.run.dir=local")
    with LocalCluster(n_workers=1, threads_per_worker=1, **QUIET) as cluster:
        remote = *run, "executor=dask", f"executor.address={cluster.scheduler_address}"
        with standing_in(), monkeypatch.context() as patch:  # only the client has a GPU
            patch.setattr("torch.cuda.is_available", lambda: True)
            cli(*remote, "hydra.run.dir=remote")
            assert "on a Dask worker, device=cuda" in cli(*remote, "device=cuda", code=2)
        assert counts("remote") == counts("local")
        with Client(cluster) as client:  # only the workers claim one
            client.run(exec, "import torch; torch.cuda.is_available = lambda: True")
        cli(*remote, "stop.max_trials=3000", "hydra.run.dir=remote")  # it stays on the CPU
        network = "detector=neural", f"detector.checkpoint={FIXTURES / 'checkpoint_v1.ckpt'}"
        sizes = "scheme.n_wg=2", "channel.n_r=4"
        assert "on a Dask worker, device=cuda" in cli(*remote, *network, *sizes, code=2)


@pytest.mark.parametrize("folder", [".local/lib/python3/site-packages", "libraries", "."])
def test_only_the_users_own_modules_travel_as_code(workdir, monkeypatch, folder):
    installed = workdir / folder
    (installed / "library").mkdir(parents=True)
    (installed / "library/__init__.py").write_text("def f(): return 'library code'")
    if "site-packages" not in folder:
        (installed / "library-1.dist-info").mkdir()
        (installed / "library-1.dist-info/RECORD").write_text("library/__init__.py,,\n")
    Path("mine.py").write_text("from library import f\ndef g(): return 'my code', f()")
    monkeypatch.syspath_prepend(installed)
    try:
        parcel = dumps(importlib.import_module("mine").g)
    finally:
        del sys.modules["library"]
    assert b"my code" in parcel and b"library code" not in parcel


@pytest.mark.thorough
def test_a_run_from_above_its_installed_packages(workdir):
    """As after `pip install --user`, run from the home folder."""
    site = workdir / ".local" / "site-packages"
    site.parent.mkdir()
    site.symlink_to(sysconfig.get_path("purelib"))
    run = *TINY, "executor=dask", "executor.workers=1", "hydra.run.dir=run"
    command(*run, env={"PYTHONPATH": f"{site}:{ROOT}"}, fresh=True).finish()
    assert len(counts("run")) == 2
