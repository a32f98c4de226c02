"""Fonts, markers and dashes of every figure, over or under a user's own matplotlib style."""

import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.rcsetup import cycler

from paim_torch.config.plotting.look import Look
from paim_torch.support.errors import InputError, warn

Rc = dict[Any, Any]

# Okabe and Ito's palette for colour-blind readers, without its yellow.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
NEUTRAL_COLOUR = "0.4"  # of legend entries that belong to no line
_MARKERS = ("o", "x", "s", "+", "^", "D", "*", "<", "p", ">", "h")
_DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (2, 1.5)))
_EMBEDDED: Rc = {"pdf.fonttype": 42, "ps.fonttype": 42}  # publishers refuse Type 3 fonts
#: These are defaults: a value that the user has changed in matplotlib is kept.
_RC: Rc = {
    **_EMBEDDED,
    "figure.figsize": (4.6, 3.7),  # of one panel
    "savefig.dpi": 200,
    "svg.hashsalt": "paim_torch",
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.grid": True,
    "grid.color": "0.85",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 5,
    "lines.markeredgewidth": 0.9,
    "legend.fontsize": "small",
    "legend.handlelength": 3.2,
    "legend.framealpha": 1,  # EPS has no transparency
}
_SIZED = ("axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize")
_IEEE: Rc = {
    **_EMBEDDED,
    **dict.fromkeys(("font.size", "legend.fontsize", "legend.title_fontsize", *_SIZED), 8),
    "font.family": "STIXGeneral",  # a Times that comes with matplotlib
    "mathtext.fontset": "stix",
    "figure.figsize": (3.5, 2.6),
    "savefig.dpi": 600,
    "savefig.bbox": "standard",
    "pdf.use14corefonts": False,
    "ps.useafm": False,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "patch.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "legend.fancybox": False,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.2,
    "legend.columnspacing": 1.2,
    "legend.borderpad": 0.3,
}
_lock = threading.RLock()  # matplotlib's settings are the whole process's


def line_style(index: int) -> dict[str, Any]:
    """The three cycles have coprime lengths. Markers are hollow, so that equal curves both show."""
    cycle = list(matplotlib.rcParams["axes.prop_cycle"])
    return {
        "color": _COLOURS[0],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",
    } | cycle[index % len(cycle)]


def settings_for(look: Look, texts: Iterable[str] = ()) -> Rc:
    """Return matplotlib's settings for a figure, with the installed fonts that `texts` need."""
    rc: Any = matplotlib.rcParams
    with _lock, matplotlib.rc_context():
        rc.update({k: v for k, v in _RC.items() if rc[k] == matplotlib.rcParamsDefault[k]})
        for name in look.style:
            _use(name)
        if rc["text.usetex"]:
            warn(
                "figures ignore your style's text.usetex. Set plot.math=true to draw $...$ as maths"
            )
        rc.update({"text.usetex": False, "text.parse_math": look.math})
        rc["axes.formatter.use_mathtext"] &= look.math
        if look.width_in or look.height_in:
            rc["savefig.bbox"] = "standard"
        rc["font.family"] = [*rc["font.family"], *_fallbacks("".join(["\N{MINUS SIGN}", *texts]))]
        return {key: rc[key] for key in rc if not key.startswith(("backend", "interactive"))}


def _use(name: str) -> None:
    if name.lower() in ("default", "ieee"):
        matplotlib.rcParams.update(_IEEE if name.lower() == "ieee" else {})
        return
    from matplotlib import style

    file = Path(name).expanduser()
    if not (file.is_file() or name in style.library):
        known = ", ".join(n for n in style.available if not n.startswith(("_", "seaborn-v0_8-")))
        raise InputError(
            f"plot.style must be default, ieee, a .mplstyle file or a style of matplotlib's "
            f"({known}); got {name!r}"
        )
    try:
        style.use(file if file.is_file() else name)
    except (OSError, ValueError) as error:
        raise InputError(f"plot.style={name} cannot be read: {error}") from None


@contextmanager
def styled(settings: Mapping[Any, Any]) -> Iterator[None]:
    with _lock, matplotlib.rc_context(dict(settings)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `_fallbacks` says it once
        yield


def _fallbacks(text: str) -> Sequence[str]:
    """Return the families that have what the present font lacks."""
    own = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = {ord(c) for c in text if ord(c) > 126} - own.get_charmap().keys()
    installed = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name, font.weight != 400),
    )
    families = []
    for font in installed:
        if missing and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # removed since it was listed, or bitmap only
                found = missing & font_manager.get_font(font.fname).get_charmap().keys()
                missing -= found
                families += [font.name] if found else []
    if missing:
        shown = "".join(map(chr, sorted(missing)))
        warn(f"no installed font has {shown}, so figures show boxes; try Noto Sans CJK")
    return list(dict.fromkeys(families))
