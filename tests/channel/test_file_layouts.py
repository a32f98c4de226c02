"""Channel files as people hold them."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pandas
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


def python_2(path, values):
    npy(path, values)
    path.write_bytes(path.read_bytes().replace(b"(5, 2, 4), }   ", b"(5L, 2L, 4L), }"))


def pt(**options):
    return lambda path, content: torch.save(content, path, **options)


def h5(path, content):
    hdf5(path, **content)


def cell(*matrices):
    found = np.empty((1, len(matrices)), object)
    for index, matrix in enumerate(matrices):
        found[0, index] = matrix
    return found


def struct_array(matrices):
    found = np.empty((1, len(matrices)), [("H", object), ("note", object)])
    for index, matrix in enumerate(matrices):
        found[0, index] = matrix, "text"
    return found


def references(path, name, matrices=H):
    """MATLAB's v7.3 form of a cell, or with a name such as `draw/H` of a struct array."""
    matlab73(path, **{f"#refs#/{index}": matrix for index, matrix in enumerate(matrices)})
    with h5py.File(path, "r+") as file:
        links = [[file[f"#refs#/{index}"].ref] for index in range(len(matrices))]
        file.create_dataset(name, data=links, dtype=h5py.ref_dtype)


def linked(path, values):
    hdf5(path.with_name("other.h5"), H=values, site__H=values)
    hdf5(path, H=H + 1, G=h5py.ExternalLink("other.h5", "/H"), site__H=H + 2)
    with h5py.File(path, "r+") as file:
        file["far"] = h5py.ExternalLink("other.h5", "/site")


