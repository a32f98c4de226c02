"""Write a figure again for pgfplots. It is read off the drawn axes, so that the two agree."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from paim_torch.report.columns import column_of, x_title, y_title
from paim_torch.report.drawing.axes import full_title
from paim_torch.report.drawing.legends import LegendKey
from paim_torch.report.exports.latex import latex, preamble
from paim_torch.report.exports.tables import as_table
from paim_torch.report.panels import Panel
from paim_torch.support.files import file_name

_MARKS = {
    **{"o": "o", "x": "x", "s": "square", "+": "+", "^": "triangle", "D": "diamond", "*": "star"},
    **{"p": "pentagon", "h": "otimes", "_": "-", "": "none", "None": "none"},
    **{
        "<": "triangle, mark options={solid, rotate=90}",
        "v": "triangle, mark options={solid, rotate=180}",
    },
    ">": "triangle, mark options={solid, rotate=-90}",
}
_ARROW = r"text, text mark={$\downarrow$}, text mark style={top}"
_DASHES = {"-": "solid", "--": "dashed", "-.": "dashdotted", ":": "dotted", "None": "only marks"}
_CORNERS = {
    **{"upper left": "north west", "upper right": "north east"},
    **{"lower left": "south west", "lower right": "south east"},
}
_FARTHEST = 20  # lengths of an axis; a point farther off it would overflow TeX's dimensions


def as_pgfplots(panels: Sequence[Panel], keys: Sequence[LegendKey], stem: str) -> dict[str, bytes]:
    """Return a table of numbers for each line, and a `.tex` file that plots them."""
    files: dict[str, str] = {}
    tex, taken = [], list[str]()
    for panel, key in zip(panels, keys, strict=True):
        tables = {}
        for label in panel.lines:
            taken.append(file_name(re.sub(r"\W", " ", f"{stem} {label}", flags=re.A), taken))
            tables[label] = f"{taken[-1]}.dat"
            files[tables[label]] = as_table(panel, label, _names(panel, key.axes))
        axis = [
            rf"\begin{{axis}}[{', '.join(_options(panel, key))}]",
            *_backdrop(key.axes),
            *_plots(panel, key, tables),
            r"\end{axis}",
        ]
        # Inside the picture, a definition cannot clash with the rest of the document.
        tex += [r"\begin{tikzpicture}", *preamble("\n".join(axis)), *axis, r"\end{tikzpicture}"]
    files[f"{stem}.tex"] = "\n".join(tex) + "\n"
    return {name: text.encode(errors="backslashreplace") for name, text in files.items()}


def _names(panel: Panel, axes: Axes) -> list[str]:
    """List the named x values in the order of the axis, and then any that were not drawn."""
    named = [row["x"] for rows in panel.lines.values() for row in rows if isinstance(row["x"], str)]
    drawn = (
        [label.get_text() for label in axes.get_xticklabels()] if axes.xaxis.have_units() else []
    )
    return list(dict.fromkeys([*drawn, *named])) if named else []


def _options(panel: Panel, key: LegendKey) -> Iterator[str]:
    axes, look = key.axes, panel.look
    title = full_title(panel) if look.titles else ""
    for option, text in {
        "title": title,
        "xlabel": x_title(panel),
        "ylabel": y_title(panel),
    }.items():
        if text:
            yield f"{option}={{{latex(text, look.math)}}}"
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log":
            yield f"{name}mode=log, log basis {name}=10"
        yield f"{name}min={low:.9g}, {name}max={high:.9g}"
    if names := _names(panel, axes):
        yield _ticks("x", range(len(names)), [latex(name, look.math) for name in names])
    elif axes.get_xscale() == "log" and set(axes.get_xticks()) == _x_values(panel):
        yield _ticks(
            "x", axes.get_xticks(), [f"{x:.0f}" if x >= 1 else f"{x:g}" for x in axes.get_xticks()]
        )
    elif axes.get_xscale() == "log":
        yield _log_ticks("x", axes.xaxis)
    if axes.get_yscale() == "log":
        yield _log_ticks("y", axes.yaxis)
    yield "unbounded coords=jump, legend cell align=left"
    yield from _colour_bar(panel, axes) if panel.layout.map_key else ["grid=major"]
    if key.place == "below":
        yield "legend style={at={(0.5,-0.2)}, anchor=north}"
    else:
        yield f"legend pos={_CORNERS.get(key.place, 'outer north east')}"


def _x_values(panel: Panel) -> set[float]:
    return {row["x"] for rows in panel.lines.values() for row in rows}


def _ticks(name: str, places: Any, labels: Sequence[str]) -> str:
    ticks, texts = ",".join(f"{place:.9g}" for place in places), "},{".join(labels)
    return f"{name}tick={{{ticks}}}, {name}ticklabels={{{{{texts}}},}}"


def _log_ticks(name: str, axis: Any) -> str:
    """Copy the figure's ticks. Over a short range, pgfplots would choose fractional exponents."""
    low, high = sorted(axis.get_view_interval())
    places = [x for x in axis.get_majorticklocs() if low * (1 - 1e-9) <= x <= high * (1 + 1e-9)]
    return _ticks(name, places, [_number(place) for place in places])


