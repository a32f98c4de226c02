"""Show each of several users as a curve of its own."""

from dataclasses import replace

from paim_torch.config.plotting.look import FIGURE_KEYS
from paim_torch.runs.records import Record
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column, of_user

_OWN = {"ber": ("", "_low", "_high"), "fer": ("", "_low", "_high"), "rate": ("", "_se")}
_SHARED = (
    *("power_dbm", "ebn0_db", "trials", "stopped_by", "rate_note"),
    *("bits_per_use", "information_bits_per_use"),
)
_RATE = Column("Rate (bit per use)", heading="rate (bit)")


def by_user(record: Record) -> list[Record]:
    """Return a record of each user's error rates and rate, if `plot.per_user` asks for them."""
    first: Row = next(iter(record.rows.values()), {})
    shown = [name for name in _OWN if any(of_user(name, 0) in row for row in record.rows.values())]
    if not (shown and "n_users" in first and record.layout.look.get("per_user")):
        return []
    layout = record.layout
    look = {key: value for key, value in layout.look.items() if key in FIGURE_KEYS}
    layout = replace(layout, part="", panel=layout.series, y=shown, look=look)
    metrics = {"rate": {"columns": {"rate": _RATE._asdict()}}} if "rate" in shown else {}
    return [
        Record(
            f"{record.label}, user {user + 1}",
            replace(layout, series=f"User {user + 1}"),
            {},
            metrics=metrics,
            rows={power: _own_row(row, user) for power, row in record.rows.items()},
        )
        for user in range(first["n_users"])
    ]


def _own_row(row: Row, user: int) -> Row:
    own = {name: row[name] for name in _SHARED if name in row}
    for name, endings in _OWN.items():
        if of_user(name, user) in row:
            own |= {name + end: row[of_user(name, user) + end] for end in endings}
    return own
