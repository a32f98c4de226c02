"""Channels read from a user's file."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.base import Channel
from paim_torch.channel.formats import Stored, list_arrays
from paim_torch.modulation.scheme import Scheme
from paim_torch.support.errors import InputError, check_choice
from paim_torch.support.seeds import derive_seed, device_of
from paim_torch.support.tensors import chunks

DRAW_AXES = ("auto", "first", "last")


class FileChannel(Channel):
    """Matrices `[n_r, n_wg * n_t]` from a `.npy`, `.npz` or `.mat` file, real or complex.

    The file holds one matrix, or many along its first or last axis. Sizes settle which; where they
    cannot, `draw_axis` does. `variable` names the array in a file that has several that fit.
    """

    def __init__(
        self,
        scheme: Scheme,
        n_r: int = 2,
        *,
        path: str | os.PathLike[str],
        variable: str | None = None,
        draw_axis: str = "auto",
    ) -> None:
        super().__init__(scheme, n_r)
        check_choice("channel.draw_axis", draw_axis, DRAW_AXES)
        self.path = Path(path).expanduser().absolute()
        self._variable, self._draw_axis = variable, draw_axis
        self._matrices = self._open()
        for rows in chunks(len(self), self._matrices[0].nbytes):
            finite = np.isfinite(self._matrices[rows]).all((1, 2))
            if not finite.all():
                raise InputError(
                    f"channel.path={self.path}: draw {rows.start + finite.argmin()} "
                    "(counting from 0) holds NaN or infinite values"
                )

    def __len__(self) -> int:
        return len(self._matrices)

    def __getstate__(self) -> dict[str, Any]:
        """Cluster workers open the file themselves, as it may be far too large to send."""
        return {name: value for name, value in vars(self).items() if name != "_matrices"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._matrices = self._open()

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """Matrices picked at random with replacement. A simulation uses each in turn instead."""
        device = device_of(generator)
        rows = torch.randint(len(self), (batch,), generator=generator, device=device)
        return self._take(rows.cpu().numpy(), dtype).to(device)

    def _rows(self, first: int, count: int, seed: int) -> np.ndarray:
        """Rows for draws `first` onwards: every row once per pass.

        A golden-ratio stride spreads any prefix over the file, which may be sorted.
        """
        total = len(self)
        stride = round(0.618 * total)
        while math.gcd(stride, total) != 1:
            stride += 1
        start = (derive_seed(seed, "file") + first * stride) % total
        return (start + np.arange(count) * stride) % total

    def _take(self, rows: np.ndarray, dtype: torch.dtype) -> Tensor:
        kind = np.complex64 if dtype == torch.complex64 else np.complex128
        return torch.from_numpy(np.ascontiguousarray(self._matrices[rows], kind))

    def _open(self) -> np.ndarray:
        try:
            stored = self._choose(list_arrays(self.path))
            axis, *others = self._axes(stored.shape)
            if others:
                raise InputError(
                    f"shape {list(stored.shape)} fits with the draws first or last; "
                    "set channel.draw_axis=first or channel.draw_axis=last"
                )
            values = stored.load()
            if axis == "last":
                values = np.moveaxis(values, -1, 0)
            return values.reshape(-1, self.n_r, self.scheme.num_positions)
        except InputError as error:
            raise InputError(f"channel.path={self.path}: {error}") from None
        except Exception as error:  # each format's reader has errors of its own
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"channel.path={self.path} cannot be read: {reason}") from error

    def _axes(self, shape: tuple[int, ...]) -> list[str]:
        """The readings of `shape` that fit the link."""
        matrix = (self.n_r, self.scheme.num_positions)
        vector = tuple(size for size in matrix if size > 1)  # squeezed, as with one antenna
        if shape in (matrix, vector, (1, *matrix), (*matrix, 1)):
            return ["first"]
        rest = {"first": shape[1:], "last": shape[:-1]}
        axes = DRAW_AXES[1:] if self._draw_axis == "auto" else (self._draw_axis,)
        return [axis for axis in axes if rest[axis] in (matrix, vector) and 0 not in shape]

    def _choose(self, arrays: dict[str, Stored]) -> Stored:
        if self._variable is not None:
            if self._variable not in arrays:
                held = ", ".join(arrays) or "one unnamed array"
                raise InputError(f"channel.variable={self._variable} is not among: {held}")
            arrays = {self._variable: arrays[self._variable]}
        fitting = [n for n, a in arrays.items() if not a.unusable and self._axes(a.shape)]
        if len(fitting) > 1:
            raise InputError(f"{', '.join(fitting)} all fit; pick one with channel.variable=NAME")
        if not fitting:
            held = "; ".join(
                f"{name or 'the array'} has {a.unusable or f'shape {list(a.shape)}'}"
                for name, a in arrays.items()
            )
            size = f"{self.n_r}, {self.scheme.num_positions}"
            raise InputError(
                f"{held or 'it holds no array'}. channel.n_r and scheme.n_wg * scheme.n_t call for "
                f"numbers of shape [draws, {size}], [{size}, draws] or [{size}]"
                + ("" if self._draw_axis == "auto" else f" (channel.draw_axis={self._draw_axis})")
            )
        return arrays[fitting[0]]
