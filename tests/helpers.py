"""Brute-force references and other helpers that several test files share."""

import csv
import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import torch
from scipy import special

from paim_torch import FileChannel, Scheme, load_results
from paim_torch.config.command import Command
from paim_torch.config.compose import make_plan
from paim_torch.runs.job import assemble

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
TINY = ("power_dbm=[0,10]", "stop.max_trials=500")
APSK = [1, 1j, -1, -1j, 2 + 2j, -2 + 2j, -2 - 2j, 2.5 - 2j]
#: One of each way in which a scheme can differ from the paper's.
SCHEMES = {
    "psk": Scheme(4, 1, 1, 8, modulation="psk"),
    "256-psk": Scheme(1, 1, 1, 256, modulation="psk"),
    "psk on three": Scheme(2, 3, 1, 4, modulation="psk"),
    "coupled psk": Scheme(3, 2, 2, 8, modulation="psk", coupling=0.6),
    "points": Scheme(2, 2, 1, 8, modulation=APSK),
    "balanced": Scheme(4, 2, 2, 4, pattern_table="balanced"),
    "own table": Scheme(5, 1, 2, 16, pattern_table=[[4, 1], [0, 3]]),
    "coupled": Scheme(4, 2, 3, 4, coupling=0.3, table_size=2),
    "lone coupled": Scheme(4, 1, 1, 16, coupling=0.5),
    "gsm": Scheme(4, 1, 2, 4, kind="gsm"),
    "gsm on two": Scheme(3, 2, 2, 2, kind="gsm", modulation="psk"),
    "qsm": Scheme(4, 1, 1, 16, kind="qsm"),
    "qsm on two": Scheme(2, 2, 1, 4, kind="qsm"),
    "vectors": Scheme.from_vectors([[0, 0, 0], [1, 1j, 0], [0, 3, 0], [-1, 0.5, 2j]], n_wg=2),
    "activation": Scheme(2, 2, 1, 4, activation=[[1, 0.5j], [0, 2]]),
}


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def gaussian(*shape, generator):
    return torch.randn(shape, dtype=torch.complex128, generator=generator)


def all_bits(scheme):
    return torch.arange(2**scheme.num_bits)[:, None] >> torch.arange(scheme.num_bits).flip(0) & 1


def codebook(scheme):
    return scheme.modulate(all_bits(scheme), torch.complex128)


def distances(scheme, y, h):
    """`[B, codewords]`, by direct differences in double precision."""
    y, h = y.to(torch.complex128), h.to(torch.complex128)
    error = y[..., None] - h @ codebook(scheme).T
    return (error.real.square() + error.imag.square()).sum(1)


def transmit(scheme, h, noise_var, generator):
    """Random bits, and what is received for them."""
    bits = torch.randint(2, (len(h), scheme.num_bits), generator=generator)
    noise = gaussian(*h.shape[:2], generator=generator).to(h.dtype) * noise_var**0.5
    return bits, (h @ scheme.modulate(bits, h.dtype)[..., None])[..., 0] + noise


def pair_table(scheme):
    """Every ordered pair's difference, and its weight in the union bound."""
    bits, x = all_bits(scheme), codebook(scheme)
    weight = (bits[:, None] != bits).sum(2).flatten().double() / bits.numel()
    return (x[:, None] - x).flatten(0, 1)[weight > 0], weight[weight > 0]


def bpsk_over_rayleigh(snr_db, branches):
    """The closed form for maximum-ratio combining (Proakis), arranged not to cancel."""
    snr = 10 ** (snr_db / 10)
    p = 0.5 / (1 + snr) / (1 + math.sqrt(snr / (1 + snr)))
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def qam16_over_awgn(snr):
    """Return the symbol error rate of 16-QAM in noise alone, at a linear SNR."""
    on_one_axis = 0.75 * special.erfc(np.sqrt(snr / 10))
    return 1 - (1 - on_one_axis) ** 2


def standard_error(curve, column="ber"):
    return (curve[f"{column}_high"] - curve[f"{column}_low"]) / (2 * 1.96)


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def reference(name):
    rows = read_csv(ROOT / "tests" / "reference" / name)
    return [
        {k: v if k in ("overrides", "column") else float(v) for k, v in row.items()} for row in rows
    ]


def job_for(overrides):
    """What the command line builds for `key=value` overrides."""
    (planned,) = make_plan(Command.parse(overrides.split())).curves
    return assemble(planned, {})


def matlab73(path, **arrays):
    """As MATLAB lays it out: a 512-byte header, reversed axes and a compound for complex values."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, values in arrays.items():
            stored = values.T
            if np.iscomplexobj(values):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def file_contents(path, n_r=2, n_t=4, **options):
    channel = FileChannel(Scheme(n_t), n_r, path=path, **options)
    return channel.take(np.arange(len(channel)), torch.complex128).numpy()


def counts(folder):
    names = ("curve", "power_dbm", "trials", "bit_errors", "vector_errors", "ber", "stopped_by")
    return [[row[name] for name in names] for row in read_csv(Path(folder) / "results.csv")]


def copy_and_check_stored_run(fixture, folder):
    """Copy a stored run, and check that it still opens with every cell of its results.csv."""
    shutil.copytree(FIXTURES / fixture, folder)
    points = [point for curve in load_results(folder).values() for point in curve.rows]
    for row, point in zip(read_csv(Path(folder, "results.csv")), points, strict=True):
        assert {name: str(point.get(name, "nan")) for name in row} == row


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
