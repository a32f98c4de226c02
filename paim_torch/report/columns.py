"""How each column of results and each swept key is shown on an axis."""

import math
from typing import NamedTuple

from paim_torch.simulation.crossing import is_limit
from paim_torch.simulation.curve import Row
from paim_torch.simulation.table import Z_95


class Column(NamedTuple):
    title: str
    logarithmic: bool = True
    probability: bool = False


_COLUMNS = {
    "ber": Column("Bit error rate", probability=True),
    "index_ber": Column("Bit error rate of the index bits", probability=True),
    "symbol_ber": Column("Bit error rate of the symbol bits", probability=True),
    "outage": Column("Outage probability", probability=True),
    "bound": Column("Union bound on the bit error rate"),
    "bound_approx": Column("Approximate union bound"),
    "rate": Column("Ergodic rate (bit per use)", False),
    "mutual_information": Column("Mutual information (bit per use)", False),
    "needed_power_dbm": Column("Power for the target BER (dBm)", False),
    "paper_order": Column("Order formula in the paper"),
    "nodes_per_decision": Column("Search nodes per decision"),
    "flops_per_decision": Column("Counted flops per decision"),
    "seconds_per_decision": Column("Measured time per decision (s)"),
}
_KEYS = {
    "ebn0_db": "Eb/N0 (dB)",
    "scheme.n_t": "Positions per waveguide, n_t",
    "scheme.n_wg": "Waveguides, n_wg",
    "scheme.n_a": "Active positions per waveguide, n_a",
    "scheme.m": "Constellation size, m",
    "channel.n_r": "Receive antennas, n_r",
    "channel.pinch_error_m": "Deviation of each pinch's position (m)",
    "channel.user_error_m": "Deviation of the user's x and y (m)",
    "csi.pilots": "Pilots per position",
    **{f"channel.rx_{axis}_m": f"User's {axis} (m)" for axis in "xyz"},
}


class Value(NamedTuple):
    """With its 95% interval, whose ends are the value itself if the column has none."""

    value: float
    low: float
    high: float
    limit: bool  # only `high` should be read


def column(name: str) -> Column:
    return _COLUMNS.get(name, Column(name, False))


def key_title(key: str) -> str:
    return _KEYS.get(key, key)


def value_of(row: Row, name: str) -> Value:
    value = row.get(name, math.nan)
    margin = Z_95 * row.get(f"{name}_se", 0)
    low, high = row.get(f"{name}_low", value - margin), row.get(f"{name}_high", value + margin)
    if name.endswith("_ber") and is_limit(row):  # it has no interval of its own to show
        return Value(math.nan, math.nan, math.nan, False)
    limit = is_limit(row) if name == "ber" else column(name).logarithmic and value == 0
    return Value(value, low, high, limit)
