"""A figure's numbers, for MATLAB and for pgfplots. docs/runs.md describes the files."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from paim_torch.report.columns import column, value_of, x_title, y_title
from paim_torch.report.drawing.axes import full_title
from paim_torch.report.panels import Panel
from paim_torch.simulation.curve import Row
from paim_torch.support.files import file_name

_TEX = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _columns(panel: Panel, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """What is drawn, and then every column of the rows under a name that MATLAB takes."""
    values = [value_of(row, panel.column) for row in rows]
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
    """The struct array `curves`, with an element for each line."""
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


def as_dat(panels: Sequence[Panel], stem: str) -> dict[str, bytes]:
    """A table of numbers for each line, and a `.tex` file that plots them."""
    files: dict[str, str] = {}
    tex, names = [], list[str]()
    for panel in panels:
        tex += _axis(panel)
        for label, rows in panel.lines.items():
            names.append(file_name(re.sub(r"\W", " ", f"{stem} {label}", flags=re.A), names))
            files[f"{names[-1]}.dat"] = _table(label, _columns(panel, rows))
            tex += _plot(panel, f"{names[-1]}.dat", label)
        tex += [r"\end{axis}", r"\end{tikzpicture}"]
    files[f"{stem}.tex"] = "\n".join(tex) + "\n"
    return {name: text.encode(errors="backslashreplace") for name, text in files.items()}


def _table(label: str, columns: dict[str, list[Any]]) -> str:
    notes = [label]
    if _is_text(x := columns["x"]):  # the names go in a comment, and their numbers in the table
        notes, columns["x"] = [label, f"x counts {', '.join(x)}"], list(range(len(x)))
    numeric = {name: values for name, values in columns.items() if not _is_text(values)}
    body = (" ".join(map(str, line)) for line in zip(*numeric.values(), strict=True))
    comments = (f"# {' '.join(note.split())}" for note in notes)
    return "\n".join([" ".join(numeric), *comments, *body]) + "\n"


def _tex(text: str, math: bool) -> str:
    """Escaped, but for what is between dollar signs if that is `math`."""
    parts = re.split(r"(\$[^$]+\$)", text) if math else [text]
    parts[::2] = ("".join(_TEX.get(c, c) for c in part) for part in parts[::2])
    return " ".join("".join(parts).split())


def _axis(panel: Panel) -> list[str]:
    look, is_map = panel.look, bool(panel.layout.map_key)
    texts = {
        "title": full_title(panel) * look.titles,
        "xlabel": x_title(panel),
        "ylabel": y_title(panel),
    }
    options = [f"{key}={{{_tex(text, look.math)}}}" for key, text in texts.items() if text]
    options += ["ymode=log"] * (column(panel.column).logarithmic and not is_map)
    least = panel.layout.min_ber if panel.column == "ber" and not is_map else None
    for axis, ends in (("x", look.x_lim), ("y", look.y_lim or (least, None))):
        limits = zip(("min", "max"), ends or (), strict=False)
        options += (f"{axis}{end}={value}" for end, value in limits if value is not None)
    bar = f"colorbar, colorbar style={{ylabel={{{_tex(column(panel.column).title, False)}}}}}"
    options += [bar if is_map else "grid=major", "legend pos=outer north east"]
    return [r"\begin{tikzpicture}", rf"\begin{{axis}}[{', '.join(options)}]"]


def _plot(panel: Panel, file: str, label: str) -> list[str]:
    if panel.layout.map_key:
        cells = "scatter, only marks, mark=square*, scatter src=explicit"
        return [rf"\addplot[{cells}] table[x=x, y=map_y, meta=y] {{{file}}};"]
    style = "error bars/y dir=both, error bars/y explicit"
    bars = r"y error plus expr=\thisrow{y_high}-\thisrow{y}, "
    bars += r"y error minus expr=\thisrow{y}-\thisrow{y_low}"
    return [
        rf"\addplot+[{style}] table[x=x, y=y, {bars}] {{{file}}};",
        rf"\addlegendentry{{{_tex(label, panel.look.math)}}}",
    ]


#: By format: the files that a figure's panels become, by name.
EXPORTS = {"mat": as_mat, "dat": as_dat}
