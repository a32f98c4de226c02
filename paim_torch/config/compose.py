"""Have Hydra compose a command's config, and turn that into a plan."""

import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import hydra
from hydra import version
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from paim_torch.config import source
from paim_torch.config.command import Command
from paim_torch.config.dotted import flatten, short_key
from paim_torch.config.interpolation import Interpolation
from paim_torch.config.keys import RUN_KEYS
from paim_torch.config.lists.elements import PART_LISTS
from paim_torch.config.plan import Plan, plan_curves
from paim_torch.config.unused import unused_keys
from paim_torch.config.values import coerce
from paim_torch.support import limits
from paim_torch.support.errors import InputError

_VERSION_BASE = "1.3"
_lock = threading.RLock()  # Hydra's state is the whole process's


def launch(command: Command, task: Callable[[Callable[[], Plan], Path], float]) -> None:
    """Run as a Hydra application, with its launchers, sweepers and flags.

    `task` is called once for each job, perhaps in another process, with a function that makes the
    job's plan, and the job's folder. What it returns goes to the sweeper.
    """

    def job(config: DictConfig) -> float:
        return task(lambda: _plan_job(command, config), Path(HydraConfig.get().runtime.output_dir))

    with _own_hydra():
        source.register(command)
        before, sys.argv[:] = sys.argv[:], [source.PRIMARY, *command.for_hydra()]
        try:
            with _as_input_errors(command):
                hydra.main(None, source.PRIMARY, version_base=_VERSION_BASE)(job)()
        finally:
            sys.argv[:] = before


def sweeper_handles_failures() -> bool:
    """Whether this job's sweeper is a plug-in, such as Optuna's, which may outlast a failed job."""
    settings = HydraConfig.get()
    is_basic = settings.sweeper["_target_"].endswith(".BasicSweeper")
    return settings.mode == RunMode.MULTIRUN and not is_basic


def make_plan(command: Command) -> Plan:
    """Return the plan of a single run, without becoming the process's Hydra application."""
    with _composed(command, command.overrides) as config:
        if config.hydra.mode == RunMode.MULTIRUN:
            raise InputError("hydra.mode=MULTIRUN needs the command line; use sweep.KEY or a loop")
        return _plan(command, config, command.overrides, Path(config.hydra.run.dir).absolute())


def _plan_job(command: Command, config: DictConfig) -> Plan:
    settings = HydraConfig.get()
    with _as_input_errors(command):
        folder = Path(settings.runtime.output_dir)
        plan = _plan(command, config, list(settings.overrides.task), folder)
    if settings.mode == RunMode.MULTIRUN:
        return replace(plan, resume_folder=command.launched_in / settings.sweep.dir)
    return plan


def _plan(command: Command, config: DictConfig, overrides: Sequence[str], folder: Path) -> Plan:
    if str(command.launched_in) not in sys.path:  # for a user's `_target_`
        sys.path.append(str(command.launched_in))
    interpolation = Interpolation(config)
    tree = interpolation.tree
    typed, curves = _typed_keys(tree, overrides), []
    others = [text for text in overrides if not text.startswith("+experiment=")]
    for part in _run_key("parts", tree) or []:
        with _composed(command, [f"+experiment={command.experiment(part)}", *others]) as composed:
            curves += plan_curves(Interpolation(composed), typed, command, part)
    if not curves or tree.get("curves"):
        curves += plan_curves(interpolation, typed, command)
    if len(curves) > limits.CURVES:
        raise InputError(
            f"parts give more curves than the limit of {limits.CURVES}. Divide them between "
            "several runs"
        )
    return Plan(curves, _run_key("claims", tree), list(unused_keys(curves, typed)), folder, folder)


def _run_key(key: str, tree: dict[str, Any]) -> Any:
    """Return the value of a key of the whole run, in its declared type."""
    return coerce(key, RUN_KEYS[key].kind, tree.get(key, RUN_KEYS[key].default))


@contextmanager
def _composed(command: Command, overrides: Sequence[str]) -> Iterator[DictConfig]:
    """Yield the config with Hydra's own section. Inside the block, `${hydra:...}` resolves."""
    with _own_hydra(), _as_input_errors(command):
        source.register(command)
        hydra.initialize(None, job_name=source.PRIMARY, version_base=_VERSION_BASE)
        config = hydra.compose(source.PRIMARY, list(overrides), return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        yield config


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Set aside the state of any Hydra application that this runs inside.

    Hydra has no public way to nest, and a user's own application must still work after `run`.
    """
    with _lock:
        outer, job, base = GlobalHydra.instance(), HydraConfig.instance(), version.VersionBase()
        saved = outer.hydra, job.cfg, base.version_base, JobRuntime().conf.copy()
        outer.clear()
        try:
            yield
        finally:
            outer.hydra, job.cfg, base.version_base, JobRuntime().conf = saved


@contextmanager
def _as_input_errors(command: Command) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        if isinstance(cause := error.__cause__ or error.__context__, InputError):
            raise cause from None
        pieces = (getattr(error, "override", ""), error, error.__cause__ or "")
        text = "\n".join(filter(None, map(str, pieces)))
        raise InputError(text.replace("++", "").strip()) from error
    except (ValueError, TypeError) as error:
        _refuse_key_in_list(command, error)
        raise


def _refuse_key_in_list(command: Command, error: Exception) -> None:
    """OmegaConf takes the `b` of `a.b=1` for an index if `a` is a list, and raises a raw error."""
    index = re.search(r"(?:int\(\) with base 10:|Index) '(\w+)'", str(error))
    if index is None or isinstance(error, InputError):
        return
    for text in command.overrides:
        key = text.partition("=")[0].lstrip("+")
        listed, found, _ = f"{key}.".partition(f".{index[1]}.")
        if found:
            advice = f"give the whole list, as in {listed}=[...]"
            if listed in PART_LISTS:
                advice = f"say which entry you mean, as in {listed}.0.{key.rpartition('.')[2]}"
            raise InputError(f"{key} is not a config key, because {listed} is a list; {advice}")


def _typed_keys(tree: dict[str, Any], overrides: Sequence[str]) -> list[str]:
    """List the keys that the command line sets, alone or in a mapping such as `scheme={n_t:8}`."""
    pairs = [text[2:].partition("=")[::2] for text in overrides if text.startswith("++")]

    def sets(name: str, value: str, key: str) -> bool:
        inside = key.startswith(f"{name}.") and f"{key.rpartition('.')[2]}:" in value
        return key == name or (inside and value.startswith("{"))

    flat = flatten(tree)
    return [key for name, value in pairs for key in flat if sets(short_key(name), value, key)]