def _number(value: float) -> str:
    digits, exponent = f"{value:.6e}".split("e")
    factor, power = f"{float(digits):g}", f"10^{{{int(exponent)}}}"
    if factor == "1":
        return f"${power}$"
    return f"${value:g}$" if 1e-4 <= value < 1e6 else rf"${factor} \cdot {power}$"


def _colour_bar(panel: Panel, axes: Axes) -> Iterator[str]:
    mesh: Any = axes.collections[0]
    ends = [mesh.norm.vmin, mesh.norm.vmax]
    # Without a `compat` setting, pgfplots would put the label to the left, over the map.
    style = f"ylabel near ticks, ylabel={{{latex(column_of(panel).title)}}}"
    if column_of(panel).logarithmic:
        ends = [math.log10(end) for end in ends]
        style += r", ytick distance=1, yticklabel={$10^{\pgfmathprintnumber{\tick}}$}"
    shades = " ".join(
        "rgb=({:.3f},{:.3f},{:.3f})".format(*mesh.cmap(k / 16)[:3]) for k in range(17)
    )
    yield f"axis on top, colorbar, colormap={{map}}{{{shades}}}, colorbar style={{{style}}}"
    yield f"point meta min={ends[0]:.9g}, point meta max={ends[1]:.9g}"


def _backdrop(axes: Axes) -> Iterator[str]:
    """Yield what is filled: the cells of a heat map, and the bands about bounds."""
    for collection in axes.collections:
        if isinstance(collection, QuadMesh):
            corners: Any = collection.get_coordinates()
            cells: Any = collection.get_array()
            for (row, column), value in np.ndenumerate(cells.filled(math.nan)):
                if not math.isnan(value):
                    shade = collection.cmap(collection.norm(value))
                    start, end = corners[row, column], corners[row + 1, column + 1]
                    yield rf"\fill[color={_colour(shade)}] {_at(start)} rectangle {_at(end)};"
        elif isinstance(collection, PolyCollection):
            shade: Any = collection.get_facecolor()[0]  # type: ignore[no-redef]
            for path in collection.get_paths():
                style = f"forget plot, draw=none, fill={_colour(shade)}"
                yield rf"\addplot[{style}] coordinates {{{_coordinates(axes, path.vertices)}}};"