def user_block(path, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        file["H"] = H


def text(separator=",", unit="i", above="", encoding="utf-8", point="."):
    def write(path, rows):
        cells = ([f"{z.real:.17g}{z.imag:+.17g}{unit}" for z in row] for row in rows)
        lines = (separator.join(row).replace(".", point) + "\r\n" for row in cells)
        path.write_bytes((above + "".join(lines)).encode(encoding))

    return write


def table(**options):
    return lambda path, rows: pandas.DataFrame(rows).to_csv(path, **options)


T = torch.from_numpy(H)
CUBE = gaussian(2, 2, 2, generator=seeded()).numpy()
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
    "an external link": (linked, H, H, {"variable": "G"}),
    "an external group": (linked, H, H, {"variable": "far/H"}),
    "a user block": (user_block, 1024, H, {}),
    "a large user block": (user_block, 2**16, H, {}),
    "short parts": (mat(), {"Hr": H.real, "Hi": H.imag}, H, {}),
    "capital parts": (mat(), {"h_R": H.real, "h_I": H.imag, "W": H + 1}, H, {"variable": "h"}),
    "I and Q": (mat(), {"H_I": H.real, "H_Q": H.imag}, H, {}),
    "a cell": (mat(), {"H": cell(*H)}, H, {}),
    "a square cell": (mat(), {"H": cell(*CUBE)}, CUBE, {}),
    "cells of parts": (mat(), {"Hre": cell(*H.real), "Him": cell(*H.imag)}, H, {}),
    "a struct array": (mat(), {"draw": struct_array(H)}, H, {}),
    "a cell of sizes": (mat(), {"H": cell(H[..., :2], H, H[:, :1]), "fc": 3e9}, H, {}),
    "a v7.3 cell of sizes": (lambda path, sizes: references(path, "H", sizes), [H.mT, H], H, {}),
    "a named element": (mat(), {"H": cell(H[:3], H)}, H, {"variable": "H{2}"}),
    "a list of sizes": (pt(), {"H": [T[..., :1], T]}, H, {"variable": "H"}),
    "beside larger beams": (mat(), {"H1": H, "V_RF": np.ones((5, 3, 16), complex)}, H, {}),
    "named beside a channel": (mat(), {"H1": H.mT, "V": H}, H, {"variable": "V"}),
    "from Python 2": (python_2, H, H, {}),
    "a v7.3 cell": (references, "H", H, {}),
    "a v7.3 struct array": (references, "draw/H", H, {}),
    "a list of tensors": (pt(), list(T), H, {}),
    "MATLAB's text": (text(), H[0], H[:1], {}),
    "NumPy's text": (np.savetxt, H[:, 0], H[:, :1], {}),
    "a column of text": (np.savetxt, H[:, 0, 0].real, H[:, :1, :1].real, {}),
    "a spreadsheet's": (text(";", "j", "Site 1\na;b;c;d\n", "utf-8-sig", ","), H[0], H[:1], {}),
    "tabs in UTF-16": (text("\t", above="% note\n", encoding="utf-16"), H[0], H[:1], {}),
    "a row of units": (text(above="a,b,c,d\n,V,V,V\n"), H[0], H[:1], {}),
    "pandas's text": (table(), H[:, 0], H[:, :1], {}),
    "without its index": (table(index=False), H[:, 0], H[:, :1], {}),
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
    "both options": (
        npy,
        H,
        {"axes": "draws,rx,tx", "draw_axis": "last"},
        "Leave out channel.draw",
    ),
    "complex parts": (npy, PARTS + 0j, {"axes": "draws,rx,tx,parts"}, "already complex"),
    "an empty": (lambda path, _: with_an_empty(path), None, {"variable": "E"}, "E is empty"),
    "polar": (mat(), {"H_abs": abs(H), "H_angle": np.angle(H)}, {}, r"H_abs \.\* exp\(1j \* H_an"),
    "polar in dB": (mat(), {"gain_dB": abs(H), "phase_deg": H.real}, {}, "Join them"),
    "two complex arrays": (mat(), {"Hr": H, "Hi": H}, {}, "not both real"),
    "unnamed parts": (mat(), {"A": H.real, "B": H.imag}, {}, "name them H_real and H_imag"),
    "a ragged cell": (mat(), {"H": cell(H[0], H[0, :1])}, {}, r"\[1, 4\] as number 2"),
    "beams that fit": (
        mat(),
        {"H1": np.ones((5, 3, 16), complex), "V_RF": H},
        {},
        r"only V_RF.*H1 has shape \[5, 3, 16\], which needs channel.n_r=3 and .* = 16",
    ),
    "no name of a channel": (mat(), {"A": np.ones((5, 3, 16)), "B": H}, {}, "only B.*A has shape"),
    "beams beside a cell": (mat(), {"H": cell(H.mT, H), "W": H}, {}, "only W.*H has elements"),
    "two elements": (mat(), {"H": cell(H[:3], H)}, {}, r"H\{1\}, H\{2\} all fit"),
    "ragged text": (Path.write_text, "1,2,3,4\n\n1,2,3\n", {}, "line 3 has 3 values"),
    "a word in text": (Path.write_text, "1,2,3,4\n1,x,3,4\n", {}, "line 2: 'x' is not"),
    "an error in text": (Path.write_text, "#N/A,2,3,4\n1,2,3,4\n", {}, "line 1: '#N/A' is not"),
    "brackets in text": (Path.write_text, "1,2,3,4\n(1.5),2,3,4\n", {}, r"line 2: '\(1\.5\)'"),
    "parts in text": (Path.write_text, "re,im,re,im\n" + "1,2,3,4\n" * 2, {}, "like 1\\+2i"),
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
        ({"H": H, "H2": H[..., :3]}, {}, H, r"H was read, because the size of H2 \[5, 2, 3\]"),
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


def test_a_change_behind_an_external_link_ends_a_stored_run(cli):
    run = "channel=file", "channel.path=a.h5", "channel.variable=G", "noise_dbm=0", "power_dbm=0"
    linked(Path("a.h5"), H)
    cli(*run, "stop.max_trials=5", "hydra.run.dir=run")
    hdf5("other.h5", H=2 * H)
    assert "channel.linked_files was" in cli(*run, "hydra.run.dir=run", code=2)
