"""Channel files as people hold them."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from helpers import file_contents, gaussian, matlab73, seeded

from paim_torch import FileChannel, InputError, ResultWarning, Scheme

H = gaussian(5, 2, 4, generator=seeded()).numpy()
PARTS = np.stack([H.real, H.imag], 3)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name.replace("__", "/")] = values


def with_an_object(path):
    """A MATLAB string or table is an opaque element: flags, three names, and no dimensions."""
    scipy.io.savemat(path, {"H": H}, appendmat=False)
    body = struct.pack("<4I", 6, 8, 17, 0)
    for name in (b"note", b"MCOS", b"string"):
        body += struct.pack("<2I", 1, len(name)) + name.ljust(8, b"\0")
    body += struct.pack("<2I", 14, 0)
    data = path.read_bytes()
    path.write_bytes(data[:128] + struct.pack("<2I", 14, len(body)) + body + data[128:])


def with_an_empty(path):
    matlab73(path, H=H[:, :1, :2])
    with h5py.File(path, "r+") as file:
        file["E"] = np.array([0, 0], np.uint64)
        file["E"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=1)


def mat(**options):
    return lambda path, content: scipy.io.savemat(path, content, appendmat=False, **options)


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def pt(**options):
    return lambda path, content: torch.save(content, path, **options)


def h5(path, content):
    hdf5(path, **content)


T = torch.from_numpy(H)
READ = {
    "beside an object": (lambda path, _: with_an_object(path), None, H, {}),
    "plain HDF5": (h5, {"H": H}, H, {}),
    "plain and square": (h5, {"H": H[..., :2]}, H[..., :2], {}),
    "HDF5 that fits only reversed": (h5, {"H": H.T}, H, {}),
    "HDF5 groups": (h5, {"site__a__H": H, "site__note": "text"}, H, {}),
    "HDF5 by path": (h5, {"a__H": H, "b__H": 2 * H}, 2 * H, {"variable": "/b/H"}),
    "HDF5 parts in a group": (h5, {"H__real": H.real, "H__imag": H.imag}, H, {}),
    "beside an empty": (lambda path, _: with_an_empty(path), None, H[:, :1, :2], {}),
    "a row": (mat(), {"H": H[:, 0, 0]}, H[:, :1, :1], {}),
    "a column": (mat(oned_as="column"), {"H": H[:, 0, 0]}, H[:, :1, :1], {}),
    "a vector": (npy, H[:, 0, 0], H[:, :1, :1], {}),
    "a struct": (mat(), {"data": {"H": H, "note": "text"}}, H, {}),
    "nested structs": (mat(do_compression=True), {"a": {"b": {"H": H}, "fc": 3e9}}, H, {}),
    "a named field": (mat(), {"data": {"G": 2 * H, "H": H}}, H, {"variable": "data.H"}),
    "beside a sparse": (mat(), {"S": scipy.sparse.eye(2, 4), "H": H, "c": [[1], "a"]}, H, {}),
    "two parts": (mat(), {"H_real": H.real, "H_imag": H.imag}, H, {}),
    "two parts by stem": (mat(), {"HRe": H.real, "HIm": H.imag, "W": H + 1}, H, {"variable": "H"}),
    "version 4": (mat(format="4"), {"H": H[0], "note": "text"}, H[:1], {}),
    "version 4, draws": (mat(format="4"), {"H": H[:, 0]}, H[:, :1], {}),
    "parts last": (npy, PARTS, H, {"axes": ["draws", "rx", "tx", "parts"]}),
    "parts first": (npy, PARTS.transpose(3, 2, 0, 1), H, {"axes": "parts, tx, draws, rx"}),
    "tx first": (npy, H.mT, H, {"axes": "draws,transmit,receive"}),
    "a square, named": (npy, H[..., :2].mT, H[..., :2], {"axes": "draws,tx,rx"}),
    "waveguides apart": (npy, H.reshape(5, 2, 2, 2), H, {"axes": "draws,rx,tx,tx"}),
    "subcarriers": (npy, H.transpose(1, 2, 0).reshape(1, 1, 2, 1, 4, 1, 5), H, {}),
    "batch and subcarriers": (
        npy,
        H[:4].reshape(2, 2, 2, 4).transpose(0, 2, 3, 1).reshape(2, 1, 2, 1, 4, 1, 2),
        H[:4],
        {"axes": "draws,rx,tx,draws"},
    ),
    "a tensor": (pt(), T.conj().requires_grad_(), H.conj(), {}),
    "a dict of tensors": (pt(), {"run": {"H": T, "snr": 3}, "note": "text"}, H, {}),
    "an old torch file": (pt(_use_new_zipfile_serialization=False), T, H, {}),
}


@pytest.mark.parametrize(("write", "content", "expected", "options"), READ.values(), ids=READ)
def test_what_is_read(tmp_path, write, content, expected, options):
    write(path := tmp_path / "channels", content)
    np.testing.assert_array_equal(file_contents(path, *expected.shape[1:], **options), expected)


REFUSED = {
    "parts unnamed": (npy, PARTS, {}, r"\[5, 2, 4, 2\].*channel.axes"),
    "tx first unnamed": (npy, H.mT, {}, "channel.axes"),
    "parts or draws": (npy, PARTS[:1], {}, "may be draws, or the real and imaginary"),
    "two draw axes": (npy, np.ones((3, 1, 2, 1, 4, 1, 5), complex), {}, "channel.axes"),
    "wrong names": (npy, H, {"axes": "draws,tx,rx"}, r"\[5, 2, 4\].*sizes 2, 4"),
    "too few names": (npy, H, {"axes": "rx,tx"}, "channel.axes"),
    "an unknown name": (npy, H, {"axes": "time,rx,tx"}, "channel.axes must call"),
    "both options": (npy, H, {"axes": "draws,rx,tx", "draw_axis": "last"}, "drop channel.draw"),
    "complex parts": (npy, PARTS + 0j, {"axes": "draws,rx,tx,parts"}, "already complex"),
    "an empty": (lambda path, _: with_an_empty(path), None, {"variable": "E"}, "E is empty"),
    "two fields": (mat(), {"a": {"H": H}, "b": {"H": H}}, {}, r"a\.H, b\.H all fit"),
    "code in a torch file": (pt(), {"H": T, "scheme": Scheme()}, {}, "pickled objects"),
    "Octave's text": (
        lambda path, text: path.write_text(text),
        "# Created by Octave 9.2.0\n# name: H\n# type: matrix\n",
        {},
        "save -v7",
    ),
}


@pytest.mark.parametrize(("write", "content", "options", "cause"), REFUSED.values(), ids=REFUSED)
def test_what_would_be_a_guess_is_refused(tmp_path, write, content, options, cause):
    write(path := tmp_path / "channels", content)
    with pytest.raises(InputError, match=cause):
        file_contents(path, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected", "note"),
    [
        ({"H": H[:, None], "W": H + 1}, {}, H + 1, "W was read, but H could fit too"),
        ({"W": H + 1, "data": {"H": H}}, {}, H + 1, r"W was read, but data\.H could fit"),
        ({"H_re": H.real, "H_im": H.imag}, {"variable": "H_re"}, H.real, "only one part"),
        ({"H": H * (np.arange(5) > 1)[:, None, None]}, {}, None, "2 of 5 draws are all zero"),
    ],
)
def test_what_is_in_doubt_is_reported(tmp_path, content, options, expected, note):
    scipy.io.savemat(path := tmp_path / "a.mat", content)
    with pytest.warns(ResultWarning, match=note):
        found = file_contents(path, **options)
    np.testing.assert_array_equal(found, content["H"] if expected is None else expected)


def test_a_cut_mat_file_is_not_read_in_part(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"W": H + 1, "H": H})
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        file_contents(path)


def test_the_command_says_what_it_read(cli):
    scipy.io.savemat("a.mat", {"data": {"H": H.mT}})
    file = ("channel=file", "channel.path=a.mat", "channel.axes=[draws,tx,rx]", "noise_dbm=0")
    text = cli(*file, "power_dbm=0", "stop.max_trials=5")
    assert "read data.H in" in text and "[5, 4, 2] as [draws, tx, rx]: 5 complex draws" in text


def test_only_a_file_whose_reading_changed_has_a_fingerprint(tmp_path):
    """It keeps a run that read the square matrices transposed from going on."""
    for values, changed in ((H[..., :2], True), (H.T, False), (H[:, 0], False)):
        hdf5(path := tmp_path / "a.h5", H=values)
        sizes = (Scheme(2), 2) if changed else (Scheme(), values.ndim - 1)
        assert bool(FileChannel(*sizes, path=path).fingerprint) == changed