def _plots(panel: Panel, key: LegendKey, tables: dict[str, str]) -> Iterator[str]:
    """Yield every line and the legend. pgfplots gives a plot without points no legend entry."""
    axes, legend = key.axes, key.entries if key.place != "none" else {}
    with_bars: dict[str, Any] = {str(bars.get_label()): bars for bars in axes.containers}
    their_lines = {line for bars in with_bars.values() for line in (bars[0], *bars[1])}
    for line in (line for line in axes.lines if line not in their_lines):
        points = _coordinates(axes, line.get_xydata())
        yield rf"\addplot[forget plot, {_style(line)}] coordinates {{{points}}};"
    if panel.layout.map_key:  # its cells are no plot, and an axis needs one
        (table,) = tables.values()
        yield rf"\addplot[forget plot, draw=none] table[x=x, y=map_y, meta=y] {{{table}}};"
    for label in dict.fromkeys([*with_bars, *legend]):
        entry, stands_for_itself = legend.get(label), False
        if label in with_bars and _has_points(axes, line := with_bars[label][0]):
            stands_for_itself = isinstance(entry, Line2D) and _style(entry) == _style(line)
            style = _style(line) if stands_for_itself else f"forget plot, {_style(line)}"
            yield _from_table(axes, style, tables[label], with_bars[label].has_yerr)
        if isinstance(entry, Line2D):
            if not stands_for_itself:
                yield rf"\addlegendimage{{{_style(entry)}}}"
            yield rf"\addlegendentry{{{latex(label, panel.look.math)}}}"
    if legend and key.title:
        yield rf"\addlegendimage{{empty legend}}\addlegendentry{{{latex(key.title)}}}"
    for note in axes.texts:
        x, y = note.xy  # type: ignore[attr-defined]
        if math.isfinite(y):
            place = _at((axes.xaxis.convert_units(x), y))
            yield rf"\node[above, font=\small] at {place} {{{latex(note.get_text())}}};"


def _has_points(axes: Axes, line: Line2D) -> bool:
    y = np.asarray(line.get_ydata(), float)
    return bool((y > 0 if axes.get_yscale() == "log" else np.isfinite(y)).any())


def _from_table(axes: Axes, style: str, table: str, has_bars: bool) -> str:
    """Plot a line from its table. A bar that would leave the axis ends at the edge."""
    columns = "x=x, y=y"
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        low, high = np.log10(_reach(axis)) if axis.get_scale() == "log" else _reach(axis)
        style += f", restrict {name} to domain={low:.9g}:{high:.9g}"
    if has_bars:
        low, high = axes.get_ylim()
        style += ", error bars/y dir=both, error bars/y explicit, error bars/error bar style=solid"
        columns += (
            rf", y error plus expr={{max(0,min(\thisrow{{y_high}},{high:.9g})-\thisrow{{y}})}}"
        )
        columns += (
            rf", y error minus expr={{max(0,\thisrow{{y}}-max(\thisrow{{y_low}},{low:.9g}))}}"
        )
    return rf"\addplot[{style}] table[{columns}] {{{table}}};"


def _reach(axis: Any) -> np.ndarray:
    """Return the range of values that TeX can place along this axis."""
    scale = axis.get_transform()
    low, high = scale.transform(axis.get_view_interval())
    reach = np.array([low - _FARTHEST * (high - low), high + _FARTHEST * (high - low)])
    return scale.inverted().transform(reach.clip(-300, 300)) if axis.get_scale() == "log" else reach


def _coordinates(axes: Axes, points: Any) -> str:
    x, y = np.asarray(points, float).T
    placed = zip(x.clip(*_reach(axes.xaxis)), y.clip(*_reach(axes.yaxis)), strict=True)
    return " ".join(f"({x:.9g},{y:.9g})" for x, y in placed)


def _at(point: Any) -> str:
    return "(axis cs:{:.9g},{:.9g})".format(*point)


def _colour(colour: Any) -> str:
    return "{{rgb,1:red,{:.3f};green,{:.3f};blue,{:.3f}}}".format(*to_rgb(colour))


def _style(line: Line2D) -> str:
    marker = line.get_marker()
    mark = _MARKS.get(marker, "o") if isinstance(marker, str) else _ARROW
    dash = _DASHES.get(str(line.get_linestyle()), "solid")
    if line.get_path_effects():  # a white line on a heat map, which needs its outline to be seen
        dash += ", line width=1.5pt, preaction={draw=black, line width=3pt}"
    return f"color={_colour(line.get_color())}, {dash}, mark options=solid, mark={mark}"
