"""Which figures a run has, and how its curves are grouped into panels and lines."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from paim_torch.experiment.drawing import Lines, draw_ber, draw_column, label_x
from paim_torch.experiment.records import Record
from paim_torch.experiment.style import paper_style
from paim_torch.support.files import write_bytes

_PANEL_INCHES = (4.6, 3.7)
_COST_COLUMNS = {
    "paper_order": "Order formula in the paper",
    "flops_per_decision": "Counted flops per decision",
    "seconds_per_decision": "Measured time per decision (s)",
}
_INFORMATION = {"mutual_information": "Mutual information (bit per use)"}


def save_figures(records: Sequence[Record], folder: Path) -> dict[str, bytes]:
    """Write each figure as PNG and PDF, and return the PNGs by name."""
    images = {"ber": save_figure(records, folder / "ber")}
    for part in dict.fromkeys(record.layout.part for record in records if record.layout.part):
        name = f"ber_{Path(part).name}"
        images[name] = save_figure([r for r in records if r.layout.part == part], folder / name)
    for name, columns in (("complexity", _COST_COLUMNS), ("mutual_information", _INFORMATION)):
        last = list(columns)[-1]
        if chosen := [r for r in records if any(last in row for row in r.rows.values())]:
            images[name] = save_figure(chosen, folder / name, columns)
    return images


def save_figure(
    records: Sequence[Record], stem: Path, columns: dict[str, str] | None = None
) -> bytes:
    """The BER, or else each of `columns`, for every panel. Writes `stem` as `.png` and `.pdf`."""
    texts = [text for r in records for text in (r.layout.series, r.layout.panel, str(r.layout.x))]
    with paper_style(texts):
        figure = _figure(records, columns)
        png = render(figure, "png")
        figure.set_layout_engine("none")  # the PDF keeps the layout that the PNG worked out
        write_bytes(stem.with_name(f"{stem.name}.png"), png)
        write_bytes(stem.with_name(f"{stem.name}.pdf"), render(figure, "pdf"))
    return png


def render(figure: Figure, suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format=suffix, metadata={"CreationDate": None} if suffix == "pdf" else {}
    )
    return buffer.getvalue()


def _figure(records: Sequence[Record], columns: dict[str, str] | None) -> Figure:
    panels: dict[tuple[str, str, str], list[Record]] = {}
    for record in records:
        layout = record.layout
        panels.setdefault((layout.part, layout.panel, layout.x_key), []).append(record)
    cells = [(panel, column) for panel in panels for column in columns or ["ber"]]
    across = len(columns) if columns and len(columns) > 1 else _across(len(cells))
    down = math.ceil(len(cells) / across)
    figure = Figure((_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * down), layout="constrained")
    several_parts = len({part for part, _, _ in panels}) > 1
    for index, (panel, column) in enumerate(cells, 1):
        axes, members = figure.add_subplot(down, across, index), panels[panel]
        if columns:
            draw_column(axes, _lines(members), column, columns[column])
        else:
            draw_ber(axes, _lines(members), members[0].layout.min_ber)
        label_x(axes, [record.layout for record in members])
        axes.set_title(": ".join(filter(None, (panel[0] * several_parts, panel[1]))))
    return figure


def _across(panels: int) -> int:
    return max(1, panels) if panels <= 3 else math.ceil(math.sqrt(panels))


def _lines(records: Sequence[Record]) -> Lines:
    """Rows by legend entry, each with its place on the x axis as `x`."""
    lines: Lines = {}
    powers = {row["power_dbm"] for record in records for row in record.curve.rows}
    for record in records:
        layout = record.layout
        for row in record.curve.rows:
            name, x = layout.series, layout.x
            if layout.x_key == "power_dbm":
                x = row["power_dbm"]
            elif len(powers) > 1:
                name = f"{name}, {row['power_dbm']:g} dBm"
            lines.setdefault(name, []).append(row | {"x": x})
    points = [row for rows in lines.values() for row in rows]
    if all(isinstance(row["x"], int | float) for row in points):
        return {name: sorted(rows, key=lambda row: row["x"]) for name, rows in lines.items()}
    for row in points:
        row["x"] = str(row["x"])
    return lines
