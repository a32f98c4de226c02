"""The Hydra task: from a composed config to a finished run."""

import os
import shlex
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from paim_torch.experiment.arguments import config_folders, for_hydra
from paim_torch.experiment.console import say
from paim_torch.experiment.keys import flatten, short_key
from paim_torch.experiment.plan import Planned, plan_curves, unreached
from paim_torch.experiment.runner import Run
from paim_torch.experiment.values import Text, coerce
from paim_torch.support import limits
from paim_torch.support.errors import InputError, warn


def run_task(config: DictConfig, arguments: Sequence[str], launched: float) -> None:
    """`arguments` are the command line as typed, and `launched` is when, as `time.time()`."""
    settings = HydraConfig.get()
    path, run = Path(settings.runtime.output_dir), None
    try:
        tree = _plain(config)
        curves = _curves(tree, list(settings.overrides.task), config_folders(arguments))
        run = Run(curves, path, coerce("claims", bool, tree.get("claims", False)))
        run.execute()
    except BaseException as error:
        if run is not None and run.started:
            root = settings.sweep.dir if settings.mode == RunMode.MULTIRUN else path
            error.add_note(_how_to_go_on(arguments, Path(root)))
        with suppress(OSError):
            if path.stat().st_mtime >= launched:
                path.rmdir()  # Hydra made it, and it is still empty
        raise
    say(f"results are in {path} ({time.time() - launched:.1f} s)")


def _plain(config: DictConfig) -> dict[str, Any]:
    tree: Any = OmegaConf.to_container(config, resolve=True)
    return dict(tree)


def _curves(tree: dict[str, Any], overrides: list[str], folders: Sequence[Path]) -> list[Planned]:
    named = [short_key(text[2:].partition("=")[0]) for text in overrides if text.startswith("++")]
    flat = flatten(tree)
    typed = [key for name in named for key in flat if key == name or _inside(key, name, overrides)]
    curves = []
    for part in coerce("parts", tuple[Text, ...] | None, tree.get("parts")) or []:
        others = [text for text in overrides if not text.startswith("+experiment=")]
        chosen = for_hydra([f"--config-dir={folders[0]}", f"+experiment={part}"])[1:]
        composed = hydra.compose("config", chosen + others)
        curves += plan_curves(_plain(composed), typed, folders, part)
    if not curves or tree.get("curves"):
        curves += plan_curves(tree, typed, folders)
    if len(curves) > limits.CURVES:
        raise InputError(f"parts give more curves than the limit of {limits.CURVES}")
    for note in unreached(curves, typed):
        warn(note)
    return curves


def _inside(key: str, name: str, overrides: Sequence[str]) -> bool:
    """Whether `key` was set through a mapping such as `scheme={n_t:8,m:16}`."""
    prefix, last = f"++{name}={{", key.rpartition(".")[2]
    return key.startswith(f"{name}.") and any(
        text.startswith(prefix) and f"{last}:" in text for text in overrides
    )


def _how_to_go_on(arguments: Sequence[str], folder: Path) -> str:
    kept = [text for text in arguments if not text.lstrip("+").startswith("hydra.run.dir=")]
    command = shlex.join([*kept, f"hydra.run.dir={os.path.abspath(folder)}"])
    return f"What was saved is kept. To resume, run:\n  python -m paim_torch {command}"
