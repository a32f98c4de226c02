"""The checkpoint format: Lightning's, with a header that says what the weights are for."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from paim_torch.learning.recipe import Recipe
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.files import replacing
from paim_torch.support.parts.arguments import arguments_of, differences

CHECKPOINT_FORMAT = 4
BEST, LAST = "best.ckpt", "last.ckpt"
HEADER_KEY = "paim_torch"
#: The role of a checkpoint that holds all the parts of a joint training.
JOINT = "joint"
# What the header of an earlier format means by leaving an entry out.
_WHERE_ABSENT: dict[str, Any] = {
    "role": "detector",
    "trained_on": None,
    "trained_in": None,
    "options": {},
    "parts": {},
    "snr_db": None,  # the range of mean SNR in training, which only Lightning's checkpoints hold
    "impairments": None,  # those of the link in training, likewise
}


class Header(NamedTuple):
    """What a checkpoint's weights are for."""

    role: str
    scheme: Scheme
    n_r: int
    recipe: Recipe
    trained_on: str | None = None
    trained_in: Mapping[str, Any] | None = None
    #: The part's own settings that its weights go with, by config key.
    options: Mapping[str, Any] | None = None
    #: After joint training, the stored header of each part, by section.
    parts: Mapping[str, Any] | None = None

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Header":
        scheme, recipe = Scheme(**stored["scheme"]), Recipe.from_header(stored["network"])
        training = stored["trained_on"], stored["trained_in"], stored["options"]
        return cls(stored["role"], scheme, int(stored["n_r"]), recipe, *training)

    def stored(self) -> dict[str, Any]:
        """Return it as plain values, so that `weights_only=True` can read them."""
        return {
            "format_version": CHECKPOINT_FORMAT,
            "role": self.role,
            "scheme": self.scheme.arguments(),
            "n_r": self.n_r,
            "network": self.recipe.header(),
            "trained_on": self.trained_on,
            "trained_in": self.trained_in,
            "options": dict(self.options or {}),
            "parts": dict(self.parts or {}),
        }

    def check_fits(
        self,
        path: str | os.PathLike[str],
        scheme: Scheme | None,
        n_r: int | None,
        recipe: Recipe | None = None,
        scheme_keys: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Refuse the checkpoint at `path` unless it matches whatever is given."""
        wrong: dict[str, tuple[Any, Any]] = {}
        if scheme is not None:
            changes = differences(
                self.scheme.arguments(), scheme.arguments(), arguments_of(Scheme).defaults
            )
            keys = [key for key in changes if scheme_keys is None or key in scheme_keys]
            wrong |= {f"scheme.{key}": changes[key] for key in keys}
        if n_r not in (None, self.n_r):
            wrong["channel.n_r"] = self.n_r, n_r
        if recipe is not None:
            changes = recipe.changes_from(self.recipe.header())
            wrong |= {f"{recipe.key}.{key}": change for key, change in changes.items()}
        if options and self.options:
            wrong |= differences(self.options, options, {})
        if "scheme.symbol_table" in wrong:
            raise InputError(
                f"checkpoint {path} does not match: it was trained with other symbols. If those "
                "were learned, load them too, with scheme.checkpoint or LearnedScheme.load"
            )
        if wrong:
            listed = ", ".join(
                f"{key}={_brief(old)} (not {_brief(new)})" for key, (old, new) in wrong.items()
            )
            raise InputError(
                f"checkpoint {path} does not match: it was trained for {listed}. Use those "
                "settings, or train a new checkpoint"
            )


def write_checkpoint(path: Path, checkpoint: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(checkpoint, file)


def read_checkpoint(
    path: str | os.PathLike[str], role: str | None = None, section: str | None = None
) -> dict[str, Any]:
    """Read a checkpoint, which must hold a `role` if one is given. Nothing in it is executed.

    From a joint training, that part is taken out. A `section` tells two of one role apart.
    """
    checkpoint = _load(Path(path).expanduser())
    header = checkpoint[HEADER_KEY]
    if role in (None, header["role"]):
        return checkpoint
    fitting = [name for name, part in header["parts"].items() if part["role"] == role]
    fitting = [section] if section in fitting else fitting
    if len(fitting) != 1:
        held = ", ".join(header["parts"]) or header["role"]
        problem = f"several of them are a {role}" if fitting else f"no {role}"
        raise InputError(f"checkpoint {path} holds a trained {held}, and {problem}")
    prefix = f"{JOINT}.parts.{fitting[0]}."
    state = {
        f"{role}.{name.removeprefix(prefix)}": value
        for name, value in checkpoint["state_dict"].items()
        if name.startswith(prefix)
    }
    return {HEADER_KEY: header | header["parts"][fitting[0]], "state_dict": state}


def retarget(path: Path, scheme: Scheme, conditions: Mapping[str, Any]) -> None:
    """Make a part's checkpoint one for `scheme`, whose symbols have been trained further."""
    checkpoint = read_checkpoint(path)
    header = checkpoint[HEADER_KEY]
    if header["scheme"] != scheme.arguments():
        header |= {
            "scheme": scheme.arguments(),
            "trained_in": header["trained_in"] and dict(conditions),
        }
        write_checkpoint(path, checkpoint)


def _brief(value: Any) -> str:
    return reprlib.repr(value) if isinstance(value, list) else str(value)


def _load(path: Path) -> dict[str, Any]:
    if path.is_dir():
        raise InputError(f"checkpoint {path} is a folder. Name a file in it, such as best.ckpt")
    if not path.is_file():
        raise InputError(f"checkpoint {path} is missing: there is no such file")
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        foreign = "Unsupported global" in str(error)
        problem = (
            "holds pickled objects, which could run code" if foreign else "is truncated or damaged"
        )
        raise InputError(f"checkpoint {path} {problem} ({type(error).__name__})") from None
    header = checkpoint.get(HEADER_KEY) if isinstance(checkpoint, dict) else None
    if not isinstance(header, dict) or "state_dict" not in checkpoint:
        raise InputError(f"checkpoint {path} was not written by paim_torch")
    if header.get("format_version") not in range(1, CHECKPOINT_FORMAT + 1):
        raise InputError(
            f"checkpoint {path} has format version {header.get('format_version')}, and this "
            f"release reads versions 1 to {CHECKPOINT_FORMAT}; upgrade paim_torch"
        )
    return {**checkpoint, HEADER_KEY: _WHERE_ABSENT | header}
