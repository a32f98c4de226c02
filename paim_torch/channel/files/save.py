"""Write channel arrays as `.npy`, `.npz` and MATLAB `.mat` (v5 and v7.3)."""

import os
from pathlib import Path
from typing import IO

import numpy as np
from torch import Tensor

from paim_torch.support.errors import check_choice
from paim_torch.support.files import replacing

MAT_VERSIONS = ("5", "7.3")
_SUFFIXES = (".npy", ".npz", ".mat")


def check_export(path: Path, mat_version: str) -> None:
    check_choice("export.path's suffix", path.suffix.lower(), _SUFFIXES)
    check_choice("export.mat_version", mat_version, MAT_VERSIONS)


def save_channels(path: str | os.PathLike[str], h: Tensor, *, mat_version: str = "5") -> None:
    """Write `h` `[draws, n_r, n_wg * n_t]` in the format that the suffix names.

    With several users, `h` is `[draws, n_users, n_r, n_wg * n_t]`.

    `.npz` and `.mat` files hold one array, `H`. `mat_version` is "5" or "7.3".
    """
    path = Path(path)
    check_export(path, str(mat_version))
    values = h.detach().resolve_conj().cpu().numpy()
    with replacing(path) as scratch, scratch.open("wb+") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, values)
        elif path.suffix.lower() == ".npz":
            np.savez(file, H=values)
        elif str(mat_version) == "5":
            from scipy.io import savemat

            savemat(file, {"H": values})
        else:
            _write_mat73(file, values)


def _write_mat73(file: IO[bytes], values: np.ndarray) -> None:
    import h5py

    part = values.real.dtype
    stored = np.ascontiguousarray(values.T)
    if np.iscomplexobj(stored):
        stored = stored.view([("real", part), ("imag", part)])
    with h5py.File(file, "w", userblock_size=512) as archive:
        kind = "single" if part == np.float32 else "double"
        archive.create_dataset("H", data=stored).attrs["MATLAB_class"] = np.bytes_(kind)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")
