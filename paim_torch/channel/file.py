"""Channels read from a user's file."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
import torch
from torch import Tensor

from paim_torch.channel.files.axes import Matrix, arrange, parse_axes
from paim_torch.channel.files.choice import Reading, Request
from paim_torch.channel.files.formats import list_arrays
from paim_torch.channel.files.stored import at_random
from paim_torch.channel.options import BuiltFromOptions, with_options
from paim_torch.support import limits
from paim_torch.support.errors import InputError, check_choice, check_count, warn
from paim_torch.support.files import content_hash
from paim_torch.support.tensors import chunks

DrawAxis = Literal["auto", "first", "last"]


@with_options
class FileChannel(BuiltFromOptions):
    """Matrices `[n_r, n_wg * n_t]` from a `.npy`, `.npz`, `.pt`, `.mat`, HDF5 or text file.

    Entries are amplitude gains without the transmit power. The file holds one matrix, or many along
    its first or last axis. With several users, a draw is `[n_users, n_r, n_wg * n_t]`. `summary`
    says what was read, and how.

    Args:
        path: The file that holds the matrices.
        variable: The name of the array, if several fit.
        draw_axis: `first` or `last`, where the sizes do not tell `auto` which axis holds the draws.
        axes: What each axis is, for any other layout: `draws`, `users`, `rx`, `tx` or `parts`, as
            in `[draws,tx,rx]`.
        n_users: Users who share each draw, along the file's axis of users.
    """

    _: KW_ONLY
    path: str | os.PathLike[str]
    variable: str | None = None
    draw_axis: DrawAxis = "auto"
    axes: str | Sequence[str] | None = None
    n_users: int = 1

    thread_safe = tested = shareable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("channel.n_users", self.n_users, 1, limits.USERS)
        self.downlink_users = int(self.n_users)
        check_choice("channel.draw_axis", self.draw_axis, get_args(DrawAxis))
        if self.axes is not None and self.draw_axis != "auto":
            raise InputError(
                "channel.axes already says where the draws are. Leave out channel.draw_axis"
            )
        self.path = Path(self.path).expanduser().absolute()
        for note in [*self._open(), *self._scan()]:
            warn(f"channel.path={self.path}: {note}")

    @cached_property
    def summary(self) -> str:  # type: ignore[override]
        """A line that says which array was read, and how."""
        return self._summary

    def __len__(self) -> int:
        return math.prod(self._draws)

    def __repr__(self) -> str:
        return f"FileChannel({self.summary})"

    def __getstate__(self) -> dict[str, Any]:
        """Cluster workers open the file themselves, as it may be far too large to send."""
        return {name: value for name, value in vars(self).items() if name != "_matrices"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

    def sample(
        self,
        batch: int,
        generator: torch.Generator | None = None,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """Pick matrices at random with replacement. A simulation uses each in turn instead."""
        return at_random(self, len(self), batch, generator, dtype)

    def take(self, rows: np.ndarray, dtype: torch.dtype = torch.complex64) -> Tensor:
        values = self._matrices[np.unravel_index(rows, self._draws)]
        shape = (len(rows), *self.draw_shape)
        if self._in_parts:
            values = values.reshape(*shape, 2)
            values = values[..., 0] + 1j * values[..., 1]
        kind = np.complex64 if dtype == torch.complex64 else np.complex128
        return torch.from_numpy(np.ascontiguousarray(values.reshape(shape), kind))

    def _open(self) -> list[str]:
        """Choose the array and load or map it. Returns what to warn of."""
        named = None if self.axes is None else parse_axes(self.axes)
        matrix = Matrix(self.n_r, self.scheme.num_positions, self.downlink_users)
        try:
            request = Request(matrix, self.variable, self.draw_axis, named)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*created on Python 2")  # it is read correctly
                reading, notes = request.choose(list_arrays(Path(self.path)))
                self._adopt(reading, request)
        except InputError as error:
            raise InputError(f"channel.path={self.path}: {error}") from None
        except Exception as error:  # each format's reader has errors of its own
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"channel.path={self.path} cannot be read: {reason}") from error
        return notes

    def _adopt(self, reading: Reading, request: Request) -> None:
        values, (axes,), shape = reading.stored.load(), reading.ways, list(reading.stored.shape)
        self._in_parts, real = "parts" in axes, not np.iscomplexobj(values)
        self._matrices, leading = arrange(values, axes)
        self._draws = self._matrices.shape[:leading]
        if self._in_parts and not real:
            raise InputError(
                "channel.axes has an axis for the real and imaginary parts, but the array is "
                "already complex. Remove that axis from channel.axes"
            )
        if real and not reading.sure and len(self) == 2:
            raise InputError(
                f"the axis of length 2 in shape {shape} may be draws, or the real and imaginary "
                "parts; say which with channel.axes"
            )
        kind = "real" if real and not self._in_parts else "complex"
        users = f"{self.downlink_users} users, each " if self.downlink_users > 1 else ""
        self._summary = (
            f"read {reading.name or 'the array'} in {self.path} with shape {shape} as "
            f"[{', '.join(axes)}]: {len(self)} {kind} draws of {users}{self.n_r} x "
            f"{request.matrix.tx}"
        )
        # Runs of format 1 read every HDF5 file reversed, and must not go on with other matrices.
        reversed_alike = request.matrix.usual((*shape[::-1],), self.draw_axis) == [axes[::-1]]
        changed = reading.stored.reversible and not reversed_alike
        self.fingerprint = {"hdf5_axis_order": "as stored"} if changed else {}
        if linked := reading.stored.linked_files:
            self.fingerprint["linked_files"] = " ".join(map(content_hash, linked))

    def _scan(self) -> list[str]:
        """Refuse values that are not finite. Returns what to warn of."""
        zeros = 0
        for rows in chunks(len(self), 16 * math.prod(self.draw_shape)):
            h = self.take(np.arange(rows.start, rows.stop), torch.complex128).numpy()
            finite = np.isfinite(h).reshape(len(h), -1).all(1)
            if not finite.all():
                raise InputError(
                    f"channel.path={self.path}: draw {rows.start + finite.argmin()} "
                    "(counting from 0) holds NaN or infinite values"
                )
            zeros += int((~h.any((-2, -1))).sum())
        total = len(self) * self.downlink_users
        unit = "users' channels" if self.downlink_users > 1 else "draws"
        note = f"{zeros} of {total} {unit} are all zero, so half of their bits will be wrong"
        return [note] if zeros else []
