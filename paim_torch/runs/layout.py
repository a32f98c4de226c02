"""Decide where each curve goes in the figure, and which curve its gain is measured from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from paim_torch.config.dotted import LABELS, LEVELS, short_key
from paim_torch.config.lists.metrics import built_in_columns
from paim_torch.config.plan import Planned, blaming
from paim_torch.config.plotting.look import FIGURE_KEYS, Look, check_figure_name, choices_in
from paim_torch.runs.job import Job
from paim_torch.runs.measure import COST_COLUMNS, numeric_columns
from paim_torch.runs.records import NEEDED_POWER, Layout
from paim_torch.simulation.rows import RESERVED_COLUMNS, SER_COLUMNS
from paim_torch.simulation.samplers.averaging import result_names
from paim_torch.support.errors import InputError

_FLOOR_AXES = ("channel.rx_x_m", "channel.rx_y_m")


def check_labels(curves: Sequence[Planned]) -> None:
    for label, count in Counter(curve.label for curve in curves).items():
        if count > 1:
            raise InputError(f"two curves have the label {label!r}. Give each curve its own label")


def lay_out(jobs: Sequence[Job]) -> list[Layout]:
    """Return each curve's place in the figures, once the `plot.*` keys are checked."""
    curves, series = [job.planned for job in jobs], dict[str, str]()
    columns = list(dict.fromkeys(column for job in jobs for column in numeric_columns(job)))
    layouts = []
    for job in jobs:
        with blaming(job.planned.label if len(jobs) > 1 else ""):
            _check_columns(_shown(job), [*columns, NEEDED_POWER] if "ber" in columns else columns)
            layouts.append(_layout(job, curves, series))
            layouts[-1].check_needed_power()
    _check_agreement(layouts)
    return layouts


def _check_agreement(layouts: Sequence[Layout]) -> None:
    """One curve may set a key for its whole figure or panel, but two may not set it differently."""
    chosen: dict[tuple[str, ...], Any] = {}
    for layout in layouts:
        for key, value in layout.look.items():
            panel = () if key in FIGURE_KEYS else (layout.part, layout.panel, layout.x_key)
            if (other := chosen.setdefault((key, layout.figure, *panel), value)) != value:
                where, cure = ("panel", "panel") if panel else ("figure", "plot.figure")
                raise InputError(
                    f"curves of one {where} set plot.{key} to both {other} and {value}. Make them "
                    f"agree, or give each its own {cure}"
                )


def _shown(job: Job) -> list[str]:
    """Return `plot.y`, or where that is null the curve's first result."""
    if job.settings["plot.y"] is not None:
        return list(job.settings["plot.y"])
    metrics = job.simulation.metric_columns.values()
    return ["ber"] if job.settings["ber"] else [name for own in metrics for name in own][:1]


def _check_columns(wanted: Sequence[str], columns: Sequence[str]) -> None:
    missing = [column for column in wanted or [""] if column not in columns]
    if not missing:
        return
    column = missing[0]
    added_by = {key: result_names(own) for key, own in built_in_columns().items()}
    for key, added in (added_by | {"complexity": list(COST_COLUMNS)}).items():
        if column in added:
            raise InputError(f"plot.y={column} needs {key}=true")
    if column.startswith(("min_rate", "rate_user", "ber_user")):
        needs = "ber=true" if column.startswith("ber") else "rate=true"
        raise InputError(f"plot.y={column} needs {needs}, and channel.n_users with that many users")
    if column.startswith("fer_user"):
        raise InputError(f"plot.y={column} needs a code, and channel.n_users with that many users")
    if "ber" not in columns and column in (*RESERVED_COLUMNS, *SER_COLUMNS):
        raise InputError(f"plot.y={column} needs ber=true")
    if column in SER_COLUMNS:
        raise InputError(
            f"plot.y={column} needs a curve without a code. With a code, use plot.y=fer"
        )
    if column.startswith(("fer", "frame")):
        raise InputError(f"plot.y={column} needs a code, such as code=ldpc")
    raise InputError(f"plot.y={column} is not a column of numbers: {', '.join(columns)}")


def _layout(job: Job, curves: Sequence[Planned], series: dict[str, str]) -> Layout:
    curve, settings, link = job.planned, job.settings, job.link
    axes = x_key, map_key = [short_key(settings[k] or "") or None for k in ("plot.x", "plot.map_y")]
    resolved = settings.with_elements(axes)
    for name, key in zip(("plot.x", "plot.map_y"), axes, strict=True):
        if key not in (*resolved, *LEVELS) and (key or name == "plot.x"):
            raise InputError(f"{name}={key} is not a config key that this curve uses")
        if map_key and (not isinstance(resolved.get(key or ""), int | float) or x_key == map_key):
            raise InputError("a heat map needs plot.x and plot.map_y to be two swept numeric keys")
    if map_key and job.simulation.has_automatic_powers and _shown(job) != [NEEDED_POWER]:
        raise InputError(
            f"the cells of a heat map must share their powers; with {settings.level}=auto, choose "
            f"plot.y={NEEDED_POWER}"
        )
    for key in ("target_ber", "plot.min_ber"):
        values = settings[key] if isinstance(settings[key], list) else [settings[key]]
        if not all(value is None or 0 < value < 1 for value in values):
            raise InputError(f"{key} must lie between 0 and 1, got {settings[key]}")
    check_figure_name(settings["plot.figure"])
    assert x_key is not None
    name, x = curve.name(), None
    if x_key not in LEVELS:
        # Curves that differ in nothing but the axes' keys are points of one line, or of one map.
        aside = {*axes, *LABELS, *curve.chosen_keys}
        aside |= {f"plot.{entry.name}" for entry in fields(Look)}
        rest = {key: value for key, value in resolved.items() if key not in aside}
        line = repr((curve.part, settings["panel"], x_key in curve.swept and curve.stem, rest))
        unnamed = "BER" if _shown(job) == ["ber"] else settings.choice("channel")
        name = series.setdefault(line, curve.name(without=axes) or unnamed)
        x = resolved[x_key] if isinstance(resolved[x_key], int | float) else str(resolved[x_key])
    return Layout(
        part=curve.part,
        panel=settings["panel"] or "",
        series=name,
        x_key=x_key,
        x=x,
        snr_axis=link.channel.unit_gain and link.noise_level_dbm == 0,
        min_ber=settings["plot.min_ber"],
        baseline=_baseline(curve, curves),
        target_ber=settings["target_ber"] if settings["ber"] else [],
        y=_shown(job),
        map_key=map_key,
        map_y=resolved[map_key] if map_key else None,
        floor_plan=link.channel.floor_plan() if tuple(axes) == _FLOOR_AXES else [],
        level=settings.level,
        figure=settings["plot.figure"],
        look=choices_in(settings.options("plot")),
        alias=curve.alias,
    )


def _baseline(curve: Planned, curves: Sequence[Planned]) -> str | None:
    """Return the named curve at the same swept values, or else the first one in the panel."""
    wanted, panel = curve.settings["baseline"], curve.settings["panel"]
    peers = (other for other in curves if other.part == curve.part)
    if wanted:
        found = [
            o for o in peers if wanted in (o.stem, o.settings["label"], o.name(), o.alias_stem)
        ]
        if not found:
            labels = ", ".join(repr(other.name()) for other in curves if other.part == curve.part)
            raise InputError(
                f"baseline={wanted!r} is not the label of a curve. Choose from {labels}"
            )
        chosen = next((other for other in found if other.swept == curve.swept), found[0])
    else:
        chosen = next(other for other in peers if other.settings["panel"] == panel)
    return None if chosen is curve else chosen.label
