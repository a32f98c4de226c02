"""Where training runs: the device, and the processes of this machine that share it."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from paim_torch.support.errors import InputError

_DDP = re.compile(r"auto|ddp(_spawn|_fork|_notebook)?(_find_unused_parameters_(true|false))?")
# Lightning's advice about things that are meant, or that a user cannot change.
_IDLE_ADVICE = (
    "does not have many workers",  # a batch is drawn in far less time than it is trained on
    "exists and is not empty",  # the checkpoints that a resumed run goes on from
    "treespec, LeafSpec",
    "is smaller than the logging interval",  # steps are counted across epochs
    "`broadcast_buffers` is deprecated",  # its successor is missing from older releases of torch
    "`srun` command is available",  # the ranks are ours, and not SLURM's
)


def quieten() -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    logging.getLogger("lightning.pytorch.profilers").setLevel(logging.INFO)  # only if asked for
    for advice in _IDLE_ADVICE:
        warnings.filterwarnings("ignore", f".*{advice}")


class OneMachine(LightningEnvironment):
    """Ranks are the processes that training starts, whatever SLURM, MPI or torchrun has set."""

    creates_processes_externally = False
    main_port = 0  # ranks meet through a file

    def __init__(self) -> None:
        super().__init__()
        self.set_global_rank(0)  # Lightning read a rank from the environment as it was imported

    def node_rank(self) -> int:
        return 0


class _SpawnedDDP(DDPStrategy):
    """DDP on one machine, with ranks that are spawned and that meet through a file.

    Lightning's default reruns the command line, which would find the run folder locked, and opens a
    port to the network.
    """

    def __init__(self, meeting_file: Path) -> None:
        # gloo cannot broadcast complex buffers, so each rank keeps its own; rank 0's are saved.
        super().__init__(
            start_method="spawn",
            broadcast_buffers=False,
            find_unused_parameters=True,
        )
        self._meeting_file = meeting_file

    def setup_distributed(self) -> None:
        quieten()
        if sys.platform == "linux":
            os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
        self.set_world_ranks()
        torch.distributed.init_process_group(
            backend_for(self.root_device),
            # Not a file:// address, in which torch would leave a space encoded.
            store=torch.distributed.FileStore(str(self._meeting_file), self.world_size),
            rank=self.global_rank,
            world_size=self.world_size,
        )
        super().setup_distributed()


def backend_for(device: torch.device) -> str:
    """Name the library through which ranks on this device talk. Windows has no NCCL."""
    return "nccl" if device.type == "cuda" and torch.distributed.is_nccl_available() else "gloo"


def _accelerator(name: Any) -> str:
    """Resolve `trainer.accelerator` here, since Lightning would choose Apple's GPU on a Mac."""
    has_cuda = torch.cuda.is_available()
    if name == "cpu" or (name == "auto" and not has_cuda):
        return "cpu"
    if name not in ("auto", "gpu", "cuda"):
        raise InputError(
            f"trainer.accelerator={name} cannot train here: training needs complex double "
            "precision, which only the CPU and CUDA have. Use cpu, cuda or auto"
        )
    if not has_cuda:
        raise InputError(
            f"trainer.accelerator={name} needs a CUDA device, and there is none here (Apple's GPUs "
            "lack the complex double precision that training needs). Use cpu or auto"
        )
    return "cuda"


def hardware(options: Mapping[str, Any], device: torch.device, scratch: Path) -> dict[str, Any]:
    """Return the Trainer's `accelerator`, `devices` and `strategy`, for the curve's device."""
    if options.get("num_nodes", 1) != 1:
        raise InputError(
            "trainer.num_nodes must be 1, because only one process can write a run folder"
        )
    if not _DDP.fullmatch(strategy := str(options.get("strategy", "auto"))):
        raise InputError(f"trainer.strategy must be auto or a form of ddp, got {strategy!r}")
    accelerator = _accelerator(options["accelerator"]) if "accelerator" in options else device.type
    devices = options.get("devices", 1)
    if device.index and accelerator != "cpu" and not isinstance(devices, list):
        if devices != 1:  # a count would start from the first device
            raise InputError(
                f"trainer.devices={devices} does not say which devices to use beside "
                f"device={device}. List them, as in "
                f"trainer.devices=[{device.index},{device.index + 1}]"
            )
        devices = [device.index]
    alone = devices == 1 or (isinstance(devices, list) and len(devices) == 1)
    chosen = "auto" if alone else _SpawnedDDP(scratch / "ranks")
    return {"accelerator": accelerator, "devices": devices, "strategy": chosen}


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise a rank's error without its traceback, and leave the environment as it was."""
    before = dict(os.environ)
    # torch would advise, from C++, against looking for unused parameters.
    os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
    try:
        yield
    except torch.multiprocessing.ProcessRaisedException as error:
        last_frame = error.msg.rpartition('\n  File "')[2]
        cause = re.split(r"\n(?=\S)", last_frame, maxsplit=1)[-1].strip()
        kind, _, message = cause.partition(": ")
        if kind.endswith(InputError.__name__):
            raise InputError(message) from error
        raise RuntimeError(f"rank {error.error_index} failed with {cause}") from error
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
