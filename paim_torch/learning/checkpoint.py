"""The checkpoint format: Lightning's, with a header that says what the weights are for."""

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from paim_torch.learning.recipe import Recipe
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError
from paim_torch.support.files import replacing
from paim_torch.support.parts.arguments import arguments_of, differences

CHECKPOINT_FORMAT = 2
HEADER_KEY = "paim_torch"
_IN_FORMAT_1 = {"role": "detector", "trained_on": None}
_CHANNEL_SIZES = ("n_t", "n_wg")  # all of a scheme that bears on an estimator


def make_header(
    role: str, scheme: Scheme, n_r: int, recipe: Recipe, trained_on: str | None
) -> dict[str, Any]:
    """Plain values only, so that `weights_only=True` can read them."""
    return {
        "format_version": CHECKPOINT_FORMAT,
        "role": role,
        "scheme": scheme.arguments(),
        "n_r": n_r,
        "network": recipe.header(),
        "trained_on": trained_on,
    }


def write_checkpoint(path: Path, checkpoint: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch, scratch.open("wb") as file:
        torch.save(checkpoint, file)


def read_checkpoint(
    path: str | os.PathLike[str],
    role: str | None = None,
    scheme: Scheme | None = None,
    n_r: int | None = None,
    recipe: Recipe | None = None,
) -> dict[str, Any]:
    """A checkpoint that matches whatever is given. Nothing in the file is executed."""
    path = Path(path).expanduser()
    checkpoint = _load(path)
    header, wrong = checkpoint[HEADER_KEY], dict[str, tuple[Any, Any]]()
    if role not in (None, header["role"]):
        raise InputError(f"checkpoint {path} holds a trained {header['role']}, and no {role}")
    if scheme is not None:
        changes = differences(header["scheme"], scheme.arguments(), arguments_of(Scheme).defaults)
        keys = [key for key in changes if role != "estimator" or key in _CHANNEL_SIZES]
        wrong |= {f"scheme.{key}": changes[key] for key in keys}
    if n_r not in (None, header["n_r"]):
        wrong["channel.n_r"] = header["n_r"], n_r
    if recipe is not None:
        wrong |= {f"network.{k}": v for k, v in recipe.changes_from(header["network"]).items()}
    if wrong:
        listed = ", ".join(
            f"{key}={_brief(old)} (not {_brief(new)})" for key, (old, new) in wrong.items()
        )
        raise InputError(f"checkpoint {path} does not match: it was trained for {listed}")
    return checkpoint


def _brief(value: Any) -> str:
    return reprlib.repr(value) if isinstance(value, list) else str(value)


def _load(path: Path) -> dict[str, Any]:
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
    return {**checkpoint, HEADER_KEY: _IN_FORMAT_1 | header}
