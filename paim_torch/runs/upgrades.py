"""Bring the curves of a `run.json` in an earlier format up to the present one, in memory."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from paim_torch.config.dotted import flatten, section_of
from paim_torch.config.lists.metrics import argument_keys, built_in_metrics
from paim_torch.config.yaml_reader import read_yaml
from paim_torch.simulation.rows import SER_COLUMNS
from paim_torch.statistics.column import of_user
from paim_torch.statistics.crossing import is_limit
from paim_torch.support.errors import InputError
from paim_torch.support.levels import to_ebn0

StoredCurve = dict[str, Any]


def upgrade(curves: list[StoredCurve], version: int, folder: Path) -> None:
    """Change `curves`, which were read from `folder` in format `version`, in place."""
    for last_version, step in _STEPS.items():
        for curve in curves if version <= last_version else ():
            step(curve)
    if version <= 4 and any(curve["training"] for curve in curves):
        _recall_terms(curves, folder / "config.yaml")


def _from_format_1(curve: StoredCurve) -> None:
    """It wrote null for a network's default size, and had no `upper_limit`."""
    for key in ("network.width", "network.layers"):
        if curve["physical"].get(key) is None:
            curve["physical"].pop(key, None)
    for row in curve["rows"].values():
        row["upper_limit"] = int(is_limit(row))


def _from_format_2(curve: StoredCurve) -> None:
    """It had no `ebn0_db`, and one kind of scheme."""
    for row in curve["rows"].values():
        row["ebn0_db"] = to_ebn0(
            row["power_dbm"], curve["physical"]["noise_dbm"], row["bits_per_use"]
        )
        row |= {"kind": "shared", "modulation": "qam"}


def _from_format_3(curve: StoredCurve) -> None:
    """It had no codes, and one channel estimator."""
    for row in curve["rows"].values():
        row |= {"information_bits_per_use": row["bits_per_use"], "code": "none"}
        row["csi_estimator"] = "least_squares" if row["csi"] == "pilots" else "none"


def _from_format_4(curve: StoredCurve) -> None:
    """It kept only the arguments of each metric, and let a swept key overwrite a result."""
    physical, rows = curve["physical"], curve["rows"].values()
    for row in rows:
        for name in built_in_metrics():
            if isinstance(row.get(name), bool):
                row[f"sweep.{name}"] = row.pop(name)
        if isinstance(row["noise_dbm"], str):
            row["sweep.noise_dbm"], row["noise_dbm"] = row["noise_dbm"], physical["noise_dbm"]
    # These metrics took the whole of a file whose BER was that of its held-out share.
    has_checkpoint = any(key.endswith(".checkpoint") and physical[key] for key in physical)
    may_differ = physical.get("channel.path") and (curve["training"] or has_checkpoint)
    stale = {"rate", "mutual_information"} if may_differ else set()
    if physical.get("detector") not in ("ml", "lmmse", "ep", "neural"):
        stale.add("bitwise_information")  # it may be that of max-log LLRs
    curve["metrics"] = {}
    for name, options in curve.pop("analysis_draws").items():
        values = options if isinstance(options, list) else [options]
        inputs = dict(zip(argument_keys(name), values, strict=True))
        curve["metrics"][name] = {"inputs": None if name in stale else inputs, "sums": {}}


def _from_format_5(curve: StoredCurve) -> None:
    """It did not count wrong words."""
    for row in curve["rows"].values():
        if "ber" in row and row.keys().isdisjoint(SER_COLUMNS):
            row |= dict.fromkeys(SER_COLUMNS, math.nan)


def _from_format_8(curve: StoredCurve) -> None:
    """It listed the counts by hand, and not the keys that the run chose."""
    if scouting := curve.get("scouting", {}):
        curve["chosen"] = ["symbols_per_draw"]  # automatic powers choose it
    is_coded = (
        curve["physical"].get("code", "none") != "none" or "code._target_" in curve["physical"]
    )
    for points in (curve["counts"], scouting.get("looks", {})):
        points.update({key: _by_name(counts, is_coded) for key, counts in points.items()})


def _by_name(old: dict[str, Any], is_coded: bool) -> dict[str, Any]:
    draws, kept = old["draws"], ("bit_errors", "vector_errors", "nodes", "flops", "group_draws")
    totals = {name: old[name] for name in (*kept, "detector_seconds")}
    totals |= {"index_bits": old["index_sum"], "symbol_bits": old["symbol_sum"]}
    totals["bits"] = [draws, old["error_sum"], old["square_sum"], old["group_errors"]]
    if "word_draws" in old:
        words = ("word_draws", "word_sum", "word_square_sum", "group_word_errors")
        totals["words"] = [old[name] for name in words]
    if is_coded:
        frames = ("draws", "vector_errors", "frame_square_sum", "group_frame_errors")
        totals["frames"] = [old[name] for name in frames]
    for user, total in enumerate(old.get("user_sums", ())):
        totals[of_user("bits", user)] = [draws, total, old["user_square_sums"][user], []]
    own = {name: old.get(name, 0) for name in ("draws", "trials", "seconds", "abandoned")}
    return own | {"totals": totals}


def _from_format_9(curve: StoredCurve) -> None:
    """It had another title for the minimum rate."""
    if column := curve["metrics"].get("rate", {}).get("columns", {}).get("min_rate"):
        column |= {"title": "Minimum rate (bit per use)", "heading": "minimum rate (bit)"}


# Formats 7 and 8 only added entries that have defaults.
_STEPS = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
    8: _from_format_8,
    9: _from_format_9,
}


def _recall_terms(curves: list[StoredCurve], config: Path) -> None:
    """Read the keys of training from `config.yaml`, which alone held them up to format 4."""
    with suppress(InputError, OSError, LookupError, ValueError):
        tree = read_yaml(config)
        listed = tree.pop("curves")
        for curve, own in zip(curves, listed, strict=True):
            flat = flatten(tree) | flatten(own)
            terms = {k: v for k, v in flat.items() if section_of(k) in ("train", "trainer")}
            if curve["training"] and terms:
                curve["training"]["terms"] = terms
