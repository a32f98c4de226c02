"""Which figures a run has, how their panels are laid out, and the files that they become."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from paim_torch.config.plotting.look import Look
from paim_torch.report.columns import column
from paim_torch.report.drawing.axes import finish_axes, sizes_note
from paim_torch.report.drawing.heat_map import colour_scale, draw_map
from paim_torch.report.drawing.legends import LegendKey, place_legends, with_shared_legend, wrapped
from paim_torch.report.drawing.lines import draw_lines
from paim_torch.report.exports.pgfplots import as_pgfplots
from paim_torch.report.exports.tables import as_mat
from paim_torch.report.panels import Panel, panels_of
from paim_torch.report.style import Rc, settings_for, styled
from paim_torch.report.users import by_user
from paim_torch.runs.records import Record
from paim_torch.support.errors import InputError
from paim_torch.support.files import file_name, write_derived

IEEE_PAGE_INCHES = 7.16
#: The figures beside the main one and those of the metrics, each with its columns.
_EXTRA = {
    "complexity": ["paper_order", "flops_per_decision", "seconds_per_decision"],
    "fer": ["fer"],
}
_NO_DATE: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class ResultFigure(Figure):
    """Keeps its style when it is saved later, and shows itself in a notebook."""

    settings: Rc
    formats: Sequence[str]
    panels: Sequence[Panel] = ()
    #: The axes and the legend of each panel.
    keys: Sequence[LegendKey] = ()

    @classmethod
    def blank(cls, look: Look, settings: Rc, size: tuple[float, float]) -> "ResultFigure":
        figure = cls(size, layout="constrained")
        figure.settings, figure.formats = settings, look.formats
        return figure

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(self.settings):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=100)


def figures_of(records: Sequence[Record]) -> Iterator[tuple[str, ResultFigure]]:
    """Yield each figure of a run, by the name of its files."""
    names = dict.fromkeys(record.layout.figure for record in records)
    for name in names:
        yield from _named(name, [record for record in records if record.layout.figure == name])
    for part in dict.fromkeys(record.layout.part for record in records if record.layout.part):
        yield from _named(
            "ber", [r for r in records if r.layout.part == part], f"_{Path(part).name}"
        )
    extra = dict(_EXTRA)
    for name, own in (metric for record in records for metric in record.metric_columns.items()):
        extra.setdefault(name, [key for key in own if own[key].in_figure])
    for name, columns in extra.items():
        if not columns or name in names:
            continue
        chosen = [r for r in records if any(columns[-1] in row for row in r.rows.values())]
        if not chosen:
            continue
        # Without a BER, a result gets a file of its own name even if the main figure shows it.
        if not (chosen[0].counts and columns[0] in chosen[0].layout.y):
            yield name, make_figure(chosen, columns)
    yield from _user_figures(records)


def _named(
    name: str, records: Sequence[Record], ending: str = ""
) -> Iterator[tuple[str, ResultFigure]]:
    """Without a BER, the main figure also gets a name that says what it shows."""
    figure, layout = make_figure(records), records[0].layout
    if name == "ber" and not any("ber" in row for r in records for row in r.rows.values()):
        shown = f"{' and '.join(layout.y)} vs {layout.x_key.rpartition('.')[2]}"
        yield file_name(shown, ()) + ending, figure
    yield name + ending, figure


def _user_figures(records: Sequence[Record]) -> Iterator[tuple[str, ResultFigure]]:
    """For each curve with several users, yield a figure that has one line for each user."""
    lines: dict[tuple[str, ...], list[Record]] = {}
    for record in (record for record in records if not record.layout.map_key):
        layout = record.layout
        lines.setdefault((layout.part, layout.panel, layout.series), []).extend(by_user(record))
    names = {record.layout.figure for record in records}
    for (_, _, series), users in lines.items():
        if users:
            names.add(name := file_name(f"users {series}", names))
            yield name, make_figure(users)


def save_figure(figure: ResultFigure, stem: Path) -> tuple[bytes, list[Path]]:
    """Write each of its formats. Returns a PNG, even if that is not one, and the files."""
    png, files = render(figure, "png"), dict[str, bytes]()
    figure.set_layout_engine("none")  # the other formats keep the layout that the PNG worked out
    for suffix in figure.formats:
        if suffix == "mat":
            files |= as_mat(figure.panels, stem.name) if figure.panels else {}
        elif suffix == "dat":
            files |= as_pgfplots(figure.panels, figure.keys, stem.name) if figure.panels else {}
        else:
            files[f"{stem.name}.{suffix}"] = png if suffix == "png" else render(figure, suffix)
    return png, [write_derived(stem.with_name(name), content) for name, content in files.items()]


def render(figure: Figure, suffix: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, metadata=_NO_DATE.get(suffix), **options)
    return buffer.getvalue()


def check_looks(records: Sequence[Record]) -> None:
    """Refuse now what would otherwise fail only when the figures are drawn."""
    looks = [Look(**record.layout.look) for record in records]
    for style in {tuple(look.style) for look in looks}:
        settings_for(Look(style))
    for record, look in zip(records, looks, strict=True):
        ends, name = [end for end in look.y_lim or () if end is not None], record.layout.y[0]
        logarithmic = column(name, record.columns).logarithmic and not record.layout.map_key
        if logarithmic and min(ends, default=1) <= 0:
            raise InputError(f"plot.y_lim must be above 0, since the axis of {name} is logarithmic")
    for text in _texts(records) if any(look.math for look in looks) else ():
        try:
            if (text.count("$") - text.count(r"\$")) % 2 == 0:
                MathTextParser("path").parse(text.replace("\n", " "))
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"plot.math=true cannot draw {text!r}: {reason}") from None


def _texts(records: Sequence[Record]) -> set[str]:
    layouts = [record.layout for record in records]
    labels = (layout.look.get(key, "") for layout in layouts for key in ("x_label", "y_label"))
    return {*labels, *(text for one in layouts for text in (one.series, one.panel, str(one.x)))}


def make_figure(records: Sequence[Record], columns: Sequence[str] | None = None) -> ResultFigure:
    """Draw each of `columns`, by default those of `plot.y`, for every panel."""
    look, groups = Look.of(record.layout.look for record in records), panels_of(records, columns)
    panels, settings = [p for group in groups for p in group], settings_for(look, _texts(records))
    across = _across(look, len(panels), max(map(len, groups), default=1))
    down = max(1, math.ceil(len(panels) / across))
    # The panels share a legend, so a line has the same look in all of them.
    order = list(dict.fromkeys(name for panel in panels for name in panel.lines))
    with styled(settings):
        figure = ResultFigure.blank(look, settings, _size(look, settings, across, down))
        keys: list[LegendKey] = []
        for index, panel in enumerate(panels, 1):
            axes = figure.add_subplot(down, across, index)
            if panel.layout.map_key:
                rows = [row for one in panels for line in one.lines.values() for row in line]
                entries = draw_map(axes, panel, colour_scale(rows, panel))
            else:
                entries = draw_lines(axes, panel, order)
            finish_axes(axes, panel)
            _fit_title(axes, 0.8 * figure.bbox.width / across)
            place = panel.look.legend
            place = "below" if panel.layout.map_key and place == "auto" else place
            keys.append(LegendKey(axes, entries, sizes_note(panel), place))
        figure.panels, figure.keys = panels, with_shared_legend(keys, order)
        place_legends(figure, figure.keys, grow=look.height_in is None)
    return figure


def _is_ieee(look: Look) -> bool:
    return "ieee" in map(str.lower, look.style)


def _across(look: Look, panels: int, columns: int) -> int:
    if columns > 1 or panels <= 3:
        return columns if columns > 1 else max(1, panels)
    return 2 if _is_ieee(look) else math.ceil(math.sqrt(panels))


def _size(look: Look, settings: Rc, across: int, down: int) -> tuple[float, float]:
    """Return the size in inches. The style gives one panel's, and a set width keeps its shape."""
    own_width, own_height = settings["figure.figsize"]
    width = IEEE_PAGE_INCHES if _is_ieee(look) and across > 1 else own_width * across
    width = look.width_in or width
    scale = width / (own_width * across)
    # Labels do not shrink with the panel, so narrow panels stay taller than in proportion.
    return width, look.height_in or own_height * down * max(scale, math.sqrt(scale))


def _fit_title(axes: Axes, width: float) -> None:
    if title := axes.get_title():
        axes.title.set_text(wrapped(title, width / axes.title.get_window_extent().width))
