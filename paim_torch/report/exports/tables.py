"""A figure's numbers, for MATLAB and for pgfplots. docs/figures.md describes the files."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from paim_torch.report.columns import value_of, x_title, y_title
from paim_torch.report.drawing.axes import full_title
from paim_torch.report.panels import Panel
from paim_torch.simulation.curve import Row


def _columns(panel: Panel, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Return what is drawn, and then every column of the rows under a name that MATLAB takes."""
    values = [value_of(row, panel) for row in rows]
    is_map = bool(panel.layout.map_key)
    found = {
        "x": [row["x"] for row in rows],
        **({"map_y": [row["map_y"] for row in rows]} if is_map else {}),
        "y": [(v.high if is_map else math.nan) if v.limit else v.value for v in values],
        "y_low": [v.low for v in values],
        "y_high": [v.high for v in values],
    }
    for name in dict.fromkeys(key for row in rows for key in row if key not in ("x", "map_y")):
        found.setdefault(
            re.sub(r"\W", "_", name, flags=re.A)[:63], [r.get(name, math.nan) for r in rows]
        )
    return found


def _is_text(values: Sequence[Any]) -> bool:
    return any(isinstance(value, str) for value in values)


def as_mat(panels: Sequence[Panel], stem: str) -> dict[str, bytes]:
    """Return a file with the struct array `curves`, with an element for each line."""
    from scipy.io import savemat

    lines = []
    for panel in panels:
        texts = {"panel": full_title(panel), "x_label": x_title(panel), "y_label": y_title(panel)}
        for label, rows in panel.lines.items():
            arrays = {
                name: np.array(values, object if _is_text(values) else float)
                for name, values in _columns(panel, rows).items()
            }
            lines.append(arrays | {"label": label} | texts)
    names = dict.fromkeys(["label", "panel", *(name for line in lines for name in line)])
    curves, buffer = np.empty((1, len(lines)), [(name, object) for name in names]), io.BytesIO()
    for index, line in enumerate(lines):
        curves[0, index] = tuple(line.get(name, np.empty((0, 0))) for name in names)
    savemat(buffer, {"curves": curves}, long_field_names=True, oned_as="column")
    return {f"{stem}.mat": buffer.getvalue()}


def as_table(panel: Panel, label: str, names: Sequence[str]) -> str:
    """Return one line's numbers as text. A named x is given as its place among `names`."""
    columns, notes = _columns(panel, panel.lines[label]), [label]
    if _is_text(columns["x"]):
        notes.append(f"x counts {', '.join(names)}")
        columns["x"] = [names.index(name) for name in columns["x"]]
    numeric = {name: values for name, values in columns.items() if not _is_text(values)}
    body = (" ".join(map(_number, line)) for line in zip(*numeric.values(), strict=True))
    comments = (f"# {' '.join(note.split())}" for note in notes)
    return "\n".join([" ".join(numeric), *comments, *body]) + "\n"


def _number(value: Any) -> str:
    return str(int(value) if isinstance(value, bool) else value)
