"""Serve config files to Hydra through our YAML reader, under a scheme of our own."""

from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from omegaconf import OmegaConf

from paim_torch.config.command import Command
from paim_torch.config.dotted import hydra_key
from paim_torch.config.yaml_reader import escape_interpolation, parse_yaml, read_text, read_yaml
from paim_torch.support.errors import InputError
from paim_torch.support.parts.catalogue import CONF, SECTIONS, group_files

#: The name under which Hydra finds the command's primary config.
PRIMARY = "paim_torch"
_SCHEME = "paim"
_EXPERIMENTS = "experiment"


def register(command: Command) -> None:
    """Make the command's files known to Hydra. Other Hydra applications are not affected."""
    Plugins.instance().register(TolerantSource)
    places = [*([command.file] if command.file else []), *command.folders]
    tree = _for_hydra(read_yaml(command.primary))
    own = tree.setdefault("hydra", {})
    ours = [f"{_SCHEME}://{escape_interpolation(str(place))}" for place in places]
    own["searchpath"] = [*ours, *command.packages, *own.get("searchpath", [])]
    ConfigStore.instance().store(PRIMARY, tree)


class TolerantSource(ConfigSource):
    """A folder of config groups. Given a file, it is the experiments in that file's folder."""

    @staticmethod
    def scheme() -> str:
        return _SCHEME

    def available(self) -> bool:
        return Path(self.path).exists()

    def is_group(self, config_path: str) -> bool:
        folder = self._folder(config_path)
        return folder is not None and folder.is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._find(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        folder, names = self._folder(config_path), set()
        if folder is not None and results_filter != ObjectType.GROUP:
            names |= {path.stem for path in group_files("", [folder]).values()}
        if folder is not None and results_filter != ObjectType.CONFIG:
            names |= {path.name for path in folder.iterdir() if path.is_dir()}
        return sorted(names)

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._find(config_path)
        if path is None:
            raise ConfigLoadError(f"Config not found: {config_path}")
        text = read_text(path)
        # Hydra has no public reader of `# @package`, which must mean here what it does elsewhere.
        header, tree = self._get_header_dict(text), parse_yaml(text, path)
        if config_path.startswith(f"{_EXPERIMENTS}/"):
            header["package"] = header["package"] or "_global_"
            if not tree:
                raise InputError(f"{path} is empty: an experiment file sets at least one key")
        elif path.parent.parent == CONF and path.parent.name in SECTIONS:
            tree = {"name": path.stem}  # each curve may choose another, so the plan reads the file
        return ConfigResult(
            self.provider, self.full_path(), OmegaConf.create(_for_hydra(tree)), header
        )

    def _folder(self, group: str) -> Path | None:
        root, parts = Path(self.path), Path(group).parts
        if not root.is_file():
            return root / group
        return root.parent.joinpath(*parts[1:]) if parts[:1] == (_EXPERIMENTS,) else None

    def _find(self, config_path: str) -> Path | None:
        name = Path(config_path.removesuffix(".yaml").removesuffix(".yml"))
        folder, root = self._folder(str(name.parent)), Path(self.path)
        if folder is None:
            return None
        if root.is_file() and folder / name.name == root.with_suffix(""):
            return root
        exact = folder / f"{name.name}.yaml"
        return exact if exact.is_file() else group_files("", [folder]).get(name.name.lower())


def _for_hydra(tree: dict[str, Any]) -> dict[str, Any]:
    """A sweeper's parameters become overrides, and so need the same rewriting."""
    sweeper = (tree.get("hydra") or {}).get("sweeper")
    if isinstance(sweeper, dict) and isinstance(params := sweeper.get("params"), dict):
        sweeper["params"] = {hydra_key(key): values for key, values in params.items()}
    return tree
