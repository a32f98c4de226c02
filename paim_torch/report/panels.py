"""Group curves into the panels of a figure, and their points into lines."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from paim_torch.config.lists.metrics import built_in_columns, built_in_metrics
from paim_torch.config.plotting.look import Look
from paim_torch.runs.records import NEEDED_POWER, Layout, Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column, merged
from paim_torch.statistics.table import level_text

#: Rows by legend entry. Each row has its place on the axes as `x` and `map_y`.
Lines = dict[str, list[Row]]

_NUMBERS = re.compile(r"\[{0}(, {0})*\]".format(r"-?\d+(\.\d+)?(e[+-]\d+)?"))


class Panel(NamedTuple):
    """One pair of axes."""

    title: str
    column: str
    lines: Lines
    layout: Layout  # of its first curve
    look: Look
    fixed: str  # the power or the target BER that all of its points share, if they do
    metrics: Mapping[str, Column]  # how to show the columns of its curves' metrics


def panels_of(records: Sequence[Record], columns: Sequence[str] | None) -> list[list[Panel]]:
    """Give each group of curves a panel for each of `columns`, by default those of `plot.y`."""
    groups: dict[tuple[str | None, ...], list[Record]] = {}
    for record in records:
        layout = record.layout
        own = layout.series if layout.map_key else ""
        groups.setdefault((layout.part, layout.panel, layout.x_key, own), []).append(record)
    several_parts = len({record.layout.part for record in records}) > 1
    found = []
    for members in groups.values():
        layout = replace(members[0].layout, snr_axis=all(r.layout.snr_axis for r in members))
        look = Look.of(record.layout.look for record in members)
        names, metrics = columns or layout.y, merged(record.columns for record in members)
        lines, fixed = _lines(members, names)
        # The keys for the y axis are meant for the first column of `plot.y`.
        others = look if layout.map_key else replace(look, y_label=None, y_lim=None)
        looks = {name: look if name == layout.y[0] else others for name in names}
        # A heat map shows one line.
        for name in lines if layout.map_key else [""]:
            title = ": ".join(
                filter(None, [layout.part if several_parts else "", layout.panel, name])
            )
            shown = {name: lines[name]} if name else lines
            found.append([Panel(title, n, shown, layout, looks[n], fixed, metrics) for n in names])
    return found


def _points(record: Record, names: Sequence[str]) -> list[Row]:
    """Return its rows, or one for each target BER. Each says in `at` what sets it apart."""
    layout, curve = record.layout, record.curve
    if layout.x is not None and all(map(_ignores_power, names)):
        return [row | {"at": ""} for row in curve.rows[:1]]
    if NEEDED_POWER not in names:
        return [row | {"at": level_text(row, layout.level, layout.snr_axis)} for row in curve.rows]
    rows = []
    for target in layout.target_ber if curve else ():
        value, _, low, high, _ = curve.crossing(target)  # NaN if it is only bracketed
        ends = {f"{NEEDED_POWER}_low": low, f"{NEEDED_POWER}_high": high}
        rows.append({NEEDED_POWER: value, "target_ber": target, "at": f"BER {target:g}"} | ends)
    return rows


def _ignores_power(column: str) -> bool:
    """Whether the column is that of a built-in metric which is the same at every power."""
    metrics = built_in_metrics()
    return any(
        metrics[key].ignores_power and column in own for key, own in built_in_columns().items()
    )


def _tick(value: object, key: str) -> str:
    """Write a swept value that is not a number. A list of numbers loses its needless digits.

    >>> _tick("[3.0, 4.5, 0.0]", "channel.rx_position_m")
    '(3, 4.5, 0)'
    """
    if not _NUMBERS.fullmatch(text := str(value)):
        return text
    numbers = [f"{float(number):g}" for number in text[1:-1].split(",")]
    if key == "channel.room_m":
        return " \N{MULTIPLICATION SIGN} ".join(numbers)
    return f"({', '.join(numbers)})"


def _lines(records: Sequence[Record], names: Sequence[str]) -> tuple[Lines, str]:
    lines: Lines = {}
    each = [_points(record, names) for record in records]
    levels, first = {row["at"] for rows in each for row in rows}, records[0].layout
    for record, rows in zip(records, each, strict=True):
        layout = record.layout
        for row in rows:
            name, x, at = layout.series, layout.x, row.pop("at")
            if x is None:
                x = row[layout.x_key]
            elif len(levels) > 1 or layout.map_key:
                name = f"{name}, {at}" if at else name
            lines.setdefault(name, []).append(row | {"x": x, "map_y": layout.map_y})
    points = [row for rows in lines.values() for row in rows]
    if all(isinstance(row["x"], int | float) for row in points):
        lines = {name: sorted(rows, key=lambda row: row["x"]) for name, rows in lines.items()}
    else:
        for row in points:
            row["x"] = _tick(row["x"], first.x_key)
    shared = len(levels) == 1 and first.x is not None and not first.map_key
    return lines, levels.pop() if shared else ""
