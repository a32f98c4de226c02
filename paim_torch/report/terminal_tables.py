"""Fit a table of text to a terminal, without ever breaking a number."""

import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

Table = Sequence[Sequence[str]]  # the headings, and then the rows

_WIDEST_GAP = 3
_NUMBER = re.compile(r"(< )?-?[\d,.]+(e[-+]\d+)?( ± [\d.]+)?")


def filled(table: Table) -> Table:
    """Return the table without the columns that hold nothing."""
    columns = (cells for cells in zip(*table, strict=True) if any(cells[1:]))
    return list(zip(*columns, strict=True))


def grid(table: Table, width: int, least_gap: int = 2) -> list[str] | None:
    """Return the table's lines, or None if it is too wide."""
    widths = [max(map(cell_len, cells)) for cells in zip(*table, strict=True)]
    gap = min(_WIDEST_GAP, (width - sum(widths)) // max(1, len(widths) - 1))
    if gap < least_gap:
        return None
    columns = zip(*table, strict=True)
    padded = zip(*map(_padded, columns, widths), strict=True)
    head, *body = ((" " * gap).join(cells).rstrip() for cells in padded)
    return [head, "-" * (sum(widths) + gap * (len(widths) - 1)), *body]


def _padded(column: Sequence[str], width: int) -> list[str]:
    """Align a column of plain numbers to the right, and any other column to the left."""
    is_numeric = all(_NUMBER.fullmatch(cell) for cell in column[1:] if cell)
    spaces = [" " * (width - cell_len(cell)) for cell in column]
    pairs = zip(column, spaces, strict=True)
    return [space + cell if is_numeric else cell + space for cell, space in pairs]


def in_strips(table: Table, width: int) -> Iterator[list[str]]:
    """Cut it into tables of as many columns as fit, each led by the first column."""
    start, count = 1, len(table[0])
    while start < count:
        for stop in range(count, start, -1):
            some = [[row[0], *row[start:stop]] for row in table]
            if lines := grid(some, width, least_gap=1):
                break
        yield lines or grid(some, 10**6) or []  # one column may be too wide on its own
        start = stop


def by_first_column(table: Table, width: int) -> list[str]:
    """If it is too wide, each value of the first column becomes the heading of its own rows."""
    if lines := grid(table, width):
        return lines
    lines = []
    for name, rows in itertools.groupby(table[1:], lambda row: row[0]):
        own = filled([row[1:] for row in (table[0], *rows)])
        lines += fold(name, width)
        for strip in in_strips(own, width):
            lines += [*strip, ""]
    return lines[:-1]


def by_rows(table: Table, width: int) -> list[str]:
    """If it is too wide, each row becomes a heading and a list of named values."""
    if lines := grid(table, width):
        return lines
    lines = []
    for above, (name, *cells) in itertools.pairwise(table):
        lines += fold(name, width) if not lines or name != above[0] else []
        pieces = [f"{head}: {cell}" for head, cell in zip(table[0][1:], cells, strict=True) if cell]
        for index, piece in enumerate(pieces):
            if index and cell_len(joined := f"{lines[-1]}; {piece}") <= width:
                lines[-1] = joined
            else:
                lines += fold(piece, width, "  ")
    return lines


def fold(text: str, width: int, indent: str = "") -> list[str]:
    """Wrap the text, breaking it only at spaces."""
    return textwrap.wrap(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
