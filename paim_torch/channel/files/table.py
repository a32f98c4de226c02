"""Read a table of numbers from text, as MATLAB, NumPy, pandas and spreadsheets write it."""

import re

import numpy as np

from paim_torch.support.errors import InputError
from paim_torch.support.text import decode

_PART_HEADING = re.compile(r"(?<![a-z])(im|imag|imaginary|angle|phase)(?![a-z])", re.IGNORECASE)
# MATLAB and Octave put spaces around the sign of an imaginary part: 1 + 2i.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.][\d.eE+-]*[ij])")
# A spreadsheet's #N/A or #DIV/0! stands for a value, and starts no comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")


def read_table(data: bytes) -> np.ndarray:
    r"""Return the numbers `[rows, columns]`, without comments, headings or pandas's index.

    >>> read_table(b"a;b\n1,5+2i;3\n")
    array([[1.5+2.j, 3. +0.j]])
    """
    lines = {
        number: line.strip()
        for number, line in enumerate(decode(data).split("\n"), 1)
        if line.strip(" \t,;") and not _COMMENT.match(line)
    }
    if not lines:
        raise InputError("it holds no numbers")
    last = lines[max(lines)].rstrip(";")
    separator = next((mark for mark in ";\t," if mark in last), None)
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    rows = _without_headings(rows)
    width = len(next(iter(rows.values())))
    for number, cells in rows.items():
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} values, but the first row has {width}"
            )
    values = np.array([[_number(cell, n) for cell in cells] for n, cells in rows.items()])
    return values if values.imag.any() else values.real


def _cells(line: str, separator: str | None) -> list[str]:
    line = _SPACED_SIGN.sub(r"\1", line.replace("\N{MINUS SIGN}", "-")).rstrip(",;")
    cells = [cell.strip(' \t"') for cell in line.split(separator)]
    # Where commas do not separate the values, they are decimal commas.
    return cells if separator in (",", None) else [cell.replace(",", ".") for cell in cells]


def _without_headings(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drop titles and headings above the numbers, and a column of row numbers beside them."""
    rows, heading = dict(rows), None
    for number, cells in list(rows.items()):
        names = cells[1:] if cells[0] == "" else cells
        numbered = len(rows) > 1 and names == [str(k) for k in range(len(names))]
        if numbered and len(cells) == 1:  # pandas's heading of one column, or else a gain of zero
            raise InputError(
                f"line {number} may be a heading or a draw. If it is a heading, delete it. If it "
                "is a draw, write its 0 as 0.0"
            )
        if not numbered and any(_parsed(cell) is not None for cell in cells):
            break
        heading = rows.pop(number)
    if not rows:
        raise InputError("it is not a .npy, .npz, .pt, HDF5 or .mat file, or a table of numbers")
    if heading and any(_PART_HEADING.search(name) for name in heading):
        raise InputError("its columns are parts of complex numbers; write each as one, like 1+2i")
    if heading and heading[0] == "" and _is_index([cells[0] for cells in rows.values()]):
        return {number: cells[1:] for number, cells in rows.items()}
    return rows


def _is_index(column: list[str]) -> bool:
    """Whether a column names the rows, by whole numbers or by text, and holds no gains."""
    are_names = all(cell.isdigit() or _parsed(cell) is None for cell in column)
    return are_names and len(set(column)) == len(column)


def _parsed(cell: str) -> complex | None:
    if re.fullmatch(r"\([\d.]+\)", cell):  # in a spreadsheet, this may be a negative number
        return None
    text = re.sub(r"\*?[ijIJ](?=\)?$)", "j", cell.replace(" ", "").replace("+-", "-"))
    try:
        return complex(text) if re.search(r"\d|nan|inf", text, re.IGNORECASE) else None
    except ValueError:
        return None


def _number(cell: str, line: int) -> complex:
    value = _parsed(cell)
    if value is None:
        raise InputError(f"line {line}: {cell[:40]!r} is not a number such as 0.5 or 1+2i")
    return value
