"""A trained network as a detector, and its checkpoint format."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from paim_torch.detection.base import Detector
from paim_torch.modulation.scheme import Scheme
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.targets import build, locate
from paim_torch.support.tensors import abs2, chunks

CHECKPOINT_FORMAT = 1
#: Where the description and the weights sit in a checkpoint, which is also Lightning's.
HEADER_KEY = "paim_torch"
_WEIGHT_PREFIX = "detector.network."


class NeuralDetector(Detector):
    """Feeds a network normalised inputs, so that its decisions cannot depend on the gain.

    `network(y, h, noise_var)` gets each trial scaled so that `mean |h|**2 + noise_var = 1`, with
    `noise_var` as `[B]`, and returns LLRs `[B, num_bits]`.
    """

    def __init__(self, scheme: Scheme, n_r: int, network: nn.Module) -> None:
        super().__init__(scheme)
        self.n_r, self.network = n_r, network
        self.thread_safe = type(network).__module__.startswith("paim_torch.")

    def llr(self, y: Tensor, h: Tensor, noise_var: float | Tensor) -> Tensor:
        noise = self.check_inputs(y, h, noise_var)
        words = self.scheme.n_wg << min(self.scheme.word_bits, limits.NETWORK_WORD_BITS)
        size = 4 * getattr(self.network, "_values_per_trial", 32 * self.n_r * words)
        parts = [
            self._outputs(y[r], h[r], noise[r])[-1] for r in chunks(len(y), size, 2**24) if len(y)
        ]
        return torch.cat([y.real.new_empty(0, self.scheme.num_bits), *parts]).to(y.real.dtype)

    def _outputs(self, y: Tensor, h: Tensor, noise_var: Tensor) -> Tensor:
        """`[stages, B, num_bits]`: a network may also show its earlier stages to the loss."""
        weight = next(self.network.parameters(), y)
        dtype = torch.promote_types(weight.dtype, torch.complex64)
        power = (abs2(h).mean((1, 2)) + noise_var).clamp(min=torch.finfo(noise_var.dtype).tiny)
        scale = power.rsqrt()[:, None]
        noise = (noise_var / power).clamp(min=1e-10).to(dtype.to_real())
        llrs = self.network((y * scale).to(dtype), (h * scale[..., None]).to(dtype), noise)
        wanted = (len(y), self.scheme.num_bits)
        if not isinstance(llrs, Tensor) or llrs.shape[-2:] != wanted or llrs.is_complex():
            got = (
                f"{llrs.dtype} {[*llrs.shape]}" if isinstance(llrs, Tensor) else type(llrs).__name__
            )
            raise InputError(
                f"network {type(self.network).__name__} must return real LLRs of shape "
                f"[B, num_bits] = {list(wanted)}, got {got}"
            )
        return llrs.reshape(-1, *wanted)

    def _check_receivers(self, n_r: int) -> None:
        if n_r != self.n_r:
            raise InputError(f"the network was trained for channel.n_r={self.n_r}, not {n_r}")

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], scheme: Scheme | None = None, n_r: int | None = None
    ) -> "NeuralDetector":
        """Read a checkpoint onto the CPU, in eval mode. A `scheme` or `n_r` given must match."""
        checkpoint = read_checkpoint(path, scheme, n_r)
        header = checkpoint[HEADER_KEY]
        scheme, n_r = Scheme(**header["scheme"]), int(header["n_r"])
        network = build_network(header["network"], scheme, n_r)
        weights = {k.removeprefix(_WEIGHT_PREFIX): v for k, v in checkpoint["state_dict"].items()}
        try:
            network.load_state_dict(weights, assign=True)  # assigning keeps the stored precision
        except RuntimeError as error:
            raise InputError(
                f"checkpoint {path} does not fit today's {header['network']['_target_']}: {error}"
            ) from None
        return cls(scheme, n_r, network).eval()


def build_network(recipe: Mapping[str, Any], scheme: Scheme, n_r: int) -> nn.Module:
    """A network from `_target_` and its arguments."""
    arguments = dict(recipe)
    kind = locate("network._target_", arguments.pop("_target_"))
    # A checkpoint names this class, so it must not be able to call just any function.
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"network._target_={recipe['_target_']} is not a torch.nn.Module class")
    network: nn.Module = build("network", kind, {"scheme": scheme, "n_r": n_r}, arguments)
    return network


def make_header(scheme: Scheme, n_r: int, recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Plain values only, so that `weights_only=True` can read them."""
    return {
        "format_version": CHECKPOINT_FORMAT,
        "scheme": asdict(scheme),
        "n_r": n_r,
        "network": dict(recipe),
    }


def read_checkpoint(
    path: str | os.PathLike[str], scheme: Scheme | None = None, n_r: int | None = None
) -> dict[str, Any]:
    """A checked checkpoint. Nothing in the file is executed."""
    path = Path(path).expanduser()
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
    if header.get("format_version") != CHECKPOINT_FORMAT:
        raise InputError(
            f"checkpoint {path} has format version {header.get('format_version')}, and this "
            f"release reads version {CHECKPOINT_FORMAT}; upgrade paim_torch"
        )
    sizes = [(f"scheme.{k}", v, getattr(scheme, k, v)) for k, v in header["scheme"].items()]
    sizes.append(("channel.n_r", header["n_r"], n_r or header["n_r"]))
    if wrong := [f"{key}={stored} (not {here})" for key, stored, here in sizes if stored != here]:
        raise InputError(f"checkpoint {path} does not match: it was trained for {', '.join(wrong)}")
    return dict(checkpoint)
