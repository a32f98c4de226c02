"""Apply `plot.*` keys to curves that are already simulated."""

import re
from collections.abc import Sequence
from dataclasses import replace

from paim_torch.config.dotted import LEVELS, Flat, short_key
from paim_torch.config.labels import swept_text
from paim_torch.config.plotting.look import check_figure_name, choices_in
from paim_torch.report.figures import check_looks
from paim_torch.runs.records import NEEDED_POWER, Layout, Record
from paim_torch.support.errors import InputError


def restyled(records: Sequence[Record], keys: Flat) -> list[Record]:
    """Return the records under these `keys`, which lack their `plot.`. Nothing stored changes."""
    keys = {name: value for name, value in keys.items() if name != "y" or value is not None}
    check_figure_name(keys.get("figure", "ber"))
    if keys.get("min_ber") is not None and not 0 < keys["min_ber"] < 1:
        raise InputError(f"plot.min_ber must lie between 0 and 1, got {keys['min_ber']}")
    found = [replace(record, layout=_layout(record, keys)) for record in records]
    rows = [row for record in records for row in record.rows.values()]
    for name in (keys["y"] or [""]) if "y" in keys else ():
        if name != NEEDED_POWER and not any(isinstance(r.get(name), int | float) for r in rows):
            raise InputError(f"plot.y={name} is not a column of numbers in these curves")
    for record in found:
        record.layout.check_needed_power()
    check_looks(found)
    return found


def _layout(record: Record, keys: Flat) -> Layout:
    old = record.layout
    layout = replace(
        old, **{name: keys[name] for name in ("y", "min_ber", "figure") if name in keys}
    )
    x_key, map_key = short_key(keys.get("x", old.x_key)), keys.get("map_y", old.map_key)
    if (x_key, map_key) != (old.x_key, old.map_key) and record.rows:
        layout = _against(record, layout, x_key, map_key)
    # If an axis now shows something else, its old label and limits are dropped.
    stale = ["x_label", "x_lim"] if layout.x_key != old.x_key else []
    if (layout.y[:1], layout.map_key) != (old.y[:1], old.map_key):
        stale += ["y_label", "y_lim"]
    kept = {name: value for name, value in old.look.items() if name not in stale}
    return replace(layout, look=choices_in(kept | keys))


def _against(record: Record, layout: Layout, x_key: str, map_key: str | None) -> Layout:
    """Lay a curve along other axes. Those whose labels differ only in their keys become a line."""
    row, name = record.curve.rows[0], record.label
    row |= {key.removeprefix("sweep."): row[key] for key in row if key.startswith("sweep.")}
    swept = [key for key in (x_key, map_key) if key and key not in LEVELS]
    for key in swept:
        piece = rf"(?<![\w.]){re.escape(swept_text(key, row.get(key)))}(, |(?=\]|$| \())"
        name, count = re.subn(piece, "", name)
        if key not in row or not count:
            raise InputError(
                f"{key} cannot be an axis, because curve {record.label!r} did not sweep it"
            )
    if map_key and (len({*swept}) < 2 or any(isinstance(row[key], str) for key in swept)):
        raise InputError("a heat map needs plot.x and plot.map_y to be two swept numeric keys")
    name = re.sub(r", (?=\]|$| \()| \[\]", "", name) if swept else name
    name = name.removeprefix(f"{layout.part}: " if layout.part else "").strip() or "all curves"
    x = row[x_key] if x_key in swept else None
    place: Flat = {"x_key": x_key, "x": x, "map_key": map_key, "map_y": row.get(map_key or "")}
    return replace(layout, series=name, floor_plan=[], **place)
