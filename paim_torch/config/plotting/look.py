"""The `plot.*` keys that say how a figure looks, and not what it shows."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from paim_torch.support.errors import InputError, check_choice, check_number
from paim_torch.support.parts.arguments import plain

Format = Literal["png", "pdf", "svg", "eps", "mat", "dat"]
LegendPlace = Literal[
    "auto",
    "below",
    "none",
    "best",
    "upper left",
    "upper center",
    "upper right",
    "center left",
    "center",
    "center right",
    "lower left",
    "lower center",
    "lower right",
]
#: These hold for a whole figure. The others hold for a panel.
FIGURE_KEYS = ("style", "formats", "width_in", "height_in", "math")


@dataclass(frozen=True)
class Look:
    """How one figure or panel looks.

    Args:
        style: `default`, `ieee`, a matplotlib style, a `.mplstyle` file, or a list of those.
        formats: Any of `png`, `pdf`, `svg`, `eps`, `mat` and `dat`.
        width_in: The width of the whole figure; by default the style's.
        height_in: The height of the whole figure; by default the style's.
        math: Draw `$...$` in labels as maths.
        titles: False leaves the panels' titles to your caption.
        bound_approx: False leaves out the dotted approximation beside a bound.
        per_user: With several users, also print each user's own points and draw their curves.
        legend: `auto` is inside the panel, or under it if it would hide a line. The other values
            are `below`, `none`, `best`, and places such as `lower left`. With `auto` and `below`,
            several panels share one legend.
        x_label: Replaces the x axis's label.
        y_label: Replaces the label of the first column of `plot.y`.
        x_lim: The range of the x axis, `[low, high]`, where either may be null.
        y_lim: The range for the first column of `plot.y`, in the form of `plot.x_lim`.
    """

    style: tuple[str, ...] = ("default",)
    formats: tuple[Format, ...] = ("png", "pdf")
    width_in: float | None = None
    height_in: float | None = None
    math: bool = False
    titles: bool = True
    bound_approx: bool = True
    legend: LegendPlace = "auto"
    x_label: str | None = None
    y_label: str | None = None
    x_lim: tuple[float | None, ...] | None = None
    y_lim: tuple[float | None, ...] | None = None
    per_user: bool = False

    def __post_init__(self) -> None:
        for suffix in self.formats:
            check_choice("plot.formats", suffix, get_args(Format))
        check_choice("plot.legend", self.legend, get_args(LegendPlace))
        for name in ("width_in", "height_in"):
            if (inches := getattr(self, name)) is not None:
                check_number(f"plot.{name}", inches, 1, 30)
        for name in ("x_lim", "y_lim"):
            if (ends := getattr(self, name)) is not None:
                _check_ends(f"plot.{name}", list(ends))

    @classmethod
    def of(cls, choices: Iterable[Mapping[str, Any]]) -> "Look":
        """Merge what several curves chose. The first curve that sets a key decides it."""
        return cls(**{key: value for own in reversed([*choices]) for key, value in own.items()})


def _check_ends(key: str, ends: list[float | None]) -> None:
    given = [end for end in ends if end is not None]
    for end in given:
        check_number(key, end)
    if len(ends) != 2 or given != sorted(set(given)):
        raise InputError(f"{key} must be [low, high], with null for an end left free; got {ends}")


def check_figure_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(
            f"plot.figure is a file's name: use letters, digits, _ and -; got {name!r}"
        )


def choices_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the `plot.*` keys of `Look`, and return those that are not at their default."""
    values = {f.name: plain(options[f.name]) for f in fields(Look) if f.name in options}
    Look(**values)
    return {name: value for name, value in values.items() if value != plain(getattr(Look, name))}
