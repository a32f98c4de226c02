"""Decide where each curve goes in the figure, and which curve its gain is measured from."""

from collections.abc import Sequence

from paim_torch.experiment.keys import LABELS, short_key
from paim_torch.experiment.plan import Planned, blaming
from paim_torch.experiment.records import Layout
from paim_torch.support.errors import InputError


def lay_out(curves: Sequence[Planned]) -> list[Layout]:
    labels = [curve.label for curve in curves]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"two curves have the label {label!r}; give each its own")
    series: dict[str, str] = {}
    layouts = []
    for curve in curves:
        with blaming(curve.label if len(curves) > 1 else ""):
            layouts.append(_layout(curve, curves, series))
    return layouts


def _layout(curve: Planned, curves: Sequence[Planned], series: dict[str, str]) -> Layout:
    settings = curve.settings
    resolved, x_key = settings.resolved(), short_key(settings["plot.x"])
    if x_key not in resolved:
        raise InputError(f"plot.x={x_key} is not a config key that this curve uses")
    for key in ("target_ber", "plot.min_ber"):
        values = settings[key] if isinstance(settings[key], list) else [settings[key]]
        if not all(value is None or 0 < value < 1 for value in values):
            raise InputError(f"{key} must lie between 0 and 1, got {settings[key]}")
    name, x = curve.name(), None
    if x_key != "power_dbm":
        # Curves that differ in nothing but the x key are points on one line.
        rest = {key: value for key, value in resolved.items() if key not in (x_key, *LABELS)}
        line = repr((curve.part, settings["panel"], x_key in curve.swept and curve.stem, rest))
        name, x = series.setdefault(line, curve.name(without=x_key) or "BER"), resolved[x_key]
    return Layout(
        part=curve.part,
        panel=settings["panel"] or "",
        series=name,
        x_key=x_key,
        x=x if isinstance(x, int | float | None) else str(x),
        snr_axis=settings.choice("channel") == "rayleigh" and not settings["noise_dbm"],
        min_ber=settings["plot.min_ber"],
        baseline=_baseline(curve, curves),
        target_ber=settings["target_ber"],
    )


def _baseline(curve: Planned, curves: Sequence[Planned]) -> str | None:
    """The named curve at the same swept values, or else the first one in the panel."""
    wanted, panel = curve.settings["baseline"], curve.settings["panel"]
    peers = [other for other in curves if other.part == curve.part]
    if wanted:
        found = [other for other in peers if wanted in (other.stem, other.name())]
        if not found:
            raise InputError(f"baseline={wanted!r} is not the label of a curve")
        chosen = next((other for other in found if other.swept == curve.swept), found[0])
    else:
        chosen = next(other for other in peers if other.settings["panel"] == panel)
    return None if chosen is curve else chosen.label
