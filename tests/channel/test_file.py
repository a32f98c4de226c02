import math
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from helpers import file_contents, gaussian, matlab73, seeded, standard_error

from paim_torch import (
    FileChannel,
    InputError,
    ResultWarning,
    Scheme,
    Stop,
    exact_detector,
    save_channels,
    simulate,
)

H = gaussian(5, 2, 4, generator=seeded()).numpy()


WRITERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "swapped.npy": lambda path, h: np.save(path, h.astype(h.dtype.newbyteorder(">"))),
    "a.npz": lambda path, h: np.savez_compressed(path, H=h, snr=np.arange(3)),
    "v5.mat": lambda path, h: scipy.io.savemat(path, {"H": h, "note": "text"}),
    "v73.mat": lambda path, h: matlab73(path, H=h, fc=np.ones((1, 1))),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("real", [False, True])
def test_every_format_and_axis_order(tmp_path, name, real):
    h = H.real if real else H
    for index, (stored, expected) in enumerate([(h, h), (h.transpose(1, 2, 0), h), (h[0], h[:1])]):
        WRITERS[name](path := tmp_path / f"{index} é {name}", stored)
        np.testing.assert_array_equal(file_contents(path), expected)


@pytest.mark.parametrize(
    ("name", "version"), [("a.npy", "5"), ("a.npz", "5"), ("a.mat", "5"), ("a.mat", "7.3")]
)
def test_exports_read_back(tmp_path, name, version):
    save_channels(tmp_path / name, torch.from_numpy(H), mat_version=version)
    np.testing.assert_array_equal(file_contents(tmp_path / name), H)
    if name == "a.mat":
        assert scipy.io.matlab.matfile_version(tmp_path / name)[0] == (1 if version == "5" else 2)


def test_doubt_names_the_option_that_decides(tmp_path):
    cube = gaussian(4, 4, 4, generator=seeded()).numpy()
    np.savez(path := tmp_path / "two.npz", A=cube, B=2 * cube)
    with pytest.raises(InputError, match=r"A, B .*channel\.variable"):
        file_contents(path, n_r=4)
    with pytest.raises(InputError, match=r"channel\.draw_axis"):
        file_contents(path, n_r=4, variable="B")
    got = file_contents(path, n_r=4, variable="B", draw_axis="last")
    np.testing.assert_array_equal(got, 2 * cube.transpose(2, 0, 1))


def truncated(path):
    np.save(path, H)
    path.write_bytes(path.read_bytes()[:-40])


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (
            lambda p: np.save(p, np.where(np.arange(5)[:, None, None] == 3, np.nan, H)),
            "draw 3.*NaN",
        ),
        (lambda p: np.save(p, H[:, :, :3]), r"\[5, 2, 3\].*channel.n_r"),
        (lambda p: np.save(p, H[:0]), r"\[0, 2, 4\]"),
        (lambda p: np.save(p, H.astype(object)), "pickled"),
        (lambda p: p.write_bytes(pickle.dumps(H)), "pickle"),
        (lambda p: p.write_text("1,2,3"), "not a .npy"),
        (truncated, "cut short"),
        (lambda p: None, "No such file"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, write, cause):
    write(path := tmp_path / "bad.npy")
    with pytest.raises(InputError, match=f"channel.path=.*bad.npy.*{cause}"):
        file_contents(path)


def test_a_huge_array_is_refused_before_it_is_loaded(tmp_path):
    with h5py.File(path := tmp_path / "huge.mat", "w") as file:
        file.create_dataset("H", (4, 2, 10**10), float, chunks=(4, 2, 100))
    with pytest.raises(InputError, match="past the limit"):
        file_contents(path)


@pytest.mark.parametrize("stored", [H, H.transpose(1, 2, 0)])
def test_npy_is_memory_mapped(tmp_path, stored):
    np.save(path := tmp_path / "a.npy", stored)
    matrices = FileChannel(Scheme(), path=path)._matrices
    assert isinstance(matrices, np.memmap) and matrices.filename == path


def test_a_single_matrix_is_a_fixed_channel(tmp_path):
    scheme = Scheme(1, 1, 1, 2)
    np.save(path := tmp_path / "a.npy", np.ones((1, 1)))
    link = (scheme, FileChannel(scheme, 1, path=path), exact_detector(scheme))
    with pytest.warns(ResultWarning, match="one matrix"):
        curve = simulate(*link, 0, noise_dbm=0)
    assert (curve.channel_draws[0], curve.stopped_by[0]) == (1, "precision")
    assert curve.ber[0] == pytest.approx(math.erfc(1) / 2, abs=4 * standard_error(curve)[0])


def test_a_reused_channel_counts_as_one_draw(tmp_path):
    scheme, h = Scheme(1, 1, 1, 2), gaussian(200, 1, 1, generator=seeded())
    save_channels(path := tmp_path / "a.npy", h)
    link = (scheme, FileChannel(scheme, 1, path=path), exact_detector(scheme))
    with pytest.warns(ResultWarning, match="reused"):
        curve = simulate(*link, 0, noise_dbm=0, stop=Stop(0, max_trials=1e6))
    each = torch.erfc(h.abs().flatten()).numpy() / 2
    assert curve.channel_draws[0] == 200
    assert curve.ber[0] == pytest.approx(each.mean(), abs=4 * (each.mean() / 1e6) ** 0.5)
    # 200 channels pin their own deviation down to about 5%.
    assert standard_error(curve)[0] == pytest.approx(each.std() / 200**0.5, rel=0.2)
