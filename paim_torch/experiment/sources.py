"""Where config files are, and how Hydra comes to read them through our YAML reader."""

from collections.abc import Sequence
from pathlib import Path

from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from paim_torch.experiment.yaml_reader import parse_yaml, read_text

_PACKAGE = Path(__file__).resolve().parent.parent
#: A wheel carries its own copy; a checkout has the folder beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_SUFFIXES = (".yaml", ".yml")


def group_files(group: str, folders: Sequence[Path]) -> dict[str, Path]:
    """The options of a config group by lower-case name. Earlier folders win."""
    found: dict[str, Path] = {}
    for folder in folders:
        for path in sorted((folder / group).glob("*")):
            if path.suffix.lower() in _SUFFIXES:
                found.setdefault(path.stem.lower(), path)
    return found


class _Source(FileConfigSource):
    def _find(self, config_path: str) -> Path | None:
        name = Path(config_path.removesuffix(".yaml").removesuffix(".yml"))
        exact = Path(self.path, f"{name}.yaml")
        if exact.is_file():
            return exact
        return group_files(str(name.parent), [Path(self.path)]).get(name.name.lower())

    def is_config(self, config_path: str) -> bool:
        return self._find(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._find(config_path)
        if path is None:
            return super().load_config(config_path)  # Hydra's own error
        text = read_text(path)
        header = self._get_header_dict(text)
        if config_path.startswith("experiment/"):
            header["package"] = header["package"] or "_global_"
        config = OmegaConf.create(parse_yaml(text, path))
        return ConfigResult(self.provider, f"file://{self.path}", config, header)


def install_reader() -> None:
    """Hydra offers no public way to replace the reader behind `--config-dir`."""
    Plugins.instance()  # registers the stock reader, which must happen first
    SourcesRegistry.instance().types["file"] = _Source
