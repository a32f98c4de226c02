"""How each column of results and each swept key is shown on an axis."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from paim_torch.report.panels import Panel
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import Column
from paim_torch.statistics.crossing import ERROR_RATES, is_limit
from paim_torch.statistics.table import Z_95

_COLUMNS = {
    "ber": Column("Bit error rate", logarithmic=True, share=True),
    "index_ber": Column("Bit error rate of the index bits", logarithmic=True, share=True),
    "symbol_ber": Column("Bit error rate of the symbol bits", logarithmic=True, share=True),
    "ser": Column("Symbol error rate", logarithmic=True, share=True),
    "fer": Column("Frame error rate", logarithmic=True, share=True),
    "needed_power_dbm": Column("Transmit power needed (dBm)"),
    "paper_order": Column("Order formula in the paper", logarithmic=True),
    "nodes_per_decision": Column("Search nodes per decision", logarithmic=True),
    "flops_per_decision": Column("Counted flops per decision", logarithmic=True),
    "seconds_per_decision": Column("Measured time per decision (s)", logarithmic=True),
}
_KEYS = {
    "ebn0_db": "Eb/N0 (dB)",
    "scheme.n_t": "Positions per waveguide, n_t",
    "scheme.n_wg": "Waveguides, n_wg",
    "scheme.n_a": "Active positions per waveguide, n_a",
    "scheme.m": "Constellation size, m",
    "channel.n_r": "Receive antennas, n_r",
    "channel.n_users": "Users",
    "channel.antennas": "Receive antennas",
    "channel.taps": "Taps of the channel",
    "channel.pinch_error_m": "Deviation of each pinch's position (m)",
    "channel.user_error_m": "Deviation of the user's x and y (m)",
    "csi.pilots": "Pilots per position",
    "csi.doppler": "Doppler frequency times delay",
    "adc.bits": "ADC resolution (bits)",
    "amplifier.backoff_db": "Back-off of the amplifier (dB)",
    "impulses.rate": "Probability of an impulse",
    "impulses.power_db": "Impulse power over noise power (dB)",
    "phase_noise.deg": "Deviation of the phase noise (degrees)",
    "target_bits": "Target rate of each user (bit per use)",
    "access.residual": "Share of a cancelled stream that remains",
    "channel.room_m": "Room length \N{MULTIPLICATION SIGN} width (m)",
    "channel.room_m.0": "Room length (m)",
    "channel.room_m.1": "Room width (m)",
    **{f"channel.rx_{axis}_m": f"User's {axis} (m)" for axis in "xyz"},
    "power_dbm": "Transmit power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "scheme.table_size": "Patterns per waveguide",
    "scheme.coupling": "Share of the power that a pinch radiates",
    "channel.n_eff": "Effective index of the waveguide",
    "channel.carrier_hz": "Carrier frequency (Hz)",
    "channel.bandwidth_hz": "Bandwidth (Hz)",
    "channel.group_index": "Group index of the waveguide",
    "placement.grid_m": "Distance between pinch sites (m)",
    "channel.blockage": "Blockage parameter",
    "channel.rician_k_db": "Rician factor (dB)",
    "channel.shadowing_db": "Deviation of the shadowing (dB)",
    "code.k": "Information bits per frame",
    "code.n": "Coded bits per frame",
    "code.iterations": "Decoder iterations",
    "csi.estimator": "Channel estimator",
    "csi": "Channel knowledge",
}
# Any other key, a user's too, is named from its words. Longer endings come first.
_UNITS = {
    "_db_per_decade": "dB per decade",
    "_db_per_m": "dB/m",
    "_m_per_s": "m/s",
    "_wavelengths": "wavelengths",
    "_dbm": "dBm",
    "_db": "dB",
    "_hz": "Hz",
    "_m": "m",
}
_WORDS = {"tx": "transmit", "rx": "receive", "los": "LoS", "nlos": "NLoS", "ber": "BER"}
_OF_USER = re.compile(r"(ber|fer)_user(\d+)")
_SELF_EVIDENT = ("channel", "scheme")


class Value(NamedTuple):
    """A value with its 95% interval, whose ends are the value itself if the column has none."""

    value: float
    low: float
    high: float
    limit: bool  # only `high` should be read


def column(name: str, metrics: Mapping[str, Column]) -> Column:
    """Say how to show a column, given those of the curves' `metrics`."""
    if name not in metrics and (match := _OF_USER.fullmatch(name)):
        of_all = _COLUMNS[match[1]]
        return of_all._replace(title=f"{of_all.title} of user {match[2]}")
    return metrics.get(name) or _COLUMNS.get(name) or Column(key_title(name))


def column_of(panel: Panel) -> Column:
    return column(panel.column, panel.metrics)


def key_title(key: str) -> str:
    """Put a config key in words.

    >>> key_title("channel.waveguide_loss_db_per_m"), key_title("placement.width_m")
    ('Waveguide loss (dB/m)', 'Placement width (m)')
    """
    if key in _KEYS:
        return _KEYS[key]
    if element := re.fullmatch(r"(.*)\.(\d+)", key):
        return f"{key_title(element[1])}, element {element[2]}"
    key = re.sub(r".*\.\d+\.", "", key)  # an argument of a listed part goes by its own name
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    first, *rest = re.split(r"[._]", key.removesuffix(ending).removesuffix("._target_"))
    words = rest if rest and first in _SELF_EVIDENT else [first, *rest]
    text = " ".join(_WORDS.get(word, word) for word in words if word)
    return text[:1].upper() + text[1:] + (f" ({_UNITS[ending]})" if ending else "")


def x_title(panel: Panel) -> str:
    if panel.look.x_label is not None:
        return panel.look.x_label
    is_snr = panel.layout.x_key == "power_dbm" and panel.layout.snr_axis
    return "SNR (dB)" if is_snr else key_title(panel.layout.x_key)


def y_title(panel: Panel) -> str:
    if panel.look.y_label is not None:
        return panel.look.y_label
    return key_title(key) if (key := panel.layout.map_key) else column_of(panel).title


def value_of(row: Row, panel: Panel) -> Value:
    """Read the panel's column from one of its rows."""
    name = panel.column
    value = row.get(name, math.nan)
    margin = Z_95 * row.get(f"{name}_se", 0)
    low, high = row.get(f"{name}_low", value - margin), row.get(f"{name}_high", value + margin)
    if name in ("index_ber", "symbol_ber") and is_limit(row):
        # Such a column has no interval of its own, and so no upper limit to show.
        return Value(math.nan, math.nan, math.nan, False)
    counted = (name in ERROR_RATES or _OF_USER.fullmatch(name)) and name not in panel.metrics
    limit = is_limit(row) if counted else column_of(panel).logarithmic and value == 0
    return Value(value, low, high, limit)
