"""Group curves into the panels of a figure, and their points into lines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from paim_torch.config.plotting.look import Look
from paim_torch.runs.records import NEEDED_POWER, Layout, Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column, merged
from paim_torch.statistics.table import level_text

#: Rows by legend entry. Each row has its place on the axes as `x` and `map_y`.
Lines = dict[str, list[Row]]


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
        lines, fixed = _lines(members, NEEDED_POWER in names)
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


def _points(record: Record, needed: bool) -> list[Row]:
    """Return its rows, or one for each target BER. Each says in `at` what sets it apart."""
    layout, curve = record.layout, record.curve
    if not needed:
        return [row | {"at": level_text(row, layout.level, layout.snr_axis)} for row in curve.rows]
    rows = []
    for target in layout.target_ber if curve else ():
        value, _, low, high, _ = curve.crossing(target)  # NaN if it is only bracketed
        ends = {f"{NEEDED_POWER}_low": low, f"{NEEDED_POWER}_high": high}
        rows.append({NEEDED_POWER: value, "target_ber": target, "at": f"BER {target:g}"} | ends)
    return rows


def _lines(records: Sequence[Record], needed: bool) -> tuple[Lines, str]:
    lines: Lines = {}
    each = [_points(record, needed) for record in records]
    levels, first = {row["at"] for rows in each for row in rows}, records[0].layout
    for record, rows in zip(records, each, strict=True):
        layout = record.layout
        for row in rows:
            name, x, at = layout.series, layout.x, row.pop("at")
            if x is None:
                x = row[layout.x_key]
            elif len(levels) > 1 or layout.map_key:
                name = f"{name}, {at}"
            lines.setdefault(name, []).append(row | {"x": x, "map_y": layout.map_y})
    points = [row for rows in lines.values() for row in rows]
    if all(isinstance(row["x"], int | float) for row in points):
        lines = {name: sorted(rows, key=lambda row: row["x"]) for name, rows in lines.items()}
    else:
        for row in points:
            row["x"] = str(row["x"])
    shared = len(levels) == 1 and first.x is not None and not first.map_key
    return lines, levels.pop() if shared else ""
