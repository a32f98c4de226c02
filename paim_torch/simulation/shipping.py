"""Pickle a link for another machine, which may lack the user's own modules."""

import sys
import sysconfig
from functools import cache
from pathlib import Path

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def dumps(value: object) -> bytes:
    """Pickle with the code of the user's modules in the current folder; others go by name."""
    import cloudpickle

    known, here, own = cloudpickle.list_registry_pickle_by_value(), Path.cwd(), []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if file and name not in known and _is_own(name, file, here) and name == module.__name__:
            own.append(module)
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


@cache  # thousands of modules are asked about, for each probe of a search for powers
def _is_own(name: str, file_name: str, here: Path) -> bool:
    """Tell a user's module from an installed one, which a home folder may also hold."""
    file = Path(file_name)
    if not file.is_relative_to(here):
        return False
    package = name.partition(".")[0]
    below = file.relative_to(here)
    installed = (
        package == "paim_torch"
        or file.is_relative_to(sysconfig.get_path("stdlib"))
        or _INSTALL_FOLDERS.intersection(below.parts)
        or any(package in _installed_in(here / folder) for folder in below.parents)
    )
    return not installed


@cache
def _installed_in(folder: Path) -> set[str]:
    """List the packages that `pip install --target` has put in a folder."""
    records = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    return {line.split("/")[0].split(".")[0] for text in records for line in text.splitlines()}
