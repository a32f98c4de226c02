"""From a point's counts to its row of results, and the caveats that go with it."""

import math
from collections.abc import Collection, Mapping, Sequence

from paim_torch.channel.files.stored import stored_draws
from paim_torch.detection.search.limit import SLOW_SEARCH
from paim_torch.impairments.base import settings_of
from paim_torch.link.link import Link
from paim_torch.simulation.curve import Row
from paim_torch.statistics.column import of_user
from paim_torch.statistics.counts import Counts
from paim_torch.statistics.crossing import is_limit
from paim_torch.statistics.interval import TRUSTED_ERRORS, Sampling
from paim_torch.statistics.rise import rise_caveats
from paim_torch.support.levels import to_ebn0

#: The columns that describe the link, in their places among those of the error count.
_LINK_COLUMNS = (
    *("power_dbm", "n_t", "n_wg", "n_a", "m", "n_r", "bits_per_use", "ebn0_db", "kind"),
    *("modulation", "information_bits_per_use"),
)
#: The share of wrong words. These are not reserved: a metric that has one keeps its own meaning.
SER_COLUMNS = ("ser", "ser_low", "ser_high")
#: Every other column that is no metric's, with those that a run and its figures add.
RESERVED_COLUMNS = (
    *_LINK_COLUMNS,
    *("ber", "ber_low", "ber_high", "trials", "bit_errors", "vector_errors", "index_ber"),
    *("symbol_ber", "stopped_by", "channel_draws", "estimator", "nodes_per_decision"),
    *("flops_per_decision", "upper_limit", "fer", "fer_low", "fer_high", "frames", "frame_errors"),
    *("curve", "channel", "detector", "precoder", "csi", "code", "csi_estimator", "noise_dbm"),
    *("placement", "paper_order", "seconds_per_decision", "needed_power_dbm", "x", "map_y", "at"),
)


def link_row(link: Link, power_dbm: float) -> Row:
    """Return the columns that a point has even without an error count."""
    row = make_row(link, Sampling(link.scheme.num_bits), power_dbm, Counts(), "")
    return {name: row[name] for name in (*_LINK_COLUMNS, "n_users", "impairments") if name in row}


def make_row(
    link: Link, sampling: Sampling, power_dbm: float, counts: Counts, stopped_by: str
) -> Row:
    """Return the columns of a point whose errors were counted."""

    def per(total: float, units: int = 1) -> float:
        return total / (counts.trials * units) if counts.trials * units else math.nan

    scheme, streams, n_r = link.scheme, link.streams.sent, link.receive_antennas
    ber, low, high, _ = sampling.estimate(counts)
    is_listed = scheme.symbol_table is not None or not isinstance(scheme.modulation, str)
    framing = sampling.framing
    draws = min(counts.draws, sampling.distinct_channels or counts.draws)
    row: Row = {
        "power_dbm": power_dbm,
        "ber": float(ber),
        "ber_low": float(low),
        "ber_high": float(high),
        "trials": counts.trials,
        "bit_errors": counts["bit_errors"],
        "vector_errors": counts["vector_errors"],
        "index_ber": per(counts["index_bits"], streams.n_wg * streams.index_bits),
        "symbol_ber": per(counts["symbol_bits"], streams.n_wg * streams.symbol_bits),
        "stopped_by": stopped_by,
        "n_t": scheme.n_t,
        "n_wg": scheme.n_wg,
        "n_a": scheme.n_a,
        "m": scheme.m,
        "n_r": n_r,
        "bits_per_use": link.bits_per_use,
        "channel_draws": draws,
        "estimator": "importance" if sampling.weighted else "plain",
        "nodes_per_decision": per(counts["nodes"] or math.nan, link.streams.receivers),
        "flops_per_decision": per(counts["flops"] or math.nan, link.streams.receivers),
        "upper_limit": int(is_limit({"ber": ber, "stopped_by": stopped_by})),
        "ebn0_db": to_ebn0(power_dbm, link.noise_level_dbm, link.bits_per_sender),
        "kind": scheme.kind,
        "modulation": "listed" if is_listed else scheme.modulation,
        "information_bits_per_use": link.information_bits,
    }
    row |= _with_interval("ser", sampling.word_estimate(counts))
    row |= {"n_users": link.n_users} if link.has_user_axis else {}
    row |= {"impairments": settings_of(link.impairments)} if link.impairments else {}
    users = range(link.n_users if link.n_users > 1 else 0)
    for user in users:
        row |= _with_interval(of_user("ber", user), sampling.estimate(counts, user)[:3])
    if framing is not None:
        row |= _with_interval("fer", sampling.frame_estimate(counts))
        frames = counts.draws * framing.block_frames * framing.users
        row |= {"frames": frames, "frame_errors": counts["vector_errors"]}
        for user in users:
            row |= _with_interval(of_user("fer", user), sampling.frame_estimate(counts, user))
        row |= {"index_ber": math.nan, "symbol_ber": math.nan}
        channels = draws * framing.block_draws
        row["channel_draws"] = min(channels, stored_draws(link.channel) or channels)
    return row


def _with_interval(name: str, values: Sequence[float]) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(float, values), strict=True))


def without_duplicate_ser(row: Row, metric_columns: Collection[str]) -> Row:
    """Drop the counted SER from a row if a user's metric has a column of the same name."""
    if not any(name in metric_columns for name in SER_COLUMNS):
        return row
    return {name: value for name, value in row.items() if name not in SER_COLUMNS}


def caveats(
    link: Link,
    sampling: Sampling,
    counts: Mapping[float, Counts],
    reasons: Mapping[float, str | None],
) -> list[str]:
    """List what a reader should know before trusting these points."""
    notes = rise_caveats(sampling, counts, impaired=bool(link.impairments))
    # A point that was given more time later has left its abandoned search behind.
    timed_out = [power for power in counts if reasons.get(power) == "max_seconds"]
    if slow := [f"{power:g}" for power in timed_out if counts[power].abandoned]:
        notes.append(f"stop.max_seconds ended a search at {', '.join(slow)} dBm: {SLOW_SEARCH}")
    thin = [p for p, c in counts.items() if sampling.estimate(c).effective_errors < TRUSTED_ERRORS]
    if sampling.weighted and thin:
        notes.append(
            f"estimator=importance: a few weights dominate at {', '.join(f'{p:g}' for p in thin)} "
            "dBm, so neither the BER nor its interval is reliable there. Raise stop.max_trials"
        )
    per_block = sampling.framing.block_draws if sampling.framing else 1
    unit = "channels" if per_block == 1 else f"sets of {per_block} channels, one to a frame,"
    if any(map(sampling.reused, counts.values())):
        advice = "Use a file with more channels"
        if per_block > 1:
            advice += ", or raise symbols_per_draw so that each frame takes fewer channels"
        notes.append(
            f"the file's {sampling.distinct_channels} {unit} were reused. Each counts as one draw, "
            f"so more trials can no longer narrow the interval much. {advice}"
        )
    if sampling.distinct_channels == 1:
        held = "one matrix" if per_block == 1 else "the channels of just one frame"
        notes.append(
            f"the file holds {held}, so the BER and its interval describe that channel alone"
        )
    return notes
