"""Let Hydra merge each set of config files once, since that is most of a tiny run's time.

Hydra still parses and applies every override, and runs every job. The command's own tests, which
are marked `plain_hydra`, and tests that start a process get Hydra as it is.
"""

import copy
import pickle
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from hydra._internal import config_loader_impl, config_repository
from hydra._internal.defaults_list import Overrides, create_defaults_list
from hydra._internal.hydra import Hydra

from paim_torch.support.parts.catalogue import CONF, SUFFIXES

_merge = config_loader_impl.ConfigLoaderImpl._compose_config_from_defaults_list
_compose_for_mode = Hydra.get_mode
_lists, _merged = {}, {}


def share_merged_files(monkeypatch):
    monkeypatch.setattr(config_loader_impl, "create_defaults_list", _defaults_list)
    monkeypatch.setattr(
        config_loader_impl.ConfigLoaderImpl, "_compose_config_from_defaults_list", _merge_once
    )
    monkeypatch.setattr(Hydra, "get_mode", _mode)
    # A shallow copy is enough: Hydra replaces a repository's list of sources, and never edits it.
    monkeypatch.setattr(config_repository, "copy", SimpleNamespace(deepcopy=copy.copy))
    # Hydra searches the stack for the caller's file, which only a relative config path would need.
    monkeypatch.setattr(
        sys.modules["hydra.initialize"],
        "detect_calling_file_or_module_from_stack_frame",
        lambda depth: (__file__, None),
    )


def _mode(hydra, config_name, overrides):
    """Hydra composes once more to read `hydra.mode`, which only an override or a file can set."""
    own_files = b"".join(path.read_bytes() for path in Path().rglob("*.y*ml") if path.is_file())
    if b"MULTIRUN" in own_files or any("hydra.mode" in override for override in overrides):
        return _compose_for_mode(hydra, config_name, overrides)
    return None


def _defaults_list(repo, config_name, overrides_list, **options):
    keys = Overrides(repo, overrides_list).config_overrides
    groups = [override for override in overrides_list if override not in keys]
    primary = repo.load_config(config_name) if config_name else None
    inputs = repr((primary and primary.config, groups, options, _own_files(repo)))
    if inputs not in _lists:
        _lists[inputs] = create_defaults_list(repo, config_name, groups, **options)
    return replace(_lists[inputs], config_overrides=keys)


def _own_files(repo):
    """The content of each config file that a test could have written."""
    places = [Path(s.path) for s in repo.get_sources() if s.scheme() in ("file", "paim")]
    folders = {place.parent if place.is_file() else place for place in places} - {CONF}
    files = sorted(path for folder in folders for path in folder.rglob("*") if path.is_file())
    return [(path, path.read_bytes()) for path in files if path.suffix.lower() in SUFFIXES]


def _merge_once(loader, defaults, repo):
    if id(defaults) not in _merged:  # `_lists` keeps it alive
        _merged[id(defaults)] = pickle.dumps(_merge(loader, defaults, repo))
    return pickle.loads(_merged[id(defaults)])
