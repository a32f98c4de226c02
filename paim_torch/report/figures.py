"""Which figures a run has, and how its curves are grouped into panels and lines."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from paim_torch.report.drawing import Lines, draw_lines, label_x
from paim_torch.report.heat_map import colour_scale, draw_map
from paim_torch.report.style import paper_style
from paim_torch.runs.records import NEEDED_POWER, Record
from paim_torch.simulation.curve import Row
from paim_torch.simulation.table import level_text
from paim_torch.support.files import write_bytes

_PANEL_INCHES = (4.6, 3.7)
#: The figures beside the main one. Each is drawn if any curve has its last column, and the
#: main one does not show it.
_EXTRA = {
    "complexity": ("paper_order", "flops_per_decision", "seconds_per_decision"),
    "mutual_information": ("mutual_information",),
    "rate": ("rate", "outage"),
}


class ResultFigure(Figure):
    """Keeps its style when it is saved later, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with paper_style([]):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def save_figures(records: Sequence[Record], folder: Path) -> dict[str, bytes]:
    """Write each figure as PNG and PDF, and return the PNGs by name."""
    images = {}
    for name in dict.fromkeys(record.layout.figure for record in records):
        chosen = [record for record in records if record.layout.figure == name]
        images[name] = save_figure(make_figure(chosen), folder / name)
    for part in dict.fromkeys(record.layout.part for record in records if record.layout.part):
        name, chosen = f"ber_{Path(part).name}", [r for r in records if r.layout.part == part]
        images[name] = save_figure(make_figure(chosen), folder / name)
    for name, columns in _EXTRA.items():
        chosen = [r for r in records if any(columns[-1] in row for row in r.rows.values())]
        if chosen and name not in images and columns[0] not in chosen[0].layout.y:
            images[name] = save_figure(make_figure(chosen, columns), folder / name)
    return images


def save_figure(figure: Figure, stem: Path) -> bytes:
    """Write `stem` as `.png` and `.pdf`, and return the PNG."""
    png = render(figure, "png")
    figure.set_layout_engine("none")  # the PDF keeps the layout that the PNG worked out
    write_bytes(stem.with_name(f"{stem.name}.png"), png)
    write_bytes(stem.with_name(f"{stem.name}.pdf"), render(figure, "pdf"))
    return png


def render(figure: Figure, suffix: str, **options: Any) -> bytes:
    buffer, metadata = io.BytesIO(), {"CreationDate": None} if suffix == "pdf" else {}
    figure.savefig(buffer, format=suffix, metadata=metadata, **options)
    return buffer.getvalue()


def make_figure(records: Sequence[Record], columns: Sequence[str] | None = None) -> ResultFigure:
    """Each of `columns`, by default those of `plot.y`, for every panel."""
    texts = [text for r in records for text in (r.layout.series, r.layout.panel, str(r.layout.x))]
    panels = _panels(records, columns)
    cells = [(*panel, name) for panel in panels for name in columns or panel[1][0].layout.y]
    each = len(cells) // max(1, len(panels))
    across = each if each > 1 else _across(len(cells))
    down = math.ceil(len(cells) / across)
    # Where panels differ in their lines, a name still has one look in all of them.
    names = [[*panel[2]] for panel in panels]
    series = names[0] if names and all({*some} <= {*names[0]} for some in names) else []
    with paper_style(texts):
        size = (_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * down)
        figure = ResultFigure(size, layout="constrained")
        for index, (title, members, lines, name) in enumerate(cells, 1):
            axes, layout = figure.add_subplot(down, across, index), members[0].layout
            if layout.map_key:
                everywhere = [row for panel in panels for rows in panel[2].values() for row in rows]
                scale = colour_scale(everywhere, name, layout.min_ber)
                draw_map(axes, next(iter(lines.values())), name, layout, scale)
            else:
                draw_lines(axes, lines, name, layout.min_ber, series)
                label_x(axes, [record.layout for record in members])
            axes.set_title(title)
    return figure


def _panels(
    records: Sequence[Record], columns: Sequence[str] | None
) -> list[tuple[str, list[Record], Lines]]:
    """Each panel's title, curves and lines. A heat map shows one series, so each gets a panel."""
    groups: dict[tuple[str | None, ...], list[Record]] = {}
    for record in records:
        layout = record.layout
        own = layout.series if layout.map_key else ""
        groups.setdefault((layout.part, layout.panel, layout.x_key, own), []).append(record)
    several_parts = len({record.layout.part for record in records}) > 1
    panels = []
    for members in groups.values():
        layout = members[0].layout
        lines = _lines(members, NEEDED_POWER in (columns or layout.y))
        words = [layout.part * several_parts, layout.panel]
        if layout.map_key:
            titles = {name: ": ".join(filter(None, [*words, name])) for name in lines}
            panels += [(titles[name], members, {name: rows}) for name, rows in lines.items()]
        else:
            panels.append((": ".join(filter(None, words)), members, lines))
    return panels


def _across(panels: int) -> int:
    return max(1, panels) if panels <= 3 else math.ceil(math.sqrt(panels))


def _needed_powers(record: Record) -> list[Row]:
    """A row for each target BER. One that is only bracketed has no value."""
    rows, curve = [], record.curve
    for target in record.layout.target_ber if curve else ():
        value, _, low, high, _ = curve.crossing(target)
        ends = {f"{NEEDED_POWER}_low": low, f"{NEEDED_POWER}_high": high}
        rows.append({NEEDED_POWER: value, "at": f"BER {target:g}"} | ends)
    return rows


def _lines(records: Sequence[Record], needed: bool) -> Lines:
    """Rows by legend entry, each with its place on the axes as `x` and `map_y`."""
    lines: Lines = {}
    each = [
        _needed_powers(record)
        if needed
        else [row | {"at": level_text(row, record.layout.level)} for row in record.curve.rows]
        for record in records
    ]
    levels = {row["at"] for rows in each for row in rows}
    for record, rows in zip(records, each, strict=True):
        layout = record.layout
        for row in rows:
            name, x = layout.series, layout.x
            if x is None:
                x = row[layout.x_key]
            elif len(levels) > 1 or layout.map_key:
                name = f"{name}, {row['at']}"
            lines.setdefault(name, []).append(row | {"x": x, "map_y": layout.map_y})
    points = [row for rows in lines.values() for row in rows]
    if all(isinstance(row["x"], int | float) for row in points):
        return {name: sorted(rows, key=lambda row: row["x"]) for name, rows in lines.items()}
    for row in points:
        row["x"] = str(row["x"])
    return lines
