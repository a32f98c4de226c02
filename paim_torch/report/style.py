"""Fonts, markers and dashes of every figure."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib
from matplotlib import font_manager

from paim_torch.support.errors import warn

# Okabe and Ito's palette for colour-blind readers, without its yellow.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "x", "s", "+", "^", "D", "*", "<", "p", ">", "h")
_DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (2, 1.5)))
_FONT = "DejaVu Sans"
_RC: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 200,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "grid.color": "0.85",
    "grid.linewidth": 0.5,
    "legend.fontsize": 7.5,
    "legend.handlelength": 3.2,
    "legend.framealpha": 0.9,
}
_lock = threading.RLock()  # matplotlib's settings are the whole process's


def line_style(index: int) -> dict[str, Any]:
    """The three cycles have coprime lengths. Markers are hollow, so that equal curves both show."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 5,
        "markeredgewidth": 0.9,
        "linewidth": 1.1,
    }


@contextmanager
def paper_style(texts: Iterable[str]) -> Iterator[None]:
    """The style, with whichever installed fonts `texts` need."""
    fonts = _fonts("".join(texts))
    with _lock, matplotlib.rc_context(_RC | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `_fonts` says it once
        yield


def _fonts(text: str) -> list[str]:
    missing = {ord(character) for character in text if ord(character) > 126}
    families = [_FONT]
    installed = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: (font.name != _FONT, "Sans" not in font.name, font.weight != 400),
    )
    for font in installed:
        if missing and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # removed since it was listed, or bitmap only
                found = missing & font_manager.get_font(font.fname).get_charmap().keys()
                missing -= found
                families += [font.name] * bool(found)
    if missing:
        shown = "".join(map(chr, sorted(missing)))
        warn(f"no installed font has {shown}, so figures show boxes; try Noto Sans CJK")
    return list(dict.fromkeys(families))
